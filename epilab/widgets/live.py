"""What live widgets share: errors shown in place, and a still picture for a saved notebook."""

import html
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import ipywidgets as widgets
from IPython.display import display

from epilab.errors import EpilabError, collecting_warnings
from epilab.widgets import lifetime
from epilab.widgets.page import STILL_RULES, Page

WIDGET_VIEW = "application/vnd.jupyter.widget-view+json"
# The cell alone is not enough, since it may need names from the cells above it.
HOW_TO_START = "Choose Run All Cells in the Run menu to get the {}."
WAITING = (
    "<p>Drawing the first picture. A model is compiled when it is first used, "
    "which takes a few seconds.</p>"
)
_UPDATING = threading.RLock()  # cells and widget callbacks may run on different threads


class Live:
    """A widget that shows itself as the last expression of a cell.

    `error` is what stopped the last update, if anything did.
    """

    def __init__(self, label: str) -> None:
        self.error: Exception | None = None
        self.message = widgets.HTML().add_class("epilab-message")
        self._page = Page(label)
        self.widget = widgets.VBox().add_class("epilab-explorer")

    def close(self) -> None:
        """Free the widgets."""
        lifetime.close(self.widget)

    def still(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """The data and metadata of the output that a reader without a kernel sees."""
        raise NotImplementedError

    def explain(self, error: EpilabError) -> str:
        """An error as HTML."""
        return html.escape(str(error))

    @contextmanager
    def reporting(self) -> Iterator[None]:
        """Put what goes wrong into the widget, since a callback's traceback shows nowhere."""
        try:
            yield
        except EpilabError as error:
            self._fail(error, self.explain(error))
        except Exception as error:
            self._fail(error, html.escape(f"Unexpected {type(error).__name__}: {error}"))
            raise

    def succeed(self, *cautions: str) -> None:
        """Clear any error, and show these sentences in its place."""
        self.error = None
        self.message.value = "".join(f"<p>{html.escape(words)}</p>" for words in cautions)
        self.widget.remove_class("epilab-failed")

    def _fail(self, error: Exception, words: str) -> None:
        self.error = error
        self.message.value = f'<p role="alert">{words}</p>'
        self.widget.add_class("epilab-failed")

    def _ipython_display_(self) -> None:
        view = {"model_id": self.widget.model_id, "version_major": 2, "version_minor": 0}
        display({"text/html": STILL_RULES}, raw=True)
        display({WIDGET_VIEW: view}, raw=True)
        try:
            data, metadata = self.still()
        except BaseException:
            self.close()
            raise
        display(data, metadata=metadata, raw=True)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}>"


@contextmanager
def updating() -> Iterator[list[str]]:
    """Update one widget at a time, and gather epilab's warnings as sentences."""
    with _UPDATING, collecting_warnings() as cautions:
        yield cautions
