"""Imports run one way, and only the papers and their sheets know a paper."""

import ast
import re
from pathlib import Path

import pytest

import epilab

PACKAGE = Path(epilab.__file__).parent
LAYERS = [
    "errors",
    "cache",
    "model",
    "simulation",
    "theory",
    "data",
    "views",
    "papers",
    "course",
    "cli",
]
MODULES = sorted(set(PACKAGE.rglob("*.py")) - set(PACKAGE.glob("__*.py")))


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            yield from (prefix + alias.name for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_those_before_it(layer):
    files = [path for path in MODULES if path.relative_to(PACKAGE).parts[0].startswith(layer)]
    used = {name for path in files for name in imported(path) if name.startswith("epilab.")}
    assert files
    assert {name.split(".")[1] for name in used} <= set(LAYERS[: LAYERS.index(layer) + 1])


def test_only_papers_and_sheets_import_a_paper():
    paper = re.compile(rf"epilab\.papers\.({'|'.join(epilab.papers.names())})")
    knowing = {
        path.relative_to(PACKAGE).parts[0]
        if "papers" in path.relative_to(PACKAGE).parts
        else path.parent.name
        for path in MODULES
        if any(map(paper.match, imported(path)))
    }
    assert knowing - {"papers"} == {"sheets"}
