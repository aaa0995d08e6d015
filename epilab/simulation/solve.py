"""The differential equations without noise, by SciPy."""

import contextlib
import itertools
import math
import warnings

import numpy as np

from epilab.errors import EpilabError, whole
from epilab.model.next_generation import entries
from epilab.model.numeric import Array
from epilab.model.positivity import levels, never_filled, signed
from epilab.model.scenario import Scenario, as_scenario
from epilab.simulation import diagnosis, pulses
from epilab.simulation.ensemble import Ensemble, saved_times

_MAX_EVALUATIONS = 500_000
_NEGLIGIBLE = math.log(1e-150)
_OVERSHOOT = 20.0


def solve(scenario: Scenario, points: int = 201) -> Ensemble:
    """Solve the scenario's differential equations, with the noise left out.

    The result is like that of `simulate`, with one path: `el.solve(scenario)["I"][0]`.
    """
    scenario = as_scenario(scenario).without_noise()
    if scenario.regimes:
        raise EpilabError(
            "Switching regimes are random, so use el.simulate. To solve with the parameters' "
            "long-run means, use scenario.replace(regimes=None)."
        )
    saved = saved_times(scenario, 1, whole(points, "points", 2))
    diagnosis.warn_unless_positive(scenario)
    # A strain that has fallen far behind another may come back, so its small share must be right.
    # The solver can stall on so wide a range of sizes, and then gets a narrower one.
    if len({flow.target for flow in entries(scenario.model)}) > 1:
        with contextlib.suppress(EpilabError):
            return _solve(scenario, saved, 1e-60, _MAX_EVALUATIONS // 10)
    return _solve(scenario, saved, 1e-14, _MAX_EVALUATIONS)


def _solve(scenario: Scenario, saved: Array, least: float, budget: int) -> Ensemble:
    """Follow each share of the infected down to `least`, within a budget of evaluations."""
    from scipy.integrate import solve_ivp

    model, start = scenario.model, scenario.start
    drift = model.evaluator(model.drift)
    # The infected are solved for as shares and the logarithm of their total, so that a trough
    # between two waves keeps its depth however deep it is.
    infected = np.isin(model.compartments, model.infected)
    unsafe = signed(model, model.drivers)
    free = unsafe if start.min() < 0 else signed(model, ())
    infected &= start[infected].sum() > 0 and not free & set(model.infected)
    counts = ~np.isin(model.compartments, list(unsafe))
    # What is absent stays absent. The solver's rounding would otherwise start an epidemic.
    absent = never_filled(model, frozenset(k for k, x in scenario.initial.items() if x == 0))
    present = np.array([name not in absent for name in model.compartments])
    cells = pulses.cells(scenario)
    budget += 100 * cells.shape[1]
    total = start[infected].sum() or 1.0
    evaluations, last_log = 0, math.log(total)

    def slope(t: float, y: Array, values: Array) -> Array:
        nonlocal evaluations, last_log
        evaluations += 1
        # While the infected are rare the steps grow long, and a trial one can overshoot past any
        # float. Held short of that, it is still far enough off to be rejected.
        last_log = min(y[-1], max(last_log, math.log(size)) + _OVERSHOOT)
        scale = np.exp(max(last_log, _NEGLIGIBLE))
        state = np.where(infected, y[:-1] * scale, y[:-1]) * present
        change = drift(state, values, t)
        if not np.isfinite(change).all():  # a trial step may pass zero, where sqrt has no value
            change = drift(np.where(counts, np.maximum(state, 0.0), state), values, t)
        if evaluations > budget or not np.isfinite(change).all():
            name = model.compartments[np.argmax(np.nan_to_num(np.abs(change), nan=np.inf))]
            raise EpilabError(
                f"The solution blows up, or changes too fast to follow, in {name} near "
                f"t = {t:.4g}. Check the flows and their parameters, or shorten t_end."
            )
        growth = change[infected].sum() / state[infected].sum() if infected.any() else 0.0
        return np.append(np.where(infected, change / scale - growth * y[:-1], change), growth)

    y = np.append(np.where(infected, start / total, start), math.log(total))
    pieces = [y[:, None]]
    size = np.abs(start).max() or 1.0
    scales = np.where(np.isin(model.compartments, list(levels(model))), 1e-14, 1e-20 * size)
    for begin, end, longest in _spans(scenario, cells):
        setting = scenario.settings[np.searchsorted(scenario.phases, begin, "right") - 1]
        # Rounding in t blurs a narrow pulse, and no step could meet a tolerance finer than that.
        blur = 1e-16 * end / longest if cells.size else 0.0
        times = saved[(saved > begin) & (saved <= end)]
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            result = solve_ivp(
                slope,
                (begin, end),
                y,
                method="LSODA",
                t_eval=np.union1d(times, [end]),
                args=(setting.values,),
                rtol=1e-10 + blur,
                atol=np.append(np.where(infected, least + blur, scales + blur * size / 100), 1e-10),
                max_step=longest,
            )
        if not result.success:
            reached = result.t[-1] if len(result.t) else begin
            raise EpilabError(f"The solution blows up after t = {reached:.4g}: {result.message}")
        y = result.y[:, -1]
        pieces.append(result.y[:, : len(times)])
    solution = np.hstack(pieces)
    states, logs = np.where(present[:, None], solution[:-1], 0.0), solution[-1]
    log_scales = np.minimum(logs - _NEGLIGIBLE, 0.0)
    states[infected] *= np.exp(logs - log_scales)
    only_rounding = counts[:, None] & (states < 0) & (states > -1e-12 * size)
    states[only_rounding] = 0.0
    states[:, 0], log_scales[0] = start, 0.0
    return Ensemble(
        scenario, saved, states[:, None], log_scales[None], method="solve", steps=evaluations
    )


def _spans(scenario: Scenario, cells: Array) -> list[tuple[float, float, float]]:
    """Stretches of time within one phase, each with the longest step that misses no pulse."""
    edges = pulses.merge(np.array([*scenario.phases, scenario.t_end]), pulses.cut(cells, 1))
    usual = scenario.t_end / (2 * pulses.CELLS) if scenario.model.seasonal else np.inf
    spans: list[tuple[float, float, float]] = []
    for begin, end in itertools.pairwise(edges):
        longest = min(end - begin, usual) if cells.size else usual
        alike = spans and np.floor(np.log(longest)) == np.floor(np.log(spans[-1][2]))
        if alike and begin not in scenario.phases:
            first, _, before = spans.pop()
            spans.append((first, end, min(before, longest)))
        else:
            spans.append((begin, end, longest))
    return spans
