"""The explorers' speed in real JupyterLab: `python benchmarks/explorer.py [--help]`.

Each lesson is cut down to its explorers and the statements that they depend on.

Slider: the page's own clock runs from an arrow key on the first slider to the frame after the one
that shows the new picture. The first explorer of each lesson takes turns with the same view under
`interact`: the same simulation, theory and pixels, but a new figure each time.

First picture: from Run, in a kernel that has just restarted, to the first explorer's picture. That
includes `import epilab`. The cache of compiled models is empty at first (cold), then full (warm).
A full run times it for the first lesson alone, and `--part start` for every lesson.
"""

import argparse
import ast
import os
import shutil
import statistics
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import nbformat
from playwright.sync_api import Locator
from timing import machine

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "tools"))

from lab import NO_BROWSER, Lab, find_browser, launch_browser, serve  # noqa: E402

WARM_UP = 2  # key presses that are not counted

INTERACT = """
import io
import ipywidgets
from IPython.display import Image, display
from epilab.plots import figure
from epilab.plots import screen
from epilab.plots import study
from epilab.plots import verdict

def rival(explorer):
    start, paths, seed = explorer.scenario, explorer.run.paths, explorer.run.seed
    name, knob = next(iter(explorer.controls.knobs.items()))

    def show(notch):
        scenario = start.replace(params={name: knob._value_at(notch)})
        run = el.simulate(scenario, paths, seed, method=explorer.run.method, progress=False)
        shown = study.Study(scenario, run, quick=True)
        picture = figure.Picture(screen.WIDTH, screen.HEIGHT, screen.DENSITY)
        choices = explorer.controls.menu.choices()
        for (kind, options), ax in zip(choices, picture.add_panels(len(choices))):
            kind(ax, shown, **options).update(shown)
            ax.legend()
        file = io.BytesIO()
        picture.agg.print_png(file)
        display(Image(file.getvalue(), width=900))
        print(verdict.verdict(shown).numbers)

    ipywidgets.interact(show, notch=ipywidgets.IntSlider(knob.slider.value))

rival(explorers[0])
"""

# Leaves a promise of the milliseconds from a key press, or from now, to a new picture in a cell.
WATCH = """(cell, [selector, fromKey]) => {
    const frame = () => new Promise(requestAnimationFrame);
    const old = cell.querySelector(selector)?.src, begun = performance.now();
    let start = begun, life;
    if (fromKey) addEventListener("keydown", e => start = e.timeStamp, {once: true, capture: true});
    window.watched = (async () => {
        while (performance.now() - begun < 60000) {
            await frame();
            if (cell.querySelector(".epilab-explorer")) life ??= performance.now() - start;
            const image = cell.querySelector(selector);
            if (image?.complete && image.naturalWidth > 100 && image.src !== old) {
                await frame();
                return {picture: performance.now() - start, life};
            }
        }
        throw new Error("No new picture came: " + cell.innerText.slice(-500));
    })();
}"""
OURS, THEIRS = "img.epilab-picture", ".widget-output img"


def explorers(lesson: Path) -> list[str]:
    """For each explorer, the code that makes it, without what an earlier one has already run."""
    cells = [cell.source for cell in nbformat.read(lesson, 4).cells if cell.cell_type == "code"]
    statements = [node for cell in cells for node in ast.parse(cell).body]
    done: set[int] = set()
    sources = []
    for last, call in enumerate(statements):
        if isinstance(call, ast.Expr) and ast.unparse(call).startswith("el.explore("):
            needed, kept = _names(call, ast.Load), []
            for i in reversed(range(last)):
                if made := _defines(statements[i]) & needed:
                    needed = (needed - made) | _names(statements[i], ast.Load)
                    kept.append(i)
            lines = [ast.unparse(statements[i]) for i in reversed(kept) if i not in done]
            done.update(kept)
            lines += ["explorers = []"] * (not sources)
            sources.append(
                "\n".join([*lines, f"explorers += [{ast.unparse(call)}]\nexplorers[-1]"])
            )
    return sources


def _names(node: ast.AST, use: type) -> set[str]:
    return {n.id for n in ast.walk(node) if isinstance(n, ast.Name) and isinstance(n.ctx, use)}


def _defines(node: ast.stmt) -> set[str]:
    if isinstance(node, ast.Import | ast.ImportFrom):
        return {alias.asname or alias.name.partition(".")[0] for alias in node.names}
    if isinstance(node, ast.FunctionDef):
        return {node.name}
    return _names(node, ast.Store) if isinstance(node, ast.Assign) else set()


def run_cell(lab: Lab, index: int) -> None:
    """Start a cell, without waiting for it."""
    lab.page.evaluate(
        """index => {
            window.jupyterapp.shell.currentWidget.content.activeCellIndex = index;
            window.jupyterapp.commands.execute("notebook:run-cell");
        }""",
        index,
    )


def first_picture(lab: Lab) -> dict[str, float]:
    """Milliseconds from Run to the first explorer's "picture", and to its sign of "life"."""
    lab.command("notebook:clear-all-cell-outputs")
    lab.restart_kernel()
    lab.cells.first.evaluate(WATCH, [OURS, False])
    run_cell(lab, 0)
    times = lab.page.evaluate("window.watched")
    lab.wait_until_idle()
    return times


