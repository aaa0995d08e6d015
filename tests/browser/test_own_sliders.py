"""The sliders that lesson 1b makes with plain ipywidgets and matplotlib."""

import nbformat
from playwright.sync_api import expect

LESSON = "notebooks/01b_write_a_simulator.ipynb"


def test_the_slider_turns_extinction_into_persistence(lab):
    lesson = nbformat.read(lab.server.root / LESSON, as_version=4)
    code = [cell for cell in lesson.cells if cell.cell_type == "code"]
    last = next(n for n, cell in enumerate(code) if "interact(" in cell.source)
    lesson.cells = code[: last + 1]  # nbval runs the slow checks that follow
    nbformat.write(lesson, lab.server.root / "own_sliders.ipynb")
    lab.open("own_sliders.ipynb")
    lab.run_all()
    assert lab.errors() == []

    sliders = lab.notebook.locator(".widget-interact")
    lab.scroll_to(lab.cells.last)

    def outcome(beta):
        """Where the median town ends, and the picture."""
        line = sliders.get_by_text(f"β = {beta}:")
        expect(line).to_be_visible(timeout=60_000)
        lab.wait_until_idle()
        return float(line.inner_text().split()[-1]), sliders.locator("img").get_attribute("src")

    dying, before = outcome("0.33")
    handle = sliders.get_by_role("slider").first
    handle.hover()
    box = handle.bounding_box()
    lab.page.mouse.down()
    lab.page.mouse.move(box["x"] + 400, box["y"])
    lab.page.mouse.up()
    lasting, after = outcome("0.80")

    # At an invasion rate of -0.055, 300 days take I from 0.1 to about 1e-8.
    assert dying < 1e-5
    assert lasting > 0.05
    assert after != before
