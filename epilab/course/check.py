"""What a student calls: `check` for feedback, and `hint` for help."""

import functools
import html
import importlib
import pkgutil
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from epilab import sheets
from epilab.course import record
from epilab.course.autograde import heard_by_nbgrader
from epilab.course.exercise import Exercise
from epilab.course.reading import Blank, is_blank
from epilab.errors import EpilabError, unknown, whole
from epilab.model.frozen import FrozenDict

_LOOKS = {
    "correct": ("✓ Correct", "0,158,115"),
    "wrong": ("✗ Not yet", "213,94,0"),
    "unanswered": ("○ Not answered", "128,128,128"),
    "hint": ("Hint", "86,180,233"),
}
_hints_seen: Counter[str] = Counter()

# Each is called with every Feedback that `check` gives, except on an extra. Grading listens here.
listeners: list[Callable[["Feedback"], None]] = []


@dataclass(frozen=True)
class Feedback:
    """The reply to an answer. It is true if `status` is "correct".

    The other statuses are "wrong", "unanswered" and "hint". It shows itself as the last
    expression of a cell.
    """

    id: str
    status: str
    message: str = ""

    def __bool__(self) -> bool:
        return self.status == "correct"

    def __repr__(self) -> str:
        return f"{_LOOKS[self.status][0]} ({self.id}). {self.message}".rstrip()

    def _repr_html_(self) -> str:
        heading, colour = _LOOKS[self.status]
        style = (
            f"padding:6px 10px;border-left:4px solid rgb({colour});"
            f"background-color:rgba({colour},0.12)"
        )
        words = html.escape(f"({self.id}). {self.message}").replace("\n", "<br>")
        return f'<div style="{style}"><b>{heading}</b> {words}</div>'


@heard_by_nbgrader
def check(id: str, answer: Any = ...) -> Feedback:  # noqa: A002
    """Check an answer to an exercise, and say what probably went wrong.

    id: the exercise's name, as its sheet gives it.
    answer: a number, an array, a formula as text or SymPy, a choice, a function or a model.

    A blank or broken answer never raises an error. `el.progress()` shows what you have solved.

    >>> el.check("tesfay-2", ...).status
    'unanswered'
    """
    exercise = _find(id)
    try:
        if is_blank(answer):
            raise Blank
        fault = exercise.fault(answer)
    except Blank:
        todo = "Write your function, with a return." if callable(answer) else "Fill in the dots."
        feedback = Feedback(id, "unanswered", f'{todo} Stuck? Try el.hint("{id}").')
    except EpilabError as error:
        feedback = Feedback(id, "wrong", str(error))
    else:
        feedback = Feedback(id, "wrong", fault) if fault else Feedback(id, "correct")
    if feedback.status != "unanswered":
        record.note(id, solved=bool(feedback))
    if not exercise.extra:
        for listener in listeners:
            listener(feedback)
    return feedback


def hint(id: str, step: int | None = None) -> Feedback:  # noqa: A002
    """Hints for an exercise. Each call adds one more.

    id: the exercise's name, as its sheet gives it.
    step: how many hints to show.

    >>> el.hint("tesfay-2", step=1).status
    'hint'
    """
    hints = _find(id).hints
    _hints_seen[id] = _hints_seen[id] + 1 if step is None else whole(step, "step", 1)
    shown = hints[: _hints_seen[id]]
    lines = [f"\n{number}. {text}" for number, text in enumerate(shown, 1)]
    more = "Run this again for another." if len(shown) < len(hints) else "That is all of them."
    return Feedback(id, "hint", f"{len(shown)} of {len(hints)}. {more}{''.join(lines)}")


@functools.cache
def sheet_names() -> tuple[str, ...]:
    """The sheets. An exercise's id is its sheet's name, a hyphen and a number."""
    return tuple(info.name for info in pkgutil.iter_modules(sheets.__path__))


@functools.cache
def sheet(name: str, extras: bool = False) -> FrozenDict[Exercise]:
    """A sheet's exercises by id, in order: those that earn marks, or with `extras` all of them."""
    if name not in sheet_names():
        raise unknown("exercise sheet", name, sheet_names())
    module = importlib.import_module(f"{sheets.__name__}.{name}")
    kept = {each.id: each for each in module.exercises if extras or not each.extra}
    return FrozenDict(kept, "exercise")


def _find(exercise_id: str) -> Exercise:
    if not isinstance(exercise_id, str):
        raise EpilabError("The exercise's id comes first, as in el.check('kareem-1', answer).")
    return sheet(exercise_id.rpartition("-")[0] or exercise_id, extras=True)[exercise_id]