def presses(lab: Lab, cell: Locator, selector: str) -> Iterator[float]:
    """Step a cell's first slider towards its far end, and give each step's milliseconds."""
    slider = cell.get_by_role("slider").locator("visible=true").first
    low, now, high = (float(slider.get_attribute(f"aria-value{x}")) for x in ("min", "now", "max"))
    key = "ArrowRight" if now - low < high - now else "ArrowLeft"
    while True:
        lab.scroll_to(cell.locator(".jp-OutputArea").first)
        slider.focus()
        lab.page.wait_for_timeout(60)  # the page comes to rest
        cell.evaluate(WATCH, [selector, True])
        lab.page.keyboard.press(key)
        yield lab.page.evaluate("window.watched")["picture"]


def slider_rows(lab: Lab, name: str, count: int, options: argparse.Namespace) -> Iterator[str]:
    """A row of the table for each explorer of the open lesson."""
    lab.run_all()
    if errors := lab.errors():
        raise RuntimeError(f"{name}: {errors}")
    paths = lab.cells.last.locator(".jp-OutputArea-output").inner_text().split()
    for i in range(count):
        sides = [presses(lab, lab.cells.nth(i), OURS)]
        if i == 0 and not options.no_interact:
            sides.append(presses(lab, lab.cells.nth(count), THEIRS))
        turns = [[next(side) for side in sides] for _ in range(WARM_UP + options.presses)]
        ours, *theirs = zip(*turns[WARM_UP:], strict=True)
        median, rival = statistics.median(ours), "|"
        if theirs:
            other = statistics.median(theirs[0])
            rival = f"{other:.0f} | {other / median:.1f}"
        yield f"| {name} | {i + 1} | {paths[i]} | {median:.0f} | {max(ours):.0f} | {rival} |"


def measure(lab: Lab, lesson: Path, cache: Path, options: argparse.Namespace) -> list[list[str]]:
    """A lesson's rows in the table of sliders and in the table of first pictures."""
    sources = explorers(lesson)
    cells = [*sources, *[INTERACT] * (not options.no_interact)]
    cells.append("print(*(explorer.run.paths for explorer in explorers))")
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(cell) for cell in cells])
    notebook.metadata.kernelspec = {"name": "python3", "display_name": "Python 3"}
    nbformat.write(notebook, lab.server.root / lesson.name)
    lab.open(lesson.name)
    sliders, starts = [], []
    if options.part == "start" or (options.part is None and not cache.exists()):
        shutil.rmtree(cache, ignore_errors=True)
        cold, warm = first_picture(lab), first_picture(lab)
        seconds = (warm["picture"], cold["picture"], warm["life"], cold["life"])
        starts = [f"| {lesson.stem} | {' | '.join(f'{ms / 1000:.1f}' for ms in seconds)} |"]
    if options.part != "start":
        sliders = list(slider_rows(lab, lesson.stem, len(sources), options))
    return [sliders, starts]


def table(heads: list[str], rows: list[str]) -> None:
    """Print a Markdown table, if it has rows."""
    if rows:
        print(
            f"\n| {' | '.join(heads)} |", "|---" + "|--:" * (len(heads) - 1) + "|", *rows, sep="\n"
        )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("lessons", nargs="*", help="parts of their names, such as 03 or kareem")
    parser.add_argument("--part", choices=["sliders", "start"], help="one of the two tables")
    parser.add_argument("--presses", type=int, default=9, choices=range(1, 41), metavar="1..40")
    parser.add_argument("--no-interact", action="store_true", help="leave out the comparison")
    options = parser.parse_args()
    lessons = [
        lesson
        for lesson in sorted((ROOT / "notebooks").glob("*.ipynb"))
        if any(part in lesson.stem for part in options.lessons or [""]) and explorers(lesson)
    ]
    if not lessons:
        parser.error("No lesson with an explorer has such a name.")
    executable = find_browser() or sys.exit(NO_BROWSER)
    sliders, starts = [], []
    with tempfile.TemporaryDirectory() as folder:
        root, home, cache = (Path(folder) / name for name in ("root", "home", "cache"))
        root.mkdir()
        os.environ["EPILAB_CACHE"] = str(cache)
        with serve(root, home) as server, launch_browser(executable) as browser:
            for lesson in lessons:
                print(f"Measuring {lesson.stem}", file=sys.stderr)
                lab = Lab(browser, server)
                rows = measure(lab, lesson, cache, options)
                sliders, starts = sliders + rows[0], starts + rows[1]
                lab.close()
    print(machine())
    heads = ["Median (ms)", "Slowest (ms)", "`interact` (ms)", "Ratio"]
    table(["Lesson", "Explorer", "Paths", *heads], sliders)
    heads = ["First picture, warm (s)", "Cold (s)", "Sign of life, warm (s)", "Cold (s)"]
    table(["Lesson", *heads], starts)


if __name__ == "__main__":
    main()
