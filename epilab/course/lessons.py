"""The code of the lessons as the course gives them, and the part of it that a call depends on."""

import ast
import json
import re
import subprocess
from pathlib import Path

from epilab.course import material


def originals() -> list[list[ast.stmt]]:
    """The statements of each lesson, in order. None comes from a copy that a student has edited.

    An installed package has its own notebooks. In a clone they are the very files that the student
    works in, so they are read from git. In an unpacked archive, all that is untouched has one date.
    """
    root, package = material.source(), Path(material.__file__)
    files = sorted(root.glob("notebooks/*.ipynb"))
    if root.parent == package.resolve().parents[1]:
        texts = [file.read_bytes() for file in files]
    elif (root / ".git").exists():
        commit = _git(root, "merge-base", "HEAD", "@{upstream}").decode().strip() or "HEAD"
        texts = [_git(root, "show", f"{commit}:notebooks/{file.name}") for file in files]
    else:
        unpacked = package.stat().st_mtime_ns
        texts = [file.read_bytes() for file in files if file.stat().st_mtime_ns == unpacked]
    return [statements(text) for text in texts if text]


def statements(notebook: bytes) -> list[ast.stmt]:
    """A notebook's code, without IPython's magics, or any cell that is not then Python."""
    found: list[ast.stmt] = []
    for cell in json.loads(notebook)["cells"]:
        if cell["cell_type"] == "code":
            try:
                found += ast.parse(re.sub(r"(?m)^[%!].*", "", "".join(cell["source"]))).body
            except SyntaxError:
                continue
    return found


def needed_for(body: list[ast.stmt], targets: list[int]) -> list[ast.stmt]:
    """The statements at these positions, with the earlier ones that they depend on."""
    kept: list[ast.stmt] = []
    needed: set[str] = set()
    for position, statement in reversed(list(enumerate(body))):
        if position in targets or _names_set(statement) & needed:
            kept.insert(0, statement)
            if isinstance(statement, ast.Assign):  # it surely replaces what went before
                needed -= {name.id for name in statement.targets if isinstance(name, ast.Name)}
            needed |= _names(statement, ast.Load)
    return kept


def _names(statement: ast.stmt, use: type[ast.expr_context]) -> set[str]:
    return {n.id for n in ast.walk(statement) if isinstance(n, ast.Name) and type(n.ctx) is use}


def _names_set(statement: ast.stmt) -> set[str]:
    if isinstance(statement, ast.FunctionDef | ast.ClassDef):
        return {statement.name}
    if isinstance(statement, ast.Import | ast.ImportFrom):
        return {(alias.asname or alias.name).partition(".")[0] for alias in statement.names}
    return _names(statement, ast.Store)


def _git(root: Path, *arguments: str) -> bytes:
    """What git prints, which is nothing if it fails or is missing."""
    try:
        done = subprocess.run(["git", *arguments], cwd=root, capture_output=True, check=False)
    except OSError:
        return b""
    return b"" if done.returncode else done.stdout
