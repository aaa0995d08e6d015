"""The sheets, and the manual's question for credit, go through the real nbgrader."""

import copy
import os
import re
import subprocess
import sys
import textwrap

import nbformat
import pytest
from nbformat.v4 import new_code_cell
from prepare_sheets import WORKED, prepare
from student_sheets import student_path

from epilab.course.check import sheet

DOCS = WORKED.parent.parent / "docs"
SHEET = "03_tesfay_sirs.ipynb"


@pytest.mark.parametrize("path", sorted(WORKED.glob("*.ipynb")), ids=lambda path: path.stem)
def test_a_sheet_is_laid_out_for_nbgrader(path):
    notebook = nbformat.read(path, as_version=4)
    again = copy.deepcopy(notebook)
    prepare(again)
    assert again == notebook, "run `python tools/prepare_sheets.py`"
    roles = [(cell.metadata.get("nbgrader", {}), cell.source) for cell in notebook.cells]
    checks = {role["grade_id"]: text for role, text in roles if role.get("points") == 1}
    assert list(checks) == list(sheet(next(iter(checks)).rpartition("-")[0]))
    assert [role["points"] > 0 for role, _ in roles if role.get("task")] == [True]
    # With a shared name, a blank answer would be marked on the answer before it.
    assert len({text.partition(",")[2] for text in checks.values()}) == len(checks)
    opening = nbformat.read(student_path(path), as_version=4).cells[0].source
    assert all(words in opening for words in ("el.progress()", "--solutions"))


def save(notebook, path):
    path.parent.mkdir(parents=True)
    nbformat.write(notebook, path)


def question_for_credit():
    text = (DOCS / "teaching.md").read_text(encoding="utf-8").partition("### Questions for")[2]
    answer, tests = re.findall(r"```python\n(.*?)```", text, re.DOTALL)[:2]
    plain = {"schema_version": 3, "grade": False, "solution": False, "locked": False}
    graded = {"grade_id": "credit", "grade": True, "locked": True, "points": 3}
    return [
        new_code_cell(answer, metadata={"nbgrader": plain | {"grade_id": "own", "solution": True}}),
        new_code_cell(tests, metadata={"nbgrader": plain | graded}),
    ]


def test_a_right_a_wrong_and_a_blank_sheet(tmp_path):
    api = pytest.importorskip("nbgrader.api")
    record = tmp_path / "progress.json"

    def nbgrader(command):
        line = [sys.executable, "-m", "nbgrader", command, "week"]
        settings = os.environ | {"EPILAB_PROGRESS": str(record)}
        done = subprocess.run(line, cwd=tmp_path, env=settings, capture_output=True, check=False)
        assert done.returncode == 0, done.stderr.decode()

    manual = (DOCS / "grading.md").read_text(encoding="utf-8")
    config = re.search(r"    c = get_config.*?\n\n", manual, re.DOTALL)[0]
    (tmp_path / "nbgrader_config.py").write_text(textwrap.dedent(config))
    source = nbformat.read(WORKED / SHEET, as_version=4)
    source.cells = [cell for cell in source.cells if "el.explore(" not in cell.source]  # slow
    slow = source.cells[-1].id  # so is the open question's worked answer
    source.cells += question_for_credit()
    save(source, tmp_path / "source/week" / SHEET)
    nbgrader("generate_assignment")
    released = (tmp_path / "release/week" / SHEET).read_text(encoding="utf-8")
    assert not re.search(r"SOLUTION|\*\*Why|One good answer|✓|1\.265|\*\* 0\.5", released)

    answers = {cell.id: cell.source for cell in source.cells if "# BEGIN SOL" in cell.source}
    del answers[slow]
    slips = {  # and a right answer that warns, after a wrong first attempt
        'answer = "c"': 'answer = "a"',
        "r = 0.6 * 0.1 / 0.1 - (0.1 + 0.2 + phi2)": "r = 0.102",
        "(2 * (beta - gamma))": "(beta - gamma)",
        "    slopes = (logs": "    np.log(0)\n    slopes = (logs",
        "critical = ": "el.check('tesfay-3', 'nu')\ncritical = ",
    }
    for student in ("right", "wrong", "blank"):
        notebook = nbformat.reads(released, as_version=4)
        for cell in notebook.cells if student != "blank" else ():
            cell.source = answers.get(cell.id, cell.source)
            for old, new in slips.items() if student == "wrong" else ():
                cell.source = cell.source.replace(old, new)
        save(notebook, tmp_path / "submitted" / student / "week" / SHEET)
    nbgrader("autograde")
    nbgrader("generate_feedback")

    full = dict.fromkeys(sheet("tesfay"), 1) | {"credit": 3}
    wrong = full | {"tesfay-1": 0, "tesfay-2": 0, "credit": 0}
    with api.Gradebook(f"sqlite:///{tmp_path / 'gradebook.db'}") as book:
        for student, marks in {"right": full, "wrong": wrong, "blank": {}}.items():
            grades = book.find_submission_notebook(SHEET[:-6], "week", student).grades
            earned = {grade.name: grade.score for grade in grades if grade.score}
            assert earned == {name: mark for name, mark in marks.items() if mark}
            assert sum(grade.max_score for grade in grades) == sum(full.values()) + 10
            by_hand = [grade.name for grade in grades if grade.needs_manual_grade]
            assert by_hand == ["open-question"]
    page = (tmp_path / "feedback/wrong/week" / SHEET).with_suffix(".html").read_text("utf-8")
    assert "Not yet</b> (tesfay-2)" in page
    assert not record.exists()
