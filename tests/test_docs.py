"""The examples in the docs run, and the links of the docs and the notebooks lead somewhere."""

import ast
import inspect
import json
import re
from pathlib import Path
from urllib.parse import unquote

import pytest

import epilab as el

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
NOTEBOOKS = sorted(p for p in ROOT.glob("[ne]*/**/*.ipynb") if ".ipynb_checkpoints" not in p.parts)


def examples(page):
    return re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.parametrize("page", [p for p in PAGES if examples(p)], ids=lambda p: p.name)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for example in examples(page):
        exec(compile(example, page.name, "exec"), names)  # noqa: S102
    assert names["el"] is el


@pytest.mark.parametrize("path", PAGES + NOTEBOOKS, ids=lambda p: str(p.relative_to(ROOT)))
def test_links_lead_somewhere(path):
    text = path.read_text(encoding="utf-8")
    if path.suffix == ".ipynb":
        cells = json.loads(text)["cells"]
        text = "\n".join("".join(c["source"]) for c in cells if c["cell_type"] == "markdown")
    text = re.sub(r"\$[^$]*\$", "", text)
    targets = re.findall(r"\]\((?!https?:|attachment:)([^)#\s]+\.\w+)[^)]*\)", text)
    assert [target for target in targets if not (path.parent / unquote(target)).exists()] == []


@pytest.mark.parametrize("name", el.__all__)
def test_public_names_have_a_docstring(name):
    # A dataclass makes up a docstring from its signature, so read the one in the source.
    written = ast.parse(inspect.getsource(value := getattr(el, name)))
    assert (
        len(ast.get_docstring(written if inspect.ismodule(value) else written.body[0]) or "") > 40
    )
