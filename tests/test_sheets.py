"""Every exercise of every sheet. nbval shows that the saved feedback is what a run gives."""

import re

import nbformat
import pytest
from refresh_notebooks import ROOT
from student_sheets import student_path, student_sheet

import epilab as el
from epilab.course.check import sheet, sheet_names

WORKED = sorted(ROOT.glob("exercises/solutions/*.ipynb"))
EXERCISES = [each for name in sheet_names() for each in sheet(name, extras=True).values()]


def feedback(path):
    """The saved feedback, as pairs of a heading and an id."""
    cells = nbformat.read(path, as_version=4).cells
    texts = [o.get("data", {}).get("text/plain", "") for c in cells for o in c.get("outputs", [])]
    return [match.groups() for text in texts if (match := re.match(r"[✓✗○] (.*?) \((\S+)\)", text))]


def test_every_solution_passes_and_every_blank_is_unanswered():
    ids = sorted(exercise.id for exercise in EXERCISES)
    worked = [pair for path in WORKED for pair in feedback(path)]
    blank = [pair for path in WORKED for pair in feedback(student_path(path))]
    assert sorted(worked) == [("Correct", name) for name in ids]
    assert sorted(blank) == [("Not answered", name) for name in ids]


@pytest.mark.parametrize("worked", WORKED, ids=lambda path: path.stem)
def test_the_student_sheet_has_not_drifted(worked):
    saved = nbformat.read(student_path(worked), as_version=4)
    sources = [[cell.source for cell in each.cells] for each in (saved, student_sheet(worked))]
    assert sources[0] == sources[1], "`python start.py refresh exercises` derives the sheets"


def test_every_student_sheet_has_a_worked_one():
    assert sorted(ROOT.glob("exercises/*.ipynb")) == [student_path(path) for path in WORKED]


@pytest.mark.parametrize("name", sheet_names())
def test_a_sheet_has_six_exercises_or_more_numbered_in_order(name):
    assert list(sheet(name)) == [f"{name}-{n}" for n in range(1, max(6, len(sheet(name))) + 1)]


@pytest.mark.parametrize("exercise", EXERCISES, ids=lambda exercise: exercise.id)
def test_plausible_wrong_answers_get_their_own_feedback(exercise):
    wrong = exercise.wrong_answers()
    assert len(wrong) >= 2
    assert len(exercise.hints) >= 2
    for message, answer in wrong.items():
        reply = el.check(exercise.id, answer)
        assert reply.status == "wrong"
        assert message in reply.message


@pytest.mark.parametrize("exercise", EXERCISES, ids=lambda exercise: exercise.id)
def test_nonsense_is_feedback_and_never_an_error(exercise):
    nonsense = ["<b>?", float("nan"), -1e300, True, [[1], [2, 3]], {"a": 1}, object(), 1j]
    for answer in [*nonsense, lambda *_: 1 / 0, lambda *_: "text", lambda *_: float("inf")]:
        assert el.check(exercise.id, answer).status == "wrong", answer
