"""Whether a scenario's numbers make sense in its model."""

import numpy as np
import sympy as sp

from epilab.errors import EpilabError
from epilab.model.declaration import Declaration
from epilab.model.numeric import Array
from epilab.model.positivity import apart, is_net, levels, reverses, signed
from epilab.model.scenario_like import ScenarioLike
from epilab.model.terms import Term


def check(scenario: ScenarioLike) -> None:
    """Refuse negative flows, sizes that are not finite, and jumps that take everybody."""
    start = scenario.start
    inside = np.where(start != 0, start, 1e-6 * (np.abs(start).max() or 1.0))  # not quite empty
    inside[np.isin(scenario.model.compartments, list(levels(scenario.model))) & (start == 0)] = 1e-9
    _check_flows(scenario, inside)
    _check_noise(scenario, inside)


def _check_flows(scenario: ScenarioLike, inside: Array) -> None:
    flows = scenario.model.transfers
    rates = scenario.model.evaluator(flow.size for flow in flows)
    # A rate such as r*S*(1 - S/K) may be negative in places, but not everywhere.
    states = np.column_stack([inside, 1e-6 * inside])[..., None]
    times = np.linspace(0, scenario.t_end, 7)
    for flow, rate in zip(flows, rates(states, scenario.values, times), strict=True):
        if not np.isfinite(rate[0, 0]):
            raise EpilabError(
                f"At the start, {flow.label} is not finite{_given(scenario, flow.size)}."
            )
        if rate.max() < 0 and not _runs_both_ways(scenario.model, flow):
            raise EpilabError(
                f"The rate of {flow.label} is negative{_given(scenario, flow.size)}. "
                "A flow runs one way only."
            )


def _runs_both_ways(model: Declaration, flow: Term) -> bool:
    """Whether it is a balance, pulls a variable back to a mean, or follows one below zero."""
    ends = {end for end, _ in flow.ends}
    reverts = ends <= apart(model) and any(
        flow.size.has(sp.Symbol(end)) and not flow.vanishes_with(end) for end in ends
    )
    free = signed(model, model.drivers)
    return reverts or is_net(flow) or ends <= levels(model) or reverses(flow, free)


def _check_noise(scenario: ScenarioLike, inside: Array) -> None:
    for driver in scenario.drivers:
        sizes = scenario.model.evaluator(t.size for t in driver.terms)(inside, scenario.values)
        for term, size in zip(driver.terms, sizes, strict=True):
            if not np.isfinite(size):
                raise EpilabError(
                    f"At the start, {term.label} is not finite{_given(scenario, term.size)}."
                )
        if driver.measure is None:
            continue
        shapes = scenario.jump_laws[driver].shapes
        for name, people in zip(scenario.model.compartments, inside, strict=True):
            hits = [
                (term, sign * size * shape / people)
                for term, size, shape in zip(driver.terms, sizes, shapes, strict=True)
                for end, sign in term.ends
                if end == name and term.vanishes_with(name) and name not in levels(scenario.model)
            ]
            worst = np.min(sum(relative for _, relative in hits))
            if worst <= -1 + 1e-15:
                term = hits[0][0]
                raise EpilabError(
                    f"In {term.label}: a jump can change {name} by {worst:.3g} times its size"
                    f"{_given(scenario, term.size * term.shape)}. A relative jump must be above -1."
                )


def _given(scenario: ScenarioLike, expr: sp.Expr) -> str:
    used = {str(symbol) for symbol in expr.free_symbols}
    values = [f"{name} = {value:g}" for name, value in scenario.params.items() if name in used]
    return f" with {', '.join(values)}" if values else ""
