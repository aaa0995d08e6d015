"""The built site in Chromium, with every other address blocked: `python start.py test website`."""

import functools
import json
import os
import re
import threading
from html.parser import HTMLParser
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest
from lab import NO_BROWSER, find_browser, launch_browser
from playwright.sync_api import expect

ROOT = Path(__file__).parent.parent
SITE = ROOT / "site"
LESSONS = sorted(ROOT.glob("notebooks/*.ipynb"))
OTHER_PAGES = ["index", "api", "README"] + [
    f"{path.parent.name}/{path.stem}"
    for path in sorted([*ROOT.glob("exercises/*.ipynb"), *ROOT.glob("docs/*.md")])
]
RAW_LATEX = r"""(root) => {
  const copy = root.cloneNode(true);
  const errors = [...copy.querySelectorAll("mjx-merror, merror, mtext[mathcolor=red]")];
  for (const part of copy.querySelectorAll("pre, code, style, mjx-container, math")) part.remove();
  const raw = copy.textContent.match(/.{0,30}(\$|\\[a-zA-Z(\[]).{0,30}/g) ?? [];
  return [...errors.map((error) => error.textContent), ...raw];
}"""
# Each slide is shown in turn, and again with each of its answers open.
OVERFLOWS = """() => Reveal.getSlides().flatMap((slide, index) => {
  Reveal.slide(index);
  const outside = (part) => {
    const box = part.getBoundingClientRect();
    const out = box.left < -1 || box.top < -1 || box.right > 1367 || box.bottom > 769;
    return out && !part.closest("mjx-assistive-mml, mjx-stretchy-v, mjx-stretchy-h, .notes");
  };
  const heading = slide.querySelector("h2");
  const faults = [null, ...slide.querySelectorAll("details")].some((answer) => {
    if (answer) answer.open = true;
    const seen = [...slide.querySelectorAll("*")].filter((part) => part.checkVisibility());
    return seen.some(outside) || heading.scrollWidth > heading.clientWidth;
  });
  const tiny = [...slide.querySelectorAll(".body :is(p, li, td, pre, mjx-container)")].some(
    (part) => parseFloat(getComputedStyle(part).fontSize) < 16);
  return faults || tiny ? [`${index} ${faults ? "overflows" : "is tiny"}`] : [];
})"""


def unavailable(reason):
    """A skip on a user's machine, and a failure in CI."""
    if os.environ.get("CI"):
        pytest.fail(reason, pytrace=False)
    pytest.skip(reason)


@pytest.fixture(scope="module", autouse=True)
def built():
    if not (SITE / "index.html").exists():
        unavailable("site/ is not built. Run `python start.py site` first.")


