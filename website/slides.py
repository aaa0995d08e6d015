"""A lesson as a reveal.js deck: one thing to a slide, with the prose as speaker's notes.

What is too large for a slide is split in the browser, by static/slides.js.
"""

import html
import re
from dataclasses import dataclass, field
from typing import Any

from bs4 import BeautifulSoup
from markdown_it import MarkdownIt
from markdown_it.tree import SyntaxTreeNode
from mdit_py_plugins.dollarmath import dollarmath_plugin
from nbformat import NotebookNode

from website.course import Notebook

PAGE = """\
<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}</title>
<link rel="icon" href="data:,">
<link rel="stylesheet" href="reveal/reveal.css">
<link rel="stylesheet" href="../_static/shared.css">
<link rel="stylesheet" href="../_static/slides.css">
<script src="reveal/reveal.js"></script>
<script src="reveal/notes.js"></script>
<script src="../_static/slides.js"></script>
<script defer src="../_static/mathjax/tex-chtml-full.js"></script>
</head>
<body><div class="reveal measuring"><div class="slides">
{slides}
</div></div></body>
</html>
"""
KEYS = '<p class="keys"><kbd>Space</kbd> next · <kbd>S</kbd> notes · <kbd>F</kbd> full screen</p>'
# A paragraph under a title in bold, such as a step of a proof.
STATEMENT = re.compile(r"<p><strong>\S+ [^<]*\.</strong>")
SHOWN = {"blockquote": "theorem", "table": "table", "bullet_list": "list", "ordered_list": "list"}


def _tex(content: str, options: dict[str, Any]) -> str:
    return html.escape(rf"\[{content}\]" if options["display_mode"] else rf"\({content}\)")


MARKDOWN = MarkdownIt().enable("table").use(dollarmath_plugin, double_inline=True, renderer=_tex)


@dataclass
class Slide:
    """`kind` says what it shows. `body` and `notes` are pieces of HTML."""

    kind: str
    heading: str
    body: list[str]
    notes: list[str] = field(default_factory=list)


def deck(lesson: Notebook) -> str:
    """The page of a lesson's slides."""
    sections = [
        f'<section class="{slide.kind}"><h2>{slide.heading}</h2>'
        f'<div class="body">{"".join(slide.body)}</div>'
        f'<aside class="notes">{"".join(slide.notes)}</aside></section>'
        for slide in slides(lesson.cells)
    ]
    return PAGE.format(title=html.escape(lesson.title), slides="\n".join(sections))


def slides(cells: list[NotebookNode]) -> list[Slide]:
    """The slides that these cells make."""
    made = _Deck()
    for cell in cells:
        place = cell.metadata.get("slideshow", {}).get("slide_type", "-")
        if place == "skip":
            continue
        if cell.cell_type == "code":
            made.add_code(cell, place)
        elif cell.cell_type == "markdown":
            made.add_markdown(cell.source, place)
    made.end_section()
    return made.slides


