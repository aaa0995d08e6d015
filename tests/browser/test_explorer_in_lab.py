"""What only a browser can show about the explorer."""

import io

import nbformat
import pandas as pd
from nbformat.v4 import new_code_cell, new_notebook
from playwright.sync_api import expect

EXPLORER = """
import time
import epilab as el

town, updates = el.papers.tesfay.scenarios["extinction"].replace(t_end=50, title="Town"), []

def note(scenario):
    updates.append(scenario)
    time.sleep(0.1)
    return f"β is {scenario.params['beta']}, update {len(updates)}."

el.explore(town, sliders={"beta": (0, 1), "lambda2": None}, note=note, paths=50)
"""
FIGURE = "time.sleep(0.3)\nel.plot.paths(el.simulate(town, paths=20, seed=1), title=r'$I_t^2$')"
COUNT = "import ipywidgets\nprint(len(ipywidgets.widgets.widget._instances), 'widgets')"


def open_with(lab, name, *sources):
    kernel = {"kernelspec": {"name": "python3", "display_name": "Python 3"}}
    notebook = new_notebook(cells=list(map(new_code_cell, sources)), metadata=kernel)
    nbformat.write(notebook, lab.server.root / name)
    lab.open(name)
    return lab.notebook.locator(".epilab-explorer")


def test_sliders_moved_during_run_all_spoil_no_figure_and_a_second_run_leaves_one_explorer(lab):
    explorer = open_with(lab, "busy.ipynb", EXPLORER, *[FIGURE] * 5, COUNT)
    lab.page.evaluate("() => { window.jupyterapp.commands.execute('notebook:run-all-cells') }")
    slider = explorer.get_by_role("slider", name="β")
    for _ in range(20):
        slider.press("ArrowRight", delay=100)
    lab.wait_until_idle()
    expect(explorer).to_contain_text("β is 0.56,", timeout=60_000)
    figures = lab.notebook.locator(".jp-RenderedImage img:visible")
    disturbed = figures.evaluate_all("images => images.map(image => image.src)")
    count = lab.cells.last.locator(".jp-OutputArea-output").text_content()

    lab.run_all()
    assert lab.errors() == []
    assert disturbed == [figures.first.get_attribute("src")] * 5
    expect(explorer).to_have_count(1)
    assert lab.cells.last.locator(".jp-OutputArea-output").text_content() == count


def test_a_drag_a_download_and_then_a_reopened_notebook(lab):
    explorer = open_with(lab, "saved.ipynb", EXPLORER)
    lab.run_all()
    lab.scroll_to(explorer)
    expect(explorer).to_be_in_viewport(ratio=1)
    expect(lab.notebook.locator(".jp-RenderedImage img")).to_be_hidden()
    assert explorer.locator(".noUi-base").first.bounding_box()["width"] >= 240

    slider = explorer.get_by_role("slider", name="β")
    expect(slider).to_have_attribute("aria-valuetext", "0.36")
    # Sixty moves at once, as from a hand that is far quicker than the kernel.
    slider.evaluate(
        """handle => {
            const {x, y} = handle.getBoundingClientRect();
            const mouse = (type, dx) => handle.dispatchEvent(new MouseEvent(
                type, {bubbles: true, buttons: 1, clientX: x + dx, clientY: y}));
            mouse("mousedown", 0);
            for (let i = 1; i <= 60; i++) mouse("mousemove", 6 * i);
            mouse("mouseup", 360);
        }"""
    )
    expect(explorer).to_contain_text("β is 1.0,", timeout=60_000)
    lab.wait_until_idle()
    assert int(explorer.inner_text().split("update ")[1].split(".")[0]) <= 5

    with lab.page.expect_download() as download:
        explorer.get_by_role("button", name="Save the paths as CSV").press("Enter")
    assert download.value.suggested_filename == "town.csv"
    assert len(pd.read_csv(io.BytesIO(download.value.path().read_bytes()))) == 50 * 201

    explorer.get_by_role("button", name="Show code").click()
    expect(explorer.locator(".epilab-code pre")).to_be_in_viewport(ratio=1)

    lab.command("docmanager:save")
    lab.page.goto("about:blank")
    lab.server.stop_kernels()
    lab.open("saved.ipynb")
    expect(lab.notebook.locator(".jp-RenderedImage img")).to_be_visible()
    expect(lab.notebook.get_by_text("model not found")).to_be_hidden()
