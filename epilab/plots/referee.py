"""A referee's report, with the claimed boundary drawn against the true one."""

import contextlib
import html
import itertools
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import numpy as np

from epilab.errors import EpilabError
from epilab.model.numeric import Array
from epilab.model.scenario import Scenario
from epilab.plots import style
from epilab.plots.panel import Axis, Line, Mark, Panel, Points, Rule
from epilab.theory.critical import is_wide, spaced, with_values
from epilab.theory.referee import Formula, Report, Trial, read_claim, search, with_progress

_GROWS, _DIES = style.colour("I"), style.colour("S")


def referee(
    scenario: Scenario,
    formula: Formula,
    ranges: Mapping[str, Sequence[float]],
    *,
    seed: int = 0,
    progress: bool = True,
) -> "DrawnReport":
    """Test the claim that a rare infection dies out exactly when `formula` is below 1.

    scenario: gives the model, and every value that is not varied.
    formula: an expression in the parameters, or a function of a scenario. In an expression, a
        compartment stands for its size at the disease-free state.
    ranges: the parameters to vary, as {"beta": (low, high)}. The first two are drawn.
    seed: fixes the search. progress: whether a long search shows a progress bar.

    `.missed_outbreak` is a scenario in which the formula is below 1 and yet a rare infection grows,
    and `.false_alarm` is the reverse. Each is None if none was found, which is no proof. `.verdict`
    is "exact", "only sufficient" or "false", or "untested" if the formula never crosses 1. A
    simulated counterexample must stand by four standard errors on a fresh seed.

    >>> sis = el.Model(["S -> I: b*S*I", "I -> S: 0.2*I"], {}, ["I"], [el.WhiteNoise({"I": "s*I"})])
    >>> town = el.Scenario(sis, {"b": 0.5, "s": 0.4}, {"S": 1})
    >>> el.referee(town, "b/0.2", {"b": (0, 1), "s": (0, 1)}).verdict
    'only sufficient'
    """
    return DrawnReport(**vars(search(read_claim(scenario, formula, ranges, seed), progress)))


class DrawnReport(Report):
    """A report that shows its words and its picture as the last expression of a cell."""

    @cached_property
    def panels(self) -> tuple[Panel, Panel]:
        """The two boundaries, and every trial."""
        return (_boundaries if len(self.claim.ranges) > 1 else _along_one)(self), _trials(self)

    def _repr_html_(self) -> str:
        from epilab.plots.render import figure_of

        first, *others = map(html.escape, self.sentences())
        words = "".join(f"<p>{line}</p>" for line in [f"<b>{first}</b>", *others])
        return words + figure_of(self.panels, height=3.6).as_html()


def _axis(report: Report, name: str) -> Axis:
    low, high = report.claim.ranges[name]
    return Axis(style.label(report.claim.scenario.model, name), low, high, log=is_wide(low, high))


def _rate_axis(report: Report) -> Axis:
    rates = [trial.rate.value for trial in report.trials]
    label = f"invasion rate ({style.per_time(report.claim.scenario.model)})"
    return Axis(label, min(*rates, 0), max(*rates, 0))


def _value(trial: Trial, name: str) -> float:
    return float({**trial.scenario.params, **trial.scenario.initial}[name])


def _dots(
    report: Report, place: Callable[[Trial], tuple[float, float]], trials: Sequence[Trial]
) -> list[Mark]:
    """The trials by their fate, with a ring round each counterexample."""
    marks: list[Mark] = []
    for words, colour, sign in ("grows", _GROWS, 1), ("dies out", _DIES, -1):
        x, y = np.array([place(t) for t in trials if sign * t.rate.value > 0]).reshape(-1, 2).T
        marks.append(Points(x, y, colour=colour, alpha=0.6, legend=f"a rare infection {words}"))
    for words, colour, trial in (
        ("missed outbreak", _GROWS, report.missed),
        ("false alarm", _DIES, report.alarm),
    ):
        if trial in trials or (trial and any(t.scenario == trial.scenario for t in trials)):
            x, y = np.array([place(trial)]).T
            marks.append(Points(x, y, colour=colour, size=9, hollow=True, legend=words))
    return marks


