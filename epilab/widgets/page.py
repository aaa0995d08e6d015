"""The style sheets and the script that go into the page with each widget."""

from pathlib import Path

import anywidget
import traitlets

STATIC = Path(__file__).parent / "static"
# An output of its own, so that it is saved with the notebook and works without a kernel.
STILL_RULES = f'<style class="epilab-rule">{(STATIC / "still.css").read_text("utf-8")}</style>'


class Page(anywidget.AnyWidget):
    """An unseen child that styles its parent, and gives it `label` as an accessible name."""

    _esm = (STATIC / "page.js").read_text("utf-8")
    _css = (STATIC / "controls.css").read_text("utf-8")
    label = traitlets.Unicode().tag(sync=True)

    def __init__(self, label: str) -> None:
        super().__init__(label=label, _dom_classes=["epilab-page"])
