"""The first explorer of the course, as a student meets it."""

from playwright.sync_api import expect


def test_dragging_a_slider_drives_the_epidemic_extinct(lab):
    lab.open("notebooks/00_start_here.ipynb")
    saved = lab.notebook.get_by_title("Saved picture")
    expect(saved).to_be_visible()
    lab.page.evaluate("() => { window.jupyterapp.commands.execute('notebook:run-all-cells') }")
    lab.page.wait_for_function(  # at every frame, there is one picture or the other
        """() => {
            if (document.querySelector("[data-frame]")?.checkVisibility()) return true;
            if (!document.querySelector("[title='Saved picture']").checkVisibility()) throw "blank";
        }"""
    )
    expect(saved).to_be_hidden()
    lab.wait_until_idle()
    assert lab.errors() == []
    explorer = lab.notebook.locator(".epilab-explorer").first
    lab.scroll_to(explorer)
    verdict, picture = explorer.locator(".epilab-verdict"), explorer.locator(".epilab-canvas")
    expect(verdict).to_contain_text("A rare infection grows")
    before = picture.screenshot()

    handle = explorer.get_by_role("slider", name="λ₂")
    box = handle.bounding_box()
    lab.page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
    lab.page.mouse.down()
    lab.page.mouse.move(box["x"] + 500, box["y"], steps=4)
    lab.page.mouse.up()

    # At the slider's end, the rate is 0.36 - 0.3 - 0.8^2 / 2.
    expect(verdict).to_contain_text("−0.26", timeout=60_000)
    expect(verdict).to_contain_text("dies out, although R₀ > 1")
    assert picture.screenshot() != before
    expect(lab.notebook.locator(".epilab-failed")).to_have_count(0)