def _trials(report: Report) -> Panel:
    claimed = np.array([trial.claimed for trial in report.trials])
    known = claimed[np.isfinite(claimed)]
    low, high = known.min(initial=1), known.max(initial=1)
    log = low >= 0 and high > 30 * max(low, 0.1)
    low = max(low, 1e-3) if log else low
    marks = (
        Rule("x", 1, colour=style.INK, dash="dashed", width=1.6, legend="claimed: formula = 1"),
        Rule("y", 0, colour=style.INK, width=1.8, legend="true: invasion rate = 0"),
        *_dots(
            report, lambda t: (float(np.clip(t.claimed, low, high)), t.rate.value), report.trials
        ),
    )
    across = Axis("the formula's value", low, high, log=log)
    words = "each trial's invasion rate against the formula; an exact one leaves two quarters empty"
    return Panel("Every scenario that was tried", across, _rate_axis(report), marks, words)


def _along_one(report: Report) -> Panel:
    [name] = report.claim.ranges
    trials = sorted(report.trials, key=lambda trial: _value(trial, name))
    marks: list[Mark] = []
    for a, b in itertools.pairwise(trials):
        ends = np.array([_value(a, name), _value(b, name)])
        if (a.claimed < 1) != (b.claimed < 1):
            marks.append(
                Rule(
                    "x",
                    ends.mean(),
                    colour=style.INK,
                    dash="dashed",
                    width=1.6,
                    legend="claimed: formula = 1",
                )
            )
    marks.append(Rule("y", 0, colour=style.INK, width=1.8, legend="true: invasion rate = 0"))
    marks += _dots(report, lambda t: (_value(t, name), t.rate.value), trials)
    words = f"the invasion rate against {name}, and where the formula crosses 1"
    return Panel(
        "Claimed and true threshold", _axis(report, name), _rate_axis(report), tuple(marks), words
    )


def _boundaries(report: Report) -> Panel:
    """Both boundaries over the first two ranges, in the plane of a counterexample if there is one."""
    from contourpy import contour_generator

    claim, (x, y, *others) = report.claim, report.claim.ranges
    shown = report.missed or report.alarm
    base = shown.scenario if shown else claim.scenario

    def boundary(count: int, height: Callable[[Scenario], float], **look: object) -> list[Mark]:
        xs, ys = (spaced(*claim.ranges[name], np.linspace(0, 1, count)) for name in (x, y))
        heights: Array = np.full((count, count), np.nan)
        for row, column in with_progress([*np.ndindex(count, count)], "Drawing", True):
            with contextlib.suppress(EpilabError):
                heights[row, column] = height(with_values(base, {x: xs[column], y: ys[row]}))
        lines = contour_generator(
            xs, ys, np.ma.masked_invalid(heights), line_type="Separate"
        ).lines(0)
        return [Line(*np.transpose(line), colour=style.INK, **look) for line in lines]  # type: ignore[arg-type]

    simulated = any(trial.rate.stderr for trial in report.trials)
    in_plane = [shown] if others and shown else [] if others else report.trials
    marks = (
        *boundary(
            6 if simulated else 13,
            lambda s: claim.trial(s).rate.value,
            width=1.8,
            legend="true: invasion rate = 0",
        ),
        *boundary(
            13,
            lambda s: claim.value(s) - 1,
            width=1.6,
            dash="dashed",
            legend="claimed: formula = 1",
        ),
        *_dots(report, lambda t: (_value(t, x), _value(t, y)), in_plane),
    )
    values = {**base.params, **base.initial}
    held = ", ".join(f"{name} = {style.number(values[name])}" for name in others[:2])
    title = f"The boundaries at {held}" if held else "Claimed and true boundary"
    words = f"where the formula is 1 and where the invasion rate is 0, over {x} and {y}"
    return Panel(title, _axis(report, x), _axis(report, y), marks, words)
