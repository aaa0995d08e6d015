"""The kinds of exercise, and how each judges an answer.

`fault(answer)` is None for a right answer, and otherwise says what is probably wrong without giving
the answer away. `mistakes` maps such a sentence to the wrong answer that earns it. Values are given
as functions, so that nothing is computed until a student asks.
"""

import copy
import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import sympy as sp

from epilab.errors import EpilabError, unknown
from epilab.model.expression import parse
from epilab.model.numeric import Array
from epilab.model.typeset import symbol


class Blank(Exception):
    """The student has not answered yet."""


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
    """A number or an array, right if within `relative` times the value plus `absolute` of it."""

    value: Callable[[], Any]
    mistakes: Mapping[str, Callable[[], Any]]
    relative: float = 0.005
    absolute: float = 0.0

    def fault(self, answer: Any) -> str | None:
        given, right = numbers(answer), numbers(self.value())
        if given.shape != right.shape:
            return f"This exercise wants {_shape(right)}, and the answer is {_shape(given)}."

        def near(value: Any, slack: float = 1.0) -> bool:
            return _close(given, numbers(value), slack * self.relative, slack * self.absolute)

        if near(right):
            return None
        for message, wrong in self.wrong_answers().items():
            if near(wrong):
                return message
        if near(-right):
            return "Look again at the sign."
        if near(right, slack=3):
            return "Close, but not close enough. Keep more digits, or use more paths."
        return "That is not the value."

    def wrong_answers(self) -> dict[str, Any]:
        return {message: value() for message, value in self.mistakes.items()}


@dataclass(frozen=True, kw_only=True)
class Formula(Exercise):
    """A formula in `names`, as text or SymPy. Two are the same if they agree at random points.

    Each name is drawn from `ranges`, or else from between 0.2 and 0.9.
    """

    value: str
    names: Sequence[str]
    mistakes: Mapping[str, str]
    ranges: Mapping[str, tuple[float, float]] = field(default_factory=dict)

    def fault(self, answer: Any) -> str | None:
        given = self._sample(answer)
        for message, text in [(None, self.value), *self.mistakes.items()]:
            if _close(given, self._sample(text), 1e-6, 1e-12):
                return message
        if _close(-given, self._sample(self.value), 1e-6, 1e-12):
            return "Look again at the sign."
        return "That is a different formula. Try it on a case whose answer you know."

    def wrong_answers(self) -> dict[str, Any]:
        return dict(self.mistakes)

    def _sample(self, formula: Any) -> Array:
        if isinstance(formula, str):
            formula = parse(unicodedata.normalize("NFKC", _with_carets(formula)), "your formula")
        elif not isinstance(formula, sp.Expr):
            raise EpilabError("This exercise wants a formula, as text such as 'a/b' or in SymPy.")
        spellings = {_plain(text): name for name in self.names for text in (symbol(name), name)}
        for free in formula.free_symbols:
            if _plain(str(free)) not in spellings:
                raise unknown("name here called", str(free), self.names)
        rng, values = np.random.default_rng(0), []
        for _ in range(8):
            point = {name: rng.uniform(*self.ranges.get(name, (0.2, 0.9))) for name in self.names}
            known = {free: point[spellings[_plain(str(free))]] for free in formula.free_symbols}
            value = formula.evalf(subs=known)
            values.append(float(value) if value.is_Number else np.nan)
        return np.array(values)


@dataclass(frozen=True, kw_only=True)
class Choice(Exercise):
    """One of a few `options`. Each maps to what is wrong with it, and the right one to None."""

    options: Mapping[str, str | None]

    def fault(self, answer: Any) -> str | None:
        chosen = str(answer).strip(" ().").casefold()
        for option, message in self.options.items():
            if option.casefold() == chosen:
                return message
        return f"Answer with one of {', '.join(map(repr, self.options))}."

    def wrong_answers(self) -> dict[str, Any]:
        return {message: option for option, message in self.options.items() if message}


