"""Lay out the worked sheets as nbgrader needs them, and tell each sheet where its solutions are.

Each check gets a cell of its own, worth one mark unless it is an extra. The open question becomes a
task, worth the marks in its guide. No cell is run, saved outputs are kept, and a second run of this
changes nothing.
"""

import re
from pathlib import Path

import nbformat
from nbformat import NotebookNode
from student_sheets import CHECK, student_path, student_sheet

from epilab.course.check import sheet

WORKED = Path(__file__).resolve().parent.parent / "exercises" / "solutions"
HELP = (
    "`el.progress()` shows what you have solved, and what to do next. The worked solutions have "
    "this sheet's name, in the folder `exercises/solutions`. A clone has them already. If you got "
    "the course with `epilab copy` or `epilab lab`, run that command again with `--solutions`."
)


def prepare(notebook: NotebookNode) -> None:
    """Give a worked sheet its words of help, its cells for checks, and its metadata."""
    if "el.progress()" not in notebook.cells[0].source:
        paragraphs = notebook.cells[0].source.split("\n\n")
        hints = [n for n, text in enumerate(paragraphs, 1) if "el.hint(" in text]
        paragraphs.insert(hints[-1] if hints else len(paragraphs), HELP)
        notebook.cells[0].source = "\n\n".join(paragraphs)
    notebook.cells = [part for cell in notebook.cells for part in _split(cell)]
    for cell in notebook.cells:
        if cell.cell_type == "code" and (check := CHECK.fullmatch(cell.source)):
            marks = int(check["id"] in sheet(check["id"].rpartition("-")[0]))
            _label(cell, check["id"], grade=True, locked=True, points=marks)
        elif cell.source.startswith("## Open question"):
            marks = sum(map(int, re.findall(r"^\| *(\d+) *\|", cell.source, re.MULTILINE)))
            _label(cell, "open-question", task=True, locked=True, points=marks)
        elif "BEGIN SOLUTION" in cell.source and cell.cell_type == "code":
            _label(cell, f"answer-{cell.id}", solution=True)
        elif "BEGIN SOLUTION" in cell.source:  # nbgrader removes text only from a marked answer
            _label(cell, f"reasoning-{cell.id}", solution=True, grade=True, points=0)
    for count, cell in enumerate((c for c in notebook.cells if c.get("execution_count")), 1):
        for part in (cell, *cell.outputs):
            if "execution_count" in part:
                part.execution_count = count


def _split(cell: NotebookNode) -> list[NotebookNode]:
    """A cell, with a check that ends it moved to a cell of its own, along with its feedback."""
    check = CHECK.search(cell.source) if cell.cell_type == "code" else None
    if not check or not check.start():
        return [cell]
    own = nbformat.v4.new_code_cell(
        check[0],
        id=f"{cell.id[:58]}-check",
        execution_count=cell.execution_count,
        outputs=[output for output in cell.outputs if output.output_type == "execute_result"],
        metadata={"slideshow": {"slide_type": "-"}} if "slideshow" in cell.metadata else {},
    )
    cell.source = cell.source[: check.start()].rstrip()
    cell.outputs = [output for output in cell.outputs if output.output_type != "execute_result"]
    return [cell, own]


def _label(cell: NotebookNode, name: str, **roles: int) -> None:
    plain = dict.fromkeys(["grade", "locked", "solution", "task"], False)
    cell.metadata.nbgrader = nbformat.from_dict(
        plain | roles | {"grade_id": name, "schema_version": 3}
    )


def _save(notebook: NotebookNode, path: Path) -> None:
    draft = path.with_name(f".{path.name}.tmp")
    draft.write_text(nbformat.writes(notebook) + "\n", encoding="utf-8", newline="\n")
    draft.replace(path)


def main() -> None:
    for path in sorted(WORKED.glob("*.ipynb")):
        worked = nbformat.read(path, as_version=4)
        prepare(worked)
        _save(worked, path)
        if student_path(path).exists():
            saved = nbformat.read(student_path(path), as_version=4)
            saved.cells[0].source = student_sheet(path).cells[0].source
            _save(saved, student_path(path))


if __name__ == "__main__":
    main()
