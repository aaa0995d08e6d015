"""Reads a notebook as the web shows it, with recordings for explorers and marks for the rest."""

import html
import re
from dataclasses import dataclass
from pathlib import Path

import nbformat
from nbformat import NotebookNode
from nbformat.v4 import new_output

from website.recordings import Recording, explorer_code

ROOT = Path(__file__).resolve().parent.parent
NEEDS_LAB = '<span class="needs-lab">needs JupyterLab</span>'
STILL_NOTE = f'<p class="lead">{NEEDS_LAB} This is a saved view, without its controls.</p>'
HOW_TO_WAKE = re.compile(r"(?:Choose|Click) [^.\n]*(?: to life|Cells\* first)\. ?(?:Then (\w))?")
HOW_TO_RUN = re.compile(r"<i>Choose Run All Cells[^<]*</i>")
DOLLARS = re.compile(r"(\$\$?)([^$<>]+)\1")


@dataclass
class Notebook:
    """A lesson or a sheet. Each widget's outputs are replaced by what stands in for it."""

    path: Path
    cells: list[NotebookNode]
    recordings: list[Recording]

    @property
    def name(self) -> str:
        """Its path in the repository, and in the site."""
        return f"{self.path.parent.name}/{self.path.name}"

    @property
    def is_lesson(self) -> bool:
        return self.path.parent.name == "notebooks"

    @property
    def title(self) -> str:
        return str(self.cells[0].source.splitlines()[0].removeprefix("# "))


def read(path: Path) -> Notebook:
    """Read a notebook, and run none of it."""
    cells = nbformat.read(path, as_version=4).cells
    notebook = Notebook(path, [cell for cell in cells if not _is_still(cell)], [])
    for position, cell in enumerate(cells):
        if cell.cell_type == "markdown":
            cell.source = HOW_TO_WAKE.sub(lambda found: (found[1] or "").upper(), cell.source)
            if cell.metadata.get("site", {}).get("needs_lab"):  # its first line of prose
                cell.source = re.sub(r"(?m)^[^#\n].*", rf"\g<0> {NEEDS_LAB}", cell.source, count=1)
        elif any(map(_is_widget, cell.get("outputs", ()))):
            _replace_widget(notebook, cells[: position + 1], cells[position + 1 :])
        for output in cell.get("outputs", ()):
            if "text/html" in output.get("data", {}):
                text = HOW_TO_RUN.sub("", output.data["text/html"])
                output.data["text/html"] = DOLLARS.sub(_mathematics, text)
    return notebook


def _is_still(cell: NotebookNode) -> bool:
    return "still" in cell.metadata.get("tags", ())


def _is_widget(output: NotebookNode) -> bool:
    return 'class="epilab-rule"' in output.get("data", {}).get("text/html", "")


def _mathematics(found: re.Match[str]) -> str:
    return rf'<span class="math">\({found[2]}\)</span>'


def _html(text: str) -> NotebookNode:
    return new_output("display_data", {"text/html": text})


def _replace_widget(
    notebook: Notebook, so_far: list[NotebookNode], after: list[NotebookNode]
) -> None:
    """Give the last cell so far its recording or its still, and mark the steps that follow it."""
    cell = so_far[-1]
    start = next(i for i, output in enumerate(cell.outputs) if _is_widget(output))
    options = dict(cell.metadata.get("site", {}))
    steps = options.pop("needs_lab", [])
    if code := explorer_code(so_far):
        stem = f"{notebook.path.parent.name}-{notebook.path.stem}"
        name = f"explorers/{stem}-{len(notebook.recordings) + 1}.html"
        notebook.recordings.append(Recording(name, code, notebook.path.parent, options))
        title = html.escape(f"Explorer {len(notebook.recordings)}: {notebook.title}")
        frame = f'<iframe class="explorer" src="../{name}" title="{title}" loading="lazy"></iframe>'
        cell.outputs[start:] = [_html(frame)]
    else:
        steps = None
        cell.outputs[start] = _html(STILL_NOTE)
        if after and _is_still(after[0]):
            cell.outputs.append(new_output("display_data", after[0].attachments["still.png"]))
    for later in after:
        if later.cell_type == "code":
            break
        if later.source.startswith("**Try these") or "\n**Try these" in later.source:
            later.source = _marked(later.source, steps)
            break


def _marked(text: str, steps: list[int] | None) -> str:
    """Mark these steps of a "Try these", or with None the whole of it."""
    if steps is None:
        return re.sub(r"\*\*Try these\.?\*\*", rf"\g<0> {NEEDS_LAB}", text, count=1)
    text = text.replace("Press *Reset*", "Put the sliders back")  # a recording has no such button
    text = re.sub(r"([Tt])ype (`[^`]+`) (?:in the box )?beside (\$[^$]+\$)", _slide_to, text)
    for step in steps:
        text, found = re.subn(rf"(?m)^{step}\. .*", rf"\g<0> {NEEDS_LAB}", text, count=1)
        if not found:
            raise ValueError(f"needs_lab names step {step}, which is not in:\n{text}")
    return text


def _slide_to(found: re.Match[str]) -> str:
    """A recording has no box to type a value in."""
    return f"{'M' if found[1] == 'T' else 'm'}ove {found[3]} to {found[2]}"
