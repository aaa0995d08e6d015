"""The saved notebooks are fit to read, and the tools that save and check them work."""

import base64
import io
import json
import re
import shutil
import subprocess
import sys

import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_notebook, new_output
from PIL import Image
from refresh_notebooks import COURSE, ROOT, WIDGET_VIEW, find_notebooks, refresh

SIZE_LIMIT = 1_500_000
LOCAL_PATH = re.compile(
    r"(?<![\w./])/(home|Users|root|tmp|work|var|private|opt|usr)/"
    r"|\b[A-Z]:\\+(Users|Program|Windows)|site-packages|ipykernel_\d"
)


def faults(path):
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    code = [cell for cell in notebook.cells if cell.cell_type == "code" and cell.source.strip()]
    outputs = [output for cell in code for output in cell.outputs]
    for output in outputs:
        output.get("data", {}).pop("image/png", None)
    text = json.dumps(notebook).replace("\\n", " ")
    checks = {
        "not run in order": [c.execution_count for c in code] != list(range(1, len(code) + 1)),
        "error output": any(output.output_type == "error" for output in outputs),
        "widget view": WIDGET_VIEW in text,
        "widget state": "widgets" in notebook.metadata,
        "local path": LOCAL_PATH.search(text),
        "too large": path.stat().st_size > SIZE_LIMIT,
    }
    return [fault for fault, found in checks.items() if found]


@pytest.mark.parametrize("path", find_notebooks(*COURSE), ids=lambda p: str(p.relative_to(ROOT)))
def test_saved_notebook_is_clean(path):
    assert faults(path) == [], "`python start.py refresh` re-runs and saves notebooks"


def test_every_fault_is_noticed(tmp_path):
    outputs = [
        new_output("error", ename="E", evalue="", traceback=[]),
        new_output("display_data", {WIDGET_VIEW: {"model_id": "0"}}),
        new_output("stream", text="x" * SIZE_LIMIT + "\n/home/student/lesson.py"),
    ]
    bad = new_notebook(cells=[new_code_cell("1", outputs=outputs)], metadata={"widgets": {}})
    nbformat.write(bad, tmp_path / "bad.ipynb")
    assert len(faults(tmp_path / "bad.ipynb")) == 6


PICTURE_AND_WIDGET = """
import io, os, warnings, ipywidgets, PIL.Image, tqdm
from IPython.display import HTML, Image, Latex, Markdown
for _ in tqdm.trange(3): pass
for _ in tqdm.trange(3, leave=False): pass
warnings.warn("not positive")
buffer = io.BytesIO()
PIL.Image.frombytes("RGB", (64, 64), os.urandom(3 * 64 * 64)).save(buffer, "PNG")
display(Image(buffer.getvalue(), width=32), ipywidgets.IntSlider())
"silenced by the semicolon";
"""
RESULTS = [
    "print(6 * 7007)",
    "6 * 7007",
    "HTML(f'<b>{6 * 7007}</b>')",
    "Markdown(f'*{6 * 7007}*')",
    "Latex(f'${6 * 7007}$')",
]


@pytest.fixture(scope="module")
def sample(tmp_path_factory):
    path = tmp_path_factory.mktemp("sample") / "sample.ipynb"
    cells = [new_code_cell(s, id=f"c{n}") for n, s in enumerate([PICTURE_AND_WIDGET, *RESULTS])]
    nbformat.write(new_notebook(cells=cells), path)
    refresh(path)
    return path


def test_refresh_keeps_the_warning_and_a_small_picture(sample):
    assert faults(sample) == []
    cell = nbformat.read(sample, as_version=4).cells[0]
    warning, picture = cell.outputs
    assert cell.metadata == {}
    assert warning.text == "UserWarning: not positive\n"
    assert picture.metadata["image/png"]["width"] == 32
    image = Image.open(io.BytesIO(base64.b64decode(picture.data["image/png"])))
    assert (image.mode, image.size) == ("P", (64, 64))


def test_refresh_saves_what_interact_shows_first(tmp_path):
    code = "from ipywidgets import interact\ninteract(lambda x: print(x), x=(0, 4));"
    nbformat.write(new_notebook(cells=[new_code_cell(code)]), path := tmp_path / "sliders.ipynb")
    refresh(path)
    assert faults(path) == []
    assert [out.text for out in nbformat.read(path, as_version=4).cells[0].outputs] == ["2\n"]


def test_refresh_leaves_a_failing_notebook_as_it_was(tmp_path):
    path = tmp_path / "failing.ipynb"
    nbformat.write(new_notebook(cells=[new_code_cell("1"), new_code_cell("1 / 0")]), path)
    before = path.read_bytes()
    command = [sys.executable, ROOT / "tools" / "refresh_notebooks.py", path]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    assert result.returncode == 1
    assert "ZeroDivisionError" in result.stderr
    assert path.read_bytes() == before


def test_a_planted_wrong_number_fails_and_nothing_else_does(sample, tmp_path):
    for name in ("pyproject.toml", "conftest.py"):
        shutil.copy(ROOT / name, tmp_path)
    text = sample.read_text(encoding="utf-8")
    for name, content in ("notebooks", text), ("exercises", text.replace("42042", "42043")):
        (tmp_path / name).mkdir()
        (tmp_path / name / "sample.ipynb").write_text(content, encoding="utf-8")
    command = [sys.executable, "-m", "pytest", "--color=no"]
    report = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    failed = re.findall(r"^FAILED (\w+).sample.ipynb::Cell (\d)", report.stdout, re.MULTILINE)
    assert failed == [("exercises", cell) for cell in "12345"], report.stdout
    assert "5 failed, 7 passed" in report.stdout


@pytest.mark.parametrize("path", find_notebooks(ROOT / "notebooks"), ids=lambda p: p.stem)
def test_a_lesson_asks_before_it_tells(path):
    cells = [cell.source for cell in nbformat.read(path, as_version=4).cells]
    asked = {kind: [c for c in cells if f"**{kind}.**" in c] for kind in ("Predict", "Recall")}
    assert len(asked["Predict"]) >= 3
    assert asked["Recall"]
    for question in asked["Predict"] + asked["Recall"]:
        assert question.count("<summary>") == question.count("</details>") >= 2, question
        assert "**Yes" in question, question
    assert any("glossary.md" in cell for cell in cells)