@pytest.fixture(scope="module")
def address():
    """The site, served from a folder below the root, as on a course's web space."""

    class Quiet(SimpleHTTPRequestHandler):
        def log_message(self, *arguments):
            pass

        def translate_path(self, path):
            inside = path.startswith("/course/")
            return super().translate_path(path.removeprefix("/course") if inside else "/missing")

    with ThreadingHTTPServer(("127.0.0.1", 0), functools.partial(Quiet, directory=SITE)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/course/"
        server.shutdown()


@pytest.fixture(scope="module")
def window(address):
    with launch_browser(find_browser() or unavailable(NO_BROWSER)) as browser:
        yield browser.new_context(base_url=address, viewport={"width": 1366, "height": 768})


@pytest.fixture
def page(window, address):
    """A page that fails its test on a console error, a missing file or a request for the web."""
    page, faults = window.new_page(), []

    def block(route):
        faults.append(f"asked for {route.request.url}")
        route.abort()

    page.route(re.compile(f"^(?!{re.escape(address)})https?:"), block)
    page.on("console", lambda note: note.type == "error" and faults.append(note.text))
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.on("response", lambda reply: reply.status >= 400 and faults.append(reply.url))
    yield page
    page.close()
    assert faults == []


def read(page, name):
    page.goto(f"{name}.html")
    page.evaluate("async () => { await window.MathJax?.startup?.promise; }")
    assert page.locator("article.bd-article").evaluate(RAW_LATEX) == []


def explorers_in(lesson):
    cells = json.loads(lesson.read_text(encoding="utf-8"))["cells"]
    return sum("el.explore(" in "".join(c["source"]) for c in cells if c["cell_type"] == "code")


def move_a_slider(frame):
    """Both the value and the picture must follow."""
    inside = frame.content_frame
    slider, value = (
        inside.locator("input[type=range][aria-valuetext]").first,
        inside.locator("data"),
    )
    picture = "(body) => [...body.querySelectorAll('canvas')].map((c) => c.toDataURL()).join()"
    expect(slider).to_be_visible(timeout=30_000)
    before, drawn = value.first.inner_text(), inside.locator("body").evaluate(picture)
    slider.press("Home" if slider.input_value() == slider.get_attribute("max") else "End")
    expect(value.first).not_to_have_text(before)
    frame.element_handle().content_frame().wait_for_function(
        f"(drawn) => ({picture})(document.body) !== drawn", arg=drawn, polling=100
    )


class Links(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.ids, self.targets = {""}, set()
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.ids |= {value for name, value in attributes if name == "id"}
        self.targets |= {v for name, v in attributes if name in ("href", "src", "data-src") and v}


def test_every_link_and_anchor_leads_somewhere():
    pages = {p.resolve(): Links(p) for p in SITE.rglob("*.html") if "_static" not in p.parts}
    broken = []
    for path, links in pages.items():
        for url in map(urlsplit, links.targets):
            target = (path.parent / unquote(url.path)).resolve() if url.path else path
            anchors = pages[target].ids if target in pages else {""}
            if not url.scheme and not (target.is_file() and unquote(url.fragment) in anchors):
                broken.append(f"{path.name}: {url.geturl()}")
    assert len(pages) > 2 * len(LESSONS)
    assert broken == []


def test_the_notebooks_are_offered_unchanged_and_the_solutions_are_not():
    offered = {path.relative_to(SITE) for path in SITE.rglob("*.ipynb")}
    assert offered == {p.relative_to(ROOT) for p in [*LESSONS, *ROOT.glob("exercises/*.ipynb")]}
    assert all((SITE / name).read_bytes() == (ROOT / name).read_bytes() for name in offered)
    assert list(SITE.rglob("solutions")) == []


@pytest.mark.parametrize("lesson", LESSONS, ids=lambda path: path.stem)
def test_a_lesson_is_typeset_its_sliders_work_and_it_fits_a_phone(page, lesson):
    read(page, f"notebooks/{lesson.stem}")
    assert page.locator("mjx-container").count() > 0
    frames = page.locator("iframe.explorer").all()
    assert len(frames) == explorers_in(lesson)
    for frame in frames:
        frame.scroll_into_view_if_needed()
        move_a_slider(frame)
    page.set_viewport_size({"width": 390, "height": 800})
    page.wait_for_function("document.documentElement.scrollWidth <= 390", timeout=10_000)


@pytest.mark.parametrize("name", OTHER_PAGES)
def test_another_page_is_typeset(page, name):
    read(page, name)


def test_search_finds_a_lesson_and_a_function(page):
    for words, found in ("martingale", "10_how_the_proofs_work"), ("invasion_rate", "api.html"):
        page.goto(f"search.html?q={words}")
        expect(page.locator(f"#search-results a[href*='{found}']").first).to_be_visible()


@pytest.mark.parametrize("lesson", LESSONS, ids=lambda path: path.stem)
def test_no_slide_overflows(page, lesson):
    page.goto(f"slides/{lesson.stem}.html")
    page.wait_for_selector(".reveal.ready", timeout=60_000)
    assert page.locator(".slides").evaluate(RAW_LATEX) == []
    frames = page.locator("iframe.explorer").all()
    assert len(frames) == explorers_in(lesson)
    for frame in frames[:1]:
        frame.evaluate("(frame) => Reveal.slide(Reveal.getIndices(frame.closest('section')).h)")
        move_a_slider(frame)
    assert page.evaluate(OVERFLOWS) == []


def test_the_speakers_window_has_the_notes_of_the_slide_on_show(page):
    page.goto("slides/03_tesfay_sirs.html")
    page.wait_for_selector(".reveal.ready", timeout=60_000)
    page.evaluate("Reveal.slide(Reveal.getIndices(document.querySelector('section.explorer')).h)")
    with page.expect_popup() as opened:
        page.keyboard.press("s")
    speaker = opened.value
    notes = speaker.locator(".speaker-controls-notes")
    expect(notes).to_contain_text("Try these", timeout=60_000)
    assert notes.locator("math").count() > 0
    slide = speaker.frame_locator("#current-slide iframe").locator("section.present")
    expect(slide).to_contain_text("on the projected slide", timeout=60_000)
    speaker.close()