@dataclass(frozen=True, kw_only=True)
class Function(Exercise):
    """A function that must return what `value` does on each tuple of arguments from `cases()`."""

    value: Callable[..., Any]
    cases: Callable[[], Sequence[tuple[Any, ...]]]
    mistakes: Mapping[str, Callable[..., Any]]
    relative: float = 1e-6
    absolute: float = 1e-12

    def fault(self, answer: Any) -> str | None:
        if not callable(answer):
            return "This exercise wants the function itself: give its name, without brackets."
        cases = self.cases()

        def results(function: Callable[..., Any]) -> list[Array]:
            return [numbers(call(function, *copy.deepcopy(case))) for case in cases]

        def agreement(function: Callable[..., Any]) -> list[bool]:
            pairs = zip(given, results(function), strict=True)
            return [_close(a, b, self.relative, self.absolute) for a, b in pairs]

        given = results(answer)
        passed = agreement(self.value)
        if all(passed):
            return None
        for message, wrong in self.mistakes.items():
            if all(agreement(wrong)):
                return message
        first = passed.index(False)
        mine, right = given[first], results(self.value)[first]
        if mine.shape != right.shape:
            return f"The function should return {_shape(right)}, and returned {_shape(mine)}."
        with np.printoptions(threshold=6, edgeitems=2, precision=4):
            arguments = ", ".join(f"{value!s:.60}" for value in cases[first])
            return (
                f"It is right on {sum(passed)} of {len(passed)} inputs. "
                f"For ({arguments}) it should not return {mine}."
            )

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


def is_blank(answer: Any) -> bool:
    """Whether this is what an untouched sheet gives: `...`, None, or a collection of them."""
    if isinstance(answer, Mapping | list | tuple):
        return all(map(is_blank, answer.values() if isinstance(answer, Mapping) else answer))
    return answer is None or answer is ... or (isinstance(answer, str) and not answer.strip(" ."))


def call(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a student's function, turning its failures into feedback."""
    try:
        result = function(*arguments)
    except NotImplementedError:
        raise Blank from None
    except (Exception, SystemExit) as error:
        raise EpilabError(f"Your function raised {type(error).__name__}: {error!s:.300}") from None
    if is_blank(result):
        raise Blank
    return result


def numbers(answer: Any) -> Array:
    """An answer as an array of floats. One number, however it is wrapped, has no dimensions."""
    if isinstance(answer, str):
        answer = parse(answer, "your answer")
    try:
        if np.asarray(answer).dtype.kind in "bc":
            raise TypeError
        values = np.array(answer.tolist() if isinstance(answer, sp.MatrixBase) else answer, float)
    except (TypeError, ValueError, OverflowError):
        raise EpilabError(f"Expected real numbers here, not {answer!r:.80}.") from None
    if np.isnan(values).any():
        raise EpilabError("The answer holds NaN, or a value is missing.")
    return values.squeeze()


def named_numbers(answer: Any, *names: str) -> list[float]:
    """The values of an answer that is a dictionary with one number for each name."""
    if not isinstance(answer, Mapping) or set(answer) != set(names):
        raise EpilabError(f"Give a dictionary with {' and '.join(map(repr, names))}.")
    values = [numbers(answer[name]) for name in names]
    if any(value.ndim for value in values):
        raise EpilabError("Give one number for each.")
    return [float(value) for value in values]


def _close(given: Array, right: Array, relative: float, absolute: float) -> bool:
    return given.shape == right.shape and np.allclose(given, right, relative, absolute)


def _shape(values: Array) -> str:
    if values.ndim < 2:
        return f"{values.size} numbers" if values.ndim else "one number"
    return "an array of " + " by ".join(map(str, values.shape))


def _with_carets(text: str) -> str:
    return re.sub("[²³]", lambda match: f"^{unicodedata.digit(match[0])}", text)


def _plain(name: str) -> str:
    """One spelling for λ₂, λ2 and λ_2, and one for lambda2, lambda_2 and SymPy's lamda2."""
    name = unicodedata.normalize("NFKC", name).replace("_", "")
    return name.replace("amda", "ambda").replace("varepsilon", "eps").replace("epsilon", "eps")
