"""Derive the student sheets from the worked ones, by nbgrader's solution markers.

In code, what stands between `### BEGIN SOLUTION` and `### END SOLUTION` gives way to blanks for
the names that the cell goes on to use. In Markdown, the markers are HTML comments, and what they
hold is dropped. So is a cell that holds nothing else. A check, which nbgrader needs in a cell of
its own, goes back to the end of its answer's cell, so that a student has one cell to run.
"""

import ast
import copy
import re
import textwrap
from pathlib import Path

import nbformat
from nbformat import NotebookNode

CHECK = re.compile(r"""^el\.check\(["'](?P<id>[\w-]+)["'][^\n]*\)\s*\Z""", re.MULTILINE)
_SOLUTION = re.compile(
    r"^([ \t]*)[^\n]*BEGIN SOLUTION[^\n]*\n(.*?)^[^\n]*END SOLUTION[^\n]*$",
    re.DOTALL | re.MULTILINE,
)


def student_path(worked: Path) -> Path:
    """Where the student sheet of a worked one belongs."""
    return worked.parent.parent / worked.name


def student_sheet(worked: Path) -> NotebookNode:
    """The sheet without its solutions and without outputs."""
    notebook = nbformat.read(worked, as_version=4)
    cells = []
    for cell in _joined(copy.deepcopy(notebook.cells)):
        if not _SOLUTION.sub("", cell.source).strip():
            continue
        if cell.cell_type == "code":
            cell.update(source=_SOLUTION.sub(_blank, cell.source), outputs=[], execution_count=None)
        else:
            cell.source = _SOLUTION.sub("", cell.source).strip().replace("](../../", "](../")
        if re.search("(BEGIN|END) SOLUTION", cell.source):
            raise ValueError(f"{worked.name}: a solution marker has no partner in\n{cell.source}")
        cells.append(cell)
    notebook.cells = cells
    return notebook


def _joined(cells: list[NotebookNode]) -> list[NotebookNode]:
    """The cells without nbgrader's metadata, and with each check in the cell of its answer."""
    joined: list[NotebookNode] = []
    for cell in cells:
        cell.metadata.pop("nbgrader", None)
        is_check = cell.cell_type == "code" and CHECK.fullmatch(cell.source)
        if is_check and joined and joined[-1].cell_type == "code":
            ends_function = joined[-1].source.splitlines()[-1].startswith(" ")
            joined[-1].source += "\n" * (3 if ends_function else 1) + cell.source
        else:
            joined.append(cell)
    return joined


def _blank(match: re.Match[str]) -> str:
    indent, solution = match.groups()
    if indent:
        return f"{indent}# YOUR CODE HERE\n{indent}return ..."
    assigned = {
        node.id
        for node in ast.walk(ast.parse(textwrap.dedent(solution)))
        if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)
    }
    rest = ast.walk(ast.parse(match.string[match.end() :]))
    used = sorted(
        (n for n in rest if isinstance(n, ast.Name)), key=lambda n: (n.lineno, n.col_offset)
    )
    names = dict.fromkeys(node.id for node in used if node.id in assigned)
    return "\n".join(["# YOUR ANSWER HERE", *(f"{name} = ..." for name in names)])