class _Deck:
    """The slides so far, and the notes that wait for the next one."""

    def __init__(self) -> None:
        self.slides: list[Slide] = []
        self.heading = ""
        self.waiting: list[str] = []
        self.section_start = 0

    def show(self, kind: str, *body: str) -> None:
        self.slides.append(Slide(kind, self.heading, list(body), self.waiting))
        self.waiting = []

    def notes_go_back(self) -> None:
        """Give the waiting notes to the last slide, if that is of this section."""
        if len(self.slides) > self.section_start:
            self.slides[-1].notes += self.waiting
            self.waiting = []

    def end_section(self) -> None:
        """A section with nothing to show gets a slide of its heading."""
        self.notes_go_back()
        if self.heading and len(self.slides) == self.section_start:
            self.show("divider")
        self.section_start = len(self.slides)

    def add_code(self, cell: NotebookNode, place: str) -> None:
        """A cell's results are shown. So is its code, if they are only text."""
        texts = [_lines(text) for output in cell.outputs if (text := _text(output))]
        rich = [_rich(output.data) for output in cell.outputs if not _text(output)]
        if place != "notes" and texts and not rich:
            self.show("code", _lines(cell.source, "source"), *texts)
        elif place != "notes" and rich:
            self.show("explorer" if "<iframe" in rich[-1] else "figure", *texts, *rich)
        else:
            self.waiting += [_lines(cell.source), *texts]

    def add_markdown(self, text: str, place: str) -> None:
        blocks = SyntaxTreeNode(MARKDOWN.parse(text)).children
        pieces = [_render(block) for block in blocks]
        count, position = len(self.slides), 0
        tasks = place == "notes"  # from "Try these" on, all is for the lecturer at the explorer
        while position < len(blocks):
            block, piece = blocks[position], pieces[position]
            before = blocks[position - 1] if position else None
            lead = pieces[position - 1] if before and before.type == "paragraph" else ""
            position += 1
            if block.type == "heading":
                self.end_section()
                self.heading, tasks = re.sub(r"</?h\d>", "", piece).strip(), place == "notes"
                if block.tag == "h1":
                    subtitle = [p for p in pieces[position:][:1] if p.startswith("<p><strong>")]
                    position += len(subtitle)
                    self.show("title", *subtitle, KEYS)
            elif piece.startswith("<details") and place != "notes":
                rest = pieces[position - 1 :]
                size = next((i + 1 for i in range(len(rest)) if _ends_options(rest, i)), len(rest))
                position += size - 1
                options = "".join(rest[:size])
                asked = [self.waiting.pop()] if lead and self.waiting else []
                group = f'<details name="question-{len(self.slides)}"'
                self.show("question", *asked, options.replace("<details", group))
            elif tasks or piece.startswith("<p><strong>Try these"):
                tasks = True
                self.waiting.append(piece)
                self.notes_go_back()
            elif block.type.startswith("math_block"):
                body = [_last_sentence(lead), piece]
                if len(self.slides) > count and self.slides[-1].kind == "equations":
                    self.slides[-1].body.append(f"<div>{''.join(body)}</div>")
                    self.notes_go_back()
                else:
                    self.show("equations", f"<div>{''.join(body)}</div>")
            elif block.type in SHOWN:
                introduced = block.type != "blockquote"
                self.show(SHOWN[block.type], _last_sentence(lead) * introduced, piece)
            elif block.type in ("fence", "code_block"):
                self.show("code", _last_sentence(lead), _lines(block.content, "source"))
            elif STATEMENT.match(piece) and not _leads_in(blocks[position:]):
                self.show("statement", piece)
            else:
                self.waiting.append(piece)
        if len(self.slides) > count or place not in ("slide", "subslide"):
            self.notes_go_back()


def _leads_in(following: list[SyntaxTreeNode]) -> bool:
    """Whether the next block is shown, and so takes its lead from this paragraph."""
    return any(b.type in SHOWN or b.type.startswith(("math", "html")) for b in following[:1])


def _ends_options(pieces: list[str], index: int) -> bool:
    following = "".join(pieces[index + 1 : index + 2])
    return pieces[index].rstrip().endswith("</details>") and not following.startswith("<details")


def _render(block: SyntaxTreeNode) -> str:
    """A block's HTML. Links within the course become their words, as nobody clicks in a hall."""
    text = MARKDOWN.renderer.render(block.to_tokens(), MARKDOWN.options, {})
    return re.sub(r'(?s)<a href="(?!https?:)[^>]*>(.*?)</a>', r"\1", text)


def _last_sentence(paragraph: str) -> str:
    """What leads into an equation or a list, after the paragraph's opening in bold, if any."""
    inner = paragraph.strip().removeprefix("<p>").removesuffix("</p>")
    opening = re.match(r"<strong>.*?[.:]</strong> ", inner)
    start = first = opening.end() if opening else 0
    for stop in re.finditer(r"[.?!]\)?\s+(?=[A-Z<])", inner):
        head = inner[: stop.end()]
        outside_tags = len(re.findall(r"<\w", head)) == head.count("</")
        if outside_tags and first < stop.end() < len(inner) - 10:  # a bare "So" says too little
            start = stop.end()
    return f'<p class="lead">{inner[:first]}{inner[start:]}</p>' if inner else ""


def _text(output: NotebookNode) -> str:
    """An output's text, if it has no richer form."""
    data = output.get("data", {})
    plain = data.get("text/plain", "") if len(data) == 1 else ""
    return str(output.get("text") or output.get("evalue") or plain)


def _lines(text: str, kind: str = "printed") -> str:
    """Text in fixed type, with an element for each line so that it can be split."""
    lines = "".join(f"<div>{html.escape(line) or ' '}</div>" for line in text.rstrip().split("\n"))
    return f'<pre class="{kind}">{lines}</pre>'


def _rich(data: dict[str, str]) -> str:
    """A picture, a formula or HTML. What a report folds away is left to the lesson's page."""
    if "text/html" in data:
        page = BeautifulSoup(data["text/html"], "html.parser")
        for folded in page.select("details, style"):
            folded.extract()
        for frame in page.select("iframe"):
            frame["data-src"] = frame.attrs.pop("src")  # reveal.js loads it with its slide
            del frame["loading"]
        return str(page)
    if "image/png" in data:
        return f'<img alt="A figure of the lesson" src="data:image/png;base64,{data["image/png"]}">'
    if "text/latex" in data:
        formula = _tex(data["text/latex"].strip().strip("$"), {"display_mode": True})
        return f'<div class="math block">{formula}</div>'
    return MARKDOWN.render(data.get("text/markdown", ""))
