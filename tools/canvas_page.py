"""The canvas on a plain page, with no kernel, for its tests and its benchmark."""

import base64
from collections.abc import Sequence

from playwright.sync_api import Page

from epilab.plots.panel import Panel
from epilab.widgets.canvas import STYLE, script
from epilab.widgets.packing import pack


def open_canvas(page: Page) -> None:
    """Fill a page with an empty picture, which its scripts know as `picture`."""
    page.set_content(
        f"""<!doctype html><html lang="en"><title>Canvas</title><style>{STYLE}</style>
        <main><h1 style="font-size: 1em">Canvas</h1></main>
        <script type="module">{script("picture.js")}
        window.picture = new Picture(document.querySelector("main"));</script>"""
    )


def show(page: Page, panels: Sequence[Panel]) -> None:
    """Show panels, and wait until they are drawn."""
    packed = pack(panels)
    page.evaluate(
        """([panels, text]) => new Promise(drawn => {
            document.addEventListener("epilab-drawn", () => drawn(), {once: true});
            setTimeout(drawn, 20000);
            picture.show({panels, buffer: Uint8Array.from(atob(text), c => c.charCodeAt(0))});
        })""",
        [packed["panels"], base64.b64encode(packed["buffer"]).decode()],
    )
