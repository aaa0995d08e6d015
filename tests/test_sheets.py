"""Every exercise of every sheet. nbval shows that the saved feedback is what a run gives."""

import re

import nbformat
import numpy as np
import pytest
from refresh_notebooks import ROOT
from student_sheets import student_path, student_sheet

import epilab as el
from epilab.course.check import sheet, sheet_names
from epilab.course.exercise import Choice, Formula, Function, Number
from epilab.sheets import NOTEBOOKS
from epilab.theory.estimate import Estimate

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


def each_of(kind):
    chosen = [exercise for exercise in EXERCISES if isinstance(exercise, kind)]
    return pytest.mark.parametrize("exercise", chosen, ids=lambda exercise: exercise.id)


def sources(name):
    path = ROOT / "exercises" / f"{NOTEBOOKS[name][0]}.ipynb"
    return [cell.source for cell in nbformat.read(path, as_version=4).cells]


def test_each_listed_sheet_has_its_notebook_and_title():
    for name, (_, title) in NOTEBOOKS.items():
        assert sources(name)[0].splitlines()[0].endswith(f" · {title}")
        assert f'"{name}-1"' in "".join(sources(name)[1:])


@each_of(Choice)
def test_an_option_copied_from_the_sheet_counts_as_its_letter(exercise):
    text = "\n".join(sources(exercise.id.rpartition("-")[0])[1:])
    lines = re.findall(
        r"^- \*\*\((.)\)\*\* (.*)", text.partition(f'"{exercise.id}"')[0], re.MULTILINE
    )
    lines = lines[-len(exercise.options) :]
    assert [letter for letter, _ in lines] == list(exercise.options)
    for letter, words in lines:
        for answer in (words, words.upper(), f"({letter}) {words}", f"Option {letter}", [letter]):
            assert exercise.fault(answer) == exercise.options[letter], answer
        for other in set(exercise.options) - {letter}:
            for answer in (f"({other}) {words}", f"{letter} or {other}", f"not {words}"):
                assert "Answer with one of" in exercise.fault(answer)


@each_of(Number)
def test_slips_in_any_number_are_named(exercise):
    right = np.array(exercise.value(), float)
    assert exercise.fault(right) is None
    for factor, words in [(-1, "sign"), (2, "factor of two"), (0.5, "factor of two")]:
        message = exercise.fault(factor * right)
        assert words in message or message in exercise.mistakes
    assert ("percentage" if abs(right).max() <= 1 else "power of ten") in exercise.fault(
        100 * right
    )
    assert (
        "paths" not in exercise.fault(1.42 * right)
        or exercise.fault(1.42 * right) in exercise.mistakes
    )
    if right.ndim:
        assert "at entry 2." in exercise.fault(np.where(np.arange(right.size) == 1, 77.7, right))
    else:
        assert exercise.fault(Estimate(1.42 * float(right), 1e6))


@each_of(Formula)
def test_any_formula_as_code_or_by_hand(exercise):
    code = re.sub(r"(sqrt|log)\(", r"np.\1(", exercise.value).replace("^", "**")
    by_hand = re.sub(r"(?<!/\d)\*", " ", exercise.value).replace("^2", "²").replace("sigma", "σ")
    by_hand = by_hand.replace("nu/Lambda ", "(ν/Λ)").replace("2 ", "2")
    for text in (code, f"g = {code}", by_hand):
        assert exercise.fault(text) is None, text
    for factor, words in [("-", "sign"), ("2", "factor of two"), ("1.01", "different")]:
        message = exercise.fault(f"x = {factor}({by_hand})")
        assert words in message or message in exercise.mistakes


@each_of(Function)
def test_any_function_is_diagnosed_with_an_input_that_can_be_pasted(exercise):
    assert exercise.fault(exercise.value) is None
    for factor, words in [(-1, "sign"), (2, "factor of two")]:
        message = exercise.fault(lambda *x, k=factor: k * np.array(exercise.value(*x)))
        assert words in message
    for broken in (lambda *_: 1 / 0, lambda *_: float("nan"), lambda *_: np.ones(17)):
        lines = el.check(exercise.id, broken).message.partition("The input was:\n")[2].splitlines()
        pasted = [eval(line.partition(" = ")[2]) for line in lines]  # noqa: S307
        assert any(
            all(map(np.array_equal, pasted, case))
            for case in exercise.cases()
            if len(case) == len(pasted)
        )
