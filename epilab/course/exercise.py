"""The kinds of exercise, and how each judges an answer.

`fault(answer)` is None for a right answer, and otherwise says what is probably wrong without giving
the answer away. `mistakes` maps such a sentence to the wrong answer that earns it. Values are given
as functions, so that nothing is computed until a student asks.
"""

import copy
import inspect
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import sympy as sp

from epilab.course.diagnosis import Tolerance, diagnose, shape
from epilab.course.reading import (
    Blank,
    call,
    formula,
    is_blank,
    limit,
    named_numbers,
    numbers,
    option,
)
from epilab.errors import EpilabError
from epilab.model.numeric import Array
from epilab.theory.estimate import Estimate

# A lecturer's own sheet takes all that it needs from here, the readers of answers included.
__all__ = [
    "Blank",
    "Choice",
    "Exercise",
    "Formula",
    "Function",
    "Judged",
    "Number",
    "call",
    "is_blank",
    "named_numbers",
    "numbers",
]


@dataclass(frozen=True, kw_only=True)
class Exercise:
    """What every exercise has. `hints` go from a nudge to the last step before the answer.

    An `extra` is for practice. Grading leaves it out, so adding one changes nobody's marks.
    """

    id: str
    hints: Sequence[str]
    extra: bool = False

    def fault(self, answer: Any) -> str | None:
        """What is wrong with the answer, or None."""
        raise NotImplementedError

    def wrong_answers(self) -> dict[str, Any]:
        """The known mistakes, by the feedback that each should get."""
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class Number(Exercise):
    """A number or an array, right if within `relative` times the value plus `absolute` of it.

    If it is to be `simulated`, that margin is about five standard errors of the paths asked for.
    An answer's own error never widens it. If the question asks for a `bound`, such as "alpha <",
    the answer may be that inequality.
    """

    value: Callable[[], Any]
    mistakes: Mapping[str, Callable[[], Any]]
    relative: float = 0.005
    absolute: float = 0.0
    simulated: bool = False
    bound: str = ""

    def fault(self, answer: Any) -> str | None:
        given, right = numbers(limit(answer, self.bound)), numbers(self.value())
        tolerance = Tolerance(self.relative, self.absolute)
        if tolerance.near(given, right):
            return None
        if given.shape != right.shape:
            wanted = f"This exercise wants {shape(right)}, and the answer is {shape(given)}."
            return diagnose([given], [right], tolerance) or wanted
        gap, room, errors = abs(given - right), tolerance.room(right), _errors(answer, given)
        if (gap <= np.maximum(room, 3 * errors)).all():
            cure = "Use more paths." if self.simulated else "Work it out, or use more paths."
            return f"Your sampling error is too large for the accuracy asked for. {cure}"
        for message, wrong in self.wrong_answers().items():
            if tolerance.near(given, numbers(wrong)):
                return message
        slip = diagnose([given], [right], tolerance)
        if errors.any():
            return slip or "That is further off than its sampling error explains. Check the set-up."
        if self.simulated and (gap <= 1.5 * room).all():
            close = "Close. If you ran fewer paths than the question asks for, use more paths."
        elif not self.simulated and (gap <= 3 * room).all():
            close = "Close, but not close enough. Keep more digits, and look for a small term."
        else:
            return slip or f'That is not the value. For a nudge, try el.hint("{self.id}").'
        return slip or close

    def wrong_answers(self) -> dict[str, Any]:
        return {message: value() for message, value in self.mistakes.items()}


@dataclass(frozen=True, kw_only=True)
class Formula(Exercise):
    """A formula in `names`, as text or SymPy. Two are the same if they agree at random points.

    Each name is drawn from `ranges`, or else from between 0.2 and 0.9. `bound` is as in Number.
    """

    value: str
    names: Sequence[str]
    mistakes: Mapping[str, str]
    ranges: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    bound: str = ""

    def fault(self, answer: Any) -> str | None:
        given, right = self._sample(limit(answer, self.bound)), self._sample(self.value)
        tolerance = Tolerance(1e-6, 1e-12)
        if tolerance.near(given, right):
            return None
        for message, text in self.mistakes.items():
            if tolerance.near(given, self._sample(text)):
                return message
        if Tolerance(0.005, 0).near(given, right):
            return "Very close. Is a constant rounded? Write it exactly, as in sqrt(2) or 1/3."
        different = "That is a different formula. Try it on a case whose answer you know."
        return diagnose(list(given), list(right), tolerance) or different

    def wrong_answers(self) -> dict[str, Any]:
        return dict(self.mistakes)

    def _sample(self, answer: Any) -> Array:
        expression = formula(answer, self.names)
        rng, values = np.random.default_rng(0), []
        for _ in range(8):
            point = {name: rng.uniform(*self.ranges.get(name, (0.2, 0.9))) for name in self.names}
            value = expression.evalf(subs={sp.Symbol(name): x for name, x in point.items()})
            values.append(float(value) if value.is_Number else np.nan)
        return np.array(values)


