"""The first explorer of the course, as a student meets it."""

from playwright.sync_api import expect


def test_the_saved_picture_stays_and_without_chance_so_does_the_disease(lab):
    lab.open("notebooks/00_start_here.ipynb")
    saved = lab.notebook.get_by_title("Saved picture")
    expect(saved).to_be_visible()
    for _ in range(2):  # as the lesson says
        lab.notebook.locator("[data-command='notebook:run-cell-and-select-next']").click()
    lab.page.wait_for_function(  # at every frame, there is one picture or the other
        """() => {
            if (document.querySelector(".epilab-canvas")?.dataset.frame > 0) return true;
            const stills = document.querySelectorAll(".jp-Cell img");
            if (![...stills].some(still => still.checkVisibility())) throw "blank";
        }"""
    )
    expect(saved).to_be_hidden()
    lab.wait_until_idle()
    assert lab.errors() == []
    explorer = lab.notebook.locator(".epilab-explorer").first
    lab.scroll_to(explorer)
    verdict, picture = explorer.locator(".epilab-verdict"), explorer.locator(".epilab-canvas")
    expect(verdict).to_contain_text("−0.065")  # 0.36 - 0.3 - 0.5^2 / 2
    before = picture.screenshot()

    handle = explorer.get_by_role("slider", name="λ₂")
    box = handle.bounding_box()
    lab.page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
    lab.page.mouse.down()
    lab.page.mouse.move(box["x"] - 240, box["y"], steps=4)
    lab.page.mouse.up()

    # At the slider's end, the rate is 0.36 - 0.3.
    expect(verdict).to_contain_text("+0.06 ", timeout=60_000)
    expect(verdict).to_contain_text("A rare infection grows")
    assert picture.screenshot() != before
    expect(lab.notebook.locator(".epilab-failed")).to_have_count(0)
