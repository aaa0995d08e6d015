"""What Sphinx reads: the lessons, the sheets and the manual, laid out as in the repository."""

import copy
import os
import re
from pathlib import Path
from urllib.parse import unquote

import nbformat
from myst_parser.mdit_to_docutils.base import default_slugify

from epilab.sheets import lesson_number
from website.course import NEEDS_LAB, ROOT, Notebook

LINK = re.compile(r"\[([^\[\]\n]*)\]\((?!\w+:)([^)#\s]*)(?:#([^)\s]*))?\)")
CODE_OR_MATHEMATICS = r"(?s:```.*?```)|`[^`\n]*`|\$\$[^$]*\$\$|\$[^$\n]*\$"
HOME = f"""\
# epilab

A course on stochastic epidemics. Drag a slider, watch 200 epidemics follow it, and see when a
disease dies out and when it persists. It needs calculus, some probability and a little Python.

The sliders here play back real runs, so there is nothing to install. To change the code, to check
your answers, or to take a step marked {NEEDS_LAB}, [install the course](docs/install.md).

| Lesson | In class | At home |
|:--|:--|:--|
"""


def sources(notebooks: list[Notebook]) -> dict[str, bytes]:
    """Each file for Sphinx, by its path."""
    manual = sorted(ROOT.glob("docs/*.md"))
    documents = [*manual, ROOT / "README.md", *ROOT.glob("CONTRIBUTING.md")]
    known = {*documents, *(notebook.path for notebook in notebooks)}
    made = {"index.md": _home(notebooks, [_name(path) for path in documents]).encode()}

    def relink(text: str, page: Path) -> str:
        """Turn JupyterLab's anchors into Sphinx's, and bring along any other file that is named."""

        def one(found: re.Match[str]) -> str:
            words, address, anchor = found.groups()
            if address is None:
                return found[0]
            target = Path(os.path.normpath(page.parent / unquote(address))) if address else page
            if target.is_dir() or target.parent.name == "solutions":
                return words
            if target not in known and target.is_file():
                if target.suffix in (".md", ".ipynb"):
                    return words
                made[_name(target)] = target.read_bytes()
            anchor = "#" + default_slugify(unquote(anchor)) if anchor else ""
            return f"[{words}]({address}{anchor})"

        return re.sub(f"{CODE_OR_MATHEMATICS}|{LINK.pattern}", one, text)

    for path in documents:
        made[_name(path)] = relink(path.read_text(encoding="utf-8"), path).encode()
    for notebook in notebooks:
        cells = copy.deepcopy(notebook.cells)
        for cell in cells:
            hidden = cell.metadata.get("jupyter", {}).get("source_hidden")
            cell.metadata = {"tags": ["hide-input"]} if hidden else {}
            if cell.cell_type == "markdown":
                cell.source = relink(cell.source, notebook.path)
        heading, _, rest = cells[0].source.partition("\n")
        cells[0].source = f"{heading}\n\n{_offer(notebook)}\n\n{rest}"
        language = {"language_info": {"name": "python", "pygments_lexer": "ipython3"}}
        page = nbformat.v4.new_notebook(cells=cells, metadata=language)
        made[notebook.name] = nbformat.writes(page).encode()
    return made


def _name(path: Path) -> str:
    return path.relative_to(ROOT).as_posix()


def _offer(notebook: Notebook) -> str:
    """The line under a title, which offers the notebook itself."""
    parts = [f'<a href="{notebook.path.name}" download>Download the notebook</a>']
    if notebook.is_lesson:
        parts.append(f'<a href="../slides/{notebook.path.stem}.html">Slides</a>')
    else:
        parts.append(f"<span>Checking an answer {NEEDS_LAB}</span>")
    return f'<p class="offer">{" ".join(parts)}</p>'


def _home(notebooks: list[Notebook], documents: list[str]) -> str:
    """The first page, with the table of contents."""
    sheets = {n.path.name: n.name for n in notebooks if not n.is_lesson}
    text, lessons = HOME, []
    for lesson in (n for n in notebooks if n.is_lesson):
        label = f"{lesson_number(lesson.path.name)} · {lesson.title}"
        lessons.append(f"{label} <{lesson.name}>")
        deck = f'<a href="slides/{lesson.path.stem}.html">Slides</a>'
        sheet = sheets.get(lesson.path.name)
        text += f"| [{label}]({lesson.name}) | {deck} | {f'[Exercises]({sheet})' * bool(sheet)} |\n"
    glossary = "docs/glossary.md"
    manual = [name for name in documents if name not in (glossary, "README.md")]
    parts = {
        "Lessons": lessons,
        "Exercises": list(sheets.values()),
        "Reference": [glossary, "api.md"],
        "Manual": ["About epilab <README.md>", *manual],
    }
    for caption, entries in parts.items():
        text += "\n".join(["", "```{toctree}", ":hidden:", f":caption: {caption}", "", *entries])
        text += "\n```\n"
    return text
