"""The widget that draws panels in the browser. Its JavaScript is in static/canvas."""

import re
from collections.abc import Sequence
from pathlib import Path

import anywidget
import traitlets

from epilab.plots.panel import Panel
from epilab.widgets.packing import pack

FOLDER = Path(__file__).parent / "static" / "canvas"
STYLE = (FOLDER / "canvas.css").read_text(encoding="utf-8")
_IMPORT = re.compile(r'^import \{[^}]*\} from "\./([\w.]+)";\n', re.MULTILINE)


def script(entry: str) -> str:
    """A module of static/canvas, joined into one with all that it imports.

    The modules then share a scope, so no two may use the same name at their top level.
    """
    sources: dict[str, str] = {}

    def add(name: str) -> None:
        if name not in sources:
            source = (FOLDER / name).read_text(encoding="utf-8")
            for imported in _IMPORT.findall(source):
                add(imported)
            sources[name] = _IMPORT.sub("", source)

    add(entry)
    return "\n".join(sources.values())


class Canvas(anywidget.AnyWidget):
    """Draws panels. Pointing, zooming and Play happen in the browser alone.

    panels: those last shown.
    large: whether the type is large, as for a projector.
    """

    _esm = script("widget.js")
    _css = STYLE
    # State, and not a message, so that a view which is made later finds the picture.
    _picture = traitlets.Dict().tag(sync=True)
    _resets = traitlets.Int(0).tag(sync=True)
    large = traitlets.Bool(False).tag(sync=True)
    panels: tuple[Panel, ...] = ()

    def show(self, panels: Sequence[Panel]) -> None:
        """Draw these panels in place of the last, with one message to the browser."""
        self._picture = {"serial": self._picture.get("serial", 0) + 1, **pack(panels)}
        self.panels = tuple(panels)

    def reset_view(self) -> None:
        """Forget the zoom and the held limits, for the picture on show and for the next."""
        self._resets += 1

    def __repr__(self) -> str:
        return f"Canvas({', '.join(repr(panel.title) for panel in self.panels)})"
