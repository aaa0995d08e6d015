"""Frames a second of pointing, zooming and Play: `python benchmarks/canvas.py`.

The panels are those of Tesfay's extinction, on a plain page of 1366 x 768 with no kernel. Chromium
runs without a graphics card, at two pixels to one. The page acts in every animation frame for two
seconds, on the second panel, and counts the frames. A page that does nothing is counted beside
them, as the most that the browser gives.

Then each picture is saved as an explorer of 200 paths, with the default notches. Its first slider
moves by a notch in every animation frame, and the pictures that are drawn are counted.
"""

import sys
import tempfile
import time
from pathlib import Path

from playwright.sync_api import Page
from timing import machine

import epilab as el
from epilab.papers import tesfay
from epilab.plots.study import Study
from epilab.plots.views import VIEWS

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tools"))

from canvas_page import open_canvas, show
from lab import NO_BROWSER, find_browser, launch_browser

PICTURES = (
    ("paths", "growth", "averages"),
    ("towns", "paths", "phase"),
    ("threshold_map", "paths"),
)
OPTIONS = {"threshold_map": {"grid": {"beta": [0.1, 0.4, 0.8], "lambda2": [0, 0.4, 0.8]}}}
ACTIONS = ("nothing", "pointing", "zooming", "Play")
COUNT_FRAMES = """async action => {
    const plot = picture.plots[1], {box} = plot.scene, page = plot.overlay.getBoundingClientRect();
    const act = {
        pointing: share => plot.overlay.dispatchEvent(new PointerEvent("pointermove", {
            clientX: page.left + box.left + share * (box.right - box.left),
            clientY: page.top + box.bottom + share * (box.top - box.bottom),
        })),
        zooming: share => {
            picture.goBack();
            picture.zoom(plot, {...box, right: box.right - share});
        },
    }[action];
    if (action === "Play") {
        picture.player.share = 0.7;  // the end of a run has the most to draw
        picture.player.play();
    }
    const start = await new Promise(requestAnimationFrame);
    let frames = 0, now = start;
    for (; now - start < 2000; frames++) {
        act?.((now - start) / 2000);
        now = await new Promise(requestAnimationFrame);
    }
    picture.point(null);
    picture.resetView();
    return 1000 * frames / (now - start);
}"""
COUNT_DRAG = """async () => {
    const slider = document.querySelector("#sliders input"), last = Number(slider.max);
    const drawn = () => Number(document.querySelector(".epilab-canvas").dataset.frame);
    const start = await new Promise(requestAnimationFrame), before = drawn();
    let now = start;
    for (let step = 0; now - start < 2000; step++) {
        slider.value = Math.abs(step % (2 * last) - last);
        slider.dispatchEvent(new Event("input", {bubbles: true}));
        now = await new Promise(requestAnimationFrame);
    }
    return 1000 * (drawn() - before) / (now - start);
}"""


def saved_explorers(page: Page, folder: Path) -> None:
    print("\n| Saved panels | Notches | Recording (s) | MB | nothing | dragging |")
    print("|---|--:|--:|--:|--:|--:|")
    for names in PICTURES:
        sliders = {"lambda2": (0, 0.8), "beta": (0.1, 0.8)}
        explorer = el.explore(tesfay.scenarios["extinction"], sliders=sliders, views=list(names))
        start = time.perf_counter()
        file = explorer.to_html(folder / f"{names[0]}.html", progress=False)
        seconds = time.perf_counter() - start
        open_canvas(page)
        show(page, explorer.canvas.panels)
        idle = page.evaluate(COUNT_FRAMES, "nothing")
        page.goto(file.as_uri())
        page.wait_for_selector("[data-frame='1']")
        ends = [slider.get_attribute("max") for slider in page.locator("#sliders input").all()]
        cells = [", ".join(names), " x ".join(str(int(end or 0) + 1) for end in ends)]
        cells += [f"{seconds:.1f}", f"{file.stat().st_size / 1e6:.2f}", f"{idle:.0f}"]
        print("|", " | ".join(cells), f"| {page.evaluate(COUNT_DRAG):.0f} |")


def main() -> None:
    scenario = tesfay.scenarios["extinction"]
    print(machine(), "\n")
    print("| Panels | Paths |", " | ".join(ACTIONS), "|")
    print("|---|--:|" + "--:|" * len(ACTIONS))
    with launch_browser(find_browser() or sys.exit(NO_BROWSER)) as browser:
        page = browser.new_page(viewport={"width": 1366, "height": 768}, device_scale_factor=2)
        open_canvas(page)
        for paths in (200, 1000):
            study = Study(scenario, el.simulate(scenario, paths=paths, seed=1), quick=True)
            for names in PICTURES:
                show(page, [VIEWS[name](study, **OPTIONS.get(name, {})) for name in names])
                rates = [f"{page.evaluate(COUNT_FRAMES, action):.0f}" for action in ACTIONS]
                print("|", ", ".join(names), "|", paths, "|", " | ".join(rates), "|")
        with tempfile.TemporaryDirectory() as folder:
            saved_explorers(page, Path(folder))


if __name__ == "__main__":
    main()
