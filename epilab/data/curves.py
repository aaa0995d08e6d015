"""What a model without noise predicts for a series of counts, for many parameter sets at once."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy as sp

from epilab.data.spans import DAYS_IN
from epilab.data.timing import Span, timing_of
from epilab.errors import EpilabError, unknown
from epilab.model.model import Model
from epilab.model.numeric import Array
from epilab.model.pairing import Ends, pair
from epilab.model.scenario import Scenario
from epilab.model.system import as_text
from epilab.model.terms import Term, read_ends, read_shorthands
from epilab.simulation import batch

REPORTING = "reporting"
_TOLERANCE = 1e-3
_MOST_STEPS = 1024  # in a tick, which is a day unless the series is finer or very long
_MOST_TICKS = 10_000


class Curves:
    """The expected value of each count: what passes in its span, or the size at its time.

    Each is multiplied by `reporting`, or by the value of that name if the model has no such name.
    """

    def __init__(
        self,
        scenario: Scenario,
        observe: str,
        counts: Any,
        span: Span = None,
        start: Any = None,
        reporting: float = 1,
    ) -> None:
        model, self.rows, self.is_flow = _observed(scenario.model.replace(noise=[]), observe)
        self.timing = timing = timing_of(counts, scenario.model, self.is_flow, span, start)
        self.reporting, self.steps = reporting, 4
        self._saved = np.unique(np.r_[0, timing.starts, timing.ends])
        if len(self._saved) == 1:
            self._saved = np.array([0.0, 1.0])
        self._starts, self._ends = np.searchsorted(self._saved, [timing.starts, timing.ends])
        tick = min(1 / DAYS_IN[timing.unit], float(np.median(np.diff(self._saved))))
        self._tick = max(tick, self._saved[-1] / _MOST_TICKS)
        self.scenario = scenario.replace(model=model, t_end=self._saved[-1])

    def is_reporting(self, name: str) -> bool:
        """Whether a name stands for the reporting probability, and not for one of the model's."""
        return name == REPORTING and name not in {**self.scenario.params, **self.scenario.initial}

    def __call__(self, values: Mapping[str, Array], steps: int | None = None) -> Array:
        """A row of counts for each entry of `values`, which are parameters or starts by name."""
        own = {name: value for name, value in values.items() if not self.is_reporting(name)}
        share = values[REPORTING][:, None] if len(own) < len(values) else self.reporting
        dt = self._tick / (steps or self.steps)
        with np.errstate(invalid="ignore", over="ignore"):
            sizes = batch.solve_many(self.scenario, own, self._saved, dt)[self.rows].sum(axis=0)
            before = sizes[:, self._starts] if self.is_flow else 0
            return np.asarray(share * (sizes[:, self._ends] - before))

    def sharpen(self, values: Mapping[str, Array]) -> bool:
        """Halve the step until the counts stand still at these values. Says whether it had to."""
        before = self.steps
        while self.steps < _MOST_STEPS:
            coarse, fine = self(values), self(values, 2 * self.steps)
            if np.allclose(coarse, fine, rtol=_TOLERANCE, atol=1e-5 * np.abs(fine).max()):
                break
            self.steps *= 2
        return self.steps > before


def _observed(model: Model, observe: str) -> tuple[Model, list[int], bool]:
    """A model in which some rows add up to what is observed, those rows, and whether it flows."""
    parts = [part.strip() for part in str(observe).split("+")]
    if len({read_ends(part) or part for part in parts}) < len(parts):
        raise EpilabError(f"{observe!r} names the same thing twice.")
    rates, rows = [], []
    for part in parts:
        if (ends := read_ends(part)) and (found := _rates(model, ends)):
            rates += found
        elif part in model.compartments:
            rows.append(model.compartments.index(part))
        else:
            names = dict.fromkeys([*(flow.name for flow in model.transfers), *model.compartments])
            raise unknown("flow or compartment", part, names)
    if rows and rates:
        raise EpilabError(
            f"{observe!r} adds a flow, which is counted over a span, to a compartment, which is "
            "counted at a time. Add flows only, or compartments only."
        )
    if rows:
        return model, rows, False
    # A compartment of our own keeps the count.
    tally = "_".join(["count", *model.compartments, *model.parameters, *model.define])
    # The tally may pair with a net rate. That changes no equation, but may rename an infection.
    counting = (f"-> {tally}: {as_text(rate)}" for rate in rates)
    model = model.replace(flows=[*model.flows, *counting], infections=())
    return model, [model.compartments.index(tally)], True


def _rates(model: Model, ends: Ends) -> list[sp.Expr]:
    """The rates of the flows with these ends, however the model was typed."""

    def paired(flows: list[Term]) -> dict[Ends, sp.Expr]:
        rates = [(end, sign * flow.written) for flow in flows for end, sign in flow.ends]
        return pair(rates, model.compartments, read_shorthands(model.define), model.infected)

    found = [flow.written for flow in model.transfers if (flow.source, flow.target) == ends]
    lone = [flow for flow in model.transfers if len(flow.ends) == 1]
    if all(ends):  # it may have been typed as one flow out and another in
        return found or [rate for other, rate in paired(lone).items() if other == ends]
    for flow in lone:
        name = flow.ends[0][0]
        parts = paired([flow]) if name in ends else {}
        if len(parts) > 1 and parts[name, None].has(sp.Symbol(name)):
            raise EpilabError(
                f"Nothing can be counted from {flow.label}, which is a net rate. Write it as two "
                f"flows, '-> {name}' for the arrivals and '{name} ->' for the departures."
            )
    return found