@dataclass(frozen=True, kw_only=True)
class Choice(Exercise):
    """One of a few `options`. Each maps to what is wrong with it, and the right one to None.

    `words` are the options as the sheet puts them, in order. A student may answer with those.
    """

    options: Mapping[str, str | None]
    words: Sequence[str] = ()

    def fault(self, answer: Any) -> str | None:
        words = self.words or [""] * len(self.options)
        chosen = option(answer, dict(zip(self.options, words, strict=True)))
        if chosen is None:
            return f"Answer with one of {', '.join(map(repr, self.options))}."
        return self.options[chosen]

    def wrong_answers(self) -> dict[str, Any]:
        return {message: option for option, message in self.options.items() if message}


@dataclass(frozen=True, kw_only=True)
class Function(Exercise):
    """A function that must return what `value` does on each tuple of arguments from `cases()`.

    The cases must reach wherever a wrong function differs, such as a step that ends below zero.
    """

    value: Callable[..., Any]
    cases: Callable[[], Sequence[tuple[Any, ...]]]
    mistakes: Mapping[str, Callable[..., Any]]
    relative: float = 1e-6
    absolute: float = 1e-12

    def fault(self, answer: Any) -> str | None:
        if not callable(answer):
            return "This exercise wants the function itself: give its name, without brackets."
        cases, tolerance = self.cases(), Tolerance(self.relative, self.absolute)
        right = [numbers(self.value(*copy.deepcopy(case))) for case in cases]

        def results(function: Callable[..., Any]) -> list[Array]:
            found: list[Array] = []
            for case, wanted in zip(cases, right, strict=True):
                try:
                    result = call(function, *copy.deepcopy(case))
                    if isinstance(result, Estimate) and wanted.shape == (2,):
                        result = result.value, result.stderr
                    found.append(numbers(result))
                except (Blank, EpilabError) as error:
                    if isinstance(error, Blank) and not found:
                        raise
                    cause = str(error) or "Your function returned nothing."
                    raise EpilabError(f"{cause}\n{_input(function, case)}") from None
            return found

        given = results(answer)
        failed = [n for n in range(len(cases)) if not tolerance.near(given[n], right[n])]
        if not failed:
            return None
        for message, wrong in self.mistakes.items():
            if all(map(tolerance.near, given, results(wrong))):
                return message
        n = min(failed, key=lambda n: len(_input(answer, cases[n])))
        if given[n].shape != right[n].shape:
            found = f"It should return {shape(right[n])}, and returned {shape(given[n])}."
        else:
            count = f"It is right on {len(cases) - len(failed)} of {len(cases)} inputs."
            with np.printoptions(precision=7, suppress=True):
                found = f"{count} On this one it should not return {given[n]}."
        lines = [diagnose(given, right, tolerance), found, _input(answer, cases[n])]
        return "\n".join(filter(None, lines))

    def wrong_answers(self) -> dict[str, Any]:
        return dict(self.mistakes)


@dataclass(frozen=True, kw_only=True)
class Judged(Exercise):
    """An exercise with many right answers, such as a design. `judge` is its `fault`.

    `mistakes` maps a few words of the feedback to an answer that should get them.
    """

    judge: Callable[[Any], str | None]
    mistakes: Mapping[str, Callable[[], Any]]

    def fault(self, answer: Any) -> str | None:
        return self.judge(answer)

    def wrong_answers(self) -> dict[str, Any]:
        return {message: value() for message, value in self.mistakes.items()}


def _errors(answer: Any, given: Array) -> Array:
    """The standard error that came with each number of an answer, or 0."""
    entries = np.array(answer, dtype=object).ravel()
    errors = [each.stderr if isinstance(each, Estimate) else 0.0 for each in entries]
    return np.reshape(errors, given.shape) if len(errors) == given.size else np.zeros(given.shape)


def _input(function: Callable[..., Any], case: tuple[Any, ...]) -> str:
    """A function's arguments in full, as lines to paste, under its own names for them."""
    named = {f"argument{n}": value for n, value in enumerate(case, 1)}
    with suppress(TypeError, ValueError):
        bound = inspect.signature(function).bind(*case).arguments
        if len(bound) == len(case) and not any(isinstance(x, tuple) for x in bound.values()):
            named = bound
    return "The input was:" + "".join(f"\n{name} = {_code(x)}" for name, x in named.items())


def _code(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key!r}: {_code(x)}" for key, x in value.items()) + "}"
    if isinstance(value, np.ndarray):
        return f"np.array({value.tolist()})"
    return repr(value.item() if isinstance(value, np.generic) else value)
