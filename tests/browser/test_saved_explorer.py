"""A saved explorer in a frame of a plain page, with every other address blocked."""

import pytest

import epilab as el

expect = pytest.importorskip("playwright.sync_api").expect

WORDS = "</script><img src=x> {braces} & more"
HOST = """<body style="margin: 0"><iframe src="saved.html" style="width: 100%; border: 0"></iframe>
<script>onmessage = ({data}) => document.querySelector("iframe").height = data.epilabHeight</script>
"""


def test_a_saved_explorer_works_alone(browser, tmp_path):
    town = el.papers.tesfay.scenarios["extinction"].replace(t_end=20, title=WORDS)
    sliders = {"lambda2": (0, 0.8), "beta": (-0.36, 0.72)}
    explorer = el.explore(town, sliders=sliders, note=lambda _: WORDS, paths=20, points=21)
    file = explorer.to_html(tmp_path / "saved.html", notches=(3, 4))
    (host := tmp_path / "host.html").write_text(HOST)
    page, faults = browser.new_page(viewport={"width": 1250, "height": 900}), []

    def guard(route):
        if route.request.url in (host.as_uri(), file.as_uri()):
            route.continue_()
        else:
            faults.append(route.request.url)
            route.abort()

    page.route("**/*", guard)
    page.on("pageerror", lambda error: faults.append(error.message))
    page.on("console", lambda line: line.type == "error" and faults.append(line.text))
    page.goto(host.as_uri())
    frame = page.frames[1]
    verdict, values = frame.locator("#verdict"), frame.locator("#sliders data")
    expect(verdict).to_contain_text("dies out, although R₀ > 1")
    expect(verdict).to_contain_text(WORDS)
    expect(values).to_have_text(["0.4", "0.36"])
    expect(frame.locator("#recorded")).to_contain_text("Recorded")
    assert frame.title() == WORDS

    fits = "innerHeight === Math.ceil(document.body.getBoundingClientRect().height)"
    frame.wait_for_function(f"{fits} && innerHeight < 480")
    frame.locator("#sliders input").first.press("ArrowLeft")
    expect(values.first).to_have_text("0")
    expect(verdict).to_contain_text("A rare infection grows")

    frame.locator(".epilab-canvas-overlay").first.press("End")
    quiet = town.replace(white_noise=False, jumps=False)
    last = el.simulate(quiet, paths=1, points=21)["I"][0, -1]
    expect(frame.locator(".epilab-canvas-spoken")).to_contain_text(f"I, no noise: {last:.3g}")
    frame.get_by_role("button", name="Play").click()
    expect(frame.locator(".epilab-canvas-playing")).to_be_visible()

    frame.locator("#sliders input").last.press("Home")
    explorer.controls.knob("lambda2").box.value = 0
    explorer.controls.knob("beta").box.value = -0.36
    assert isinstance(explorer.error, el.EpilabError)
    expect(verdict).to_contain_text(str(explorer.error))
    expect(verdict).not_to_contain_text("A rare infection")

    page.emulate_media(color_scheme="dark")
    expect(frame.locator(".epilab-canvas")).to_have_css("background-color", "rgb(17, 17, 17)")
    page.set_viewport_size({"width": 360, "height": 700})
    frame.wait_for_function(f"{fits} && innerHeight > 600")
    assert frame.evaluate("document.documentElement.scrollWidth") == 360
    assert faults == []
    page.close()
