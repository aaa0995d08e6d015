"""Choosing the steps. They depend on the scenario alone, and never on the paths or the seed."""

import contextlib
import functools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epilab.errors import EpilabError
from epilab.model.model import Model
from epilab.model.numeric import Array
from epilab.model.positivity import levels
from epilab.model.scenario import Scenario
from epilab.simulation import compiler, drift_step, pulses, step_doubling, switching, wandering
from epilab.simulation.fastmath import LANES
from epilab.simulation.methods import Method
from epilab.simulation.noise_inputs import relative_sizes
from epilab.simulation.records import Integers, Program, TimeGrid
from epilab.simulation.wandering import RESPONSE

LEGS = 200
MAX_TRIAL_STEPS = 20_000_000
MAX_STEPS = 1e12
# A step h shifts a growth rate near the noisy threshold by about v (k h)^2 / 2, for a variance
# rate v and a turnover k. This bounds v k h^2, and so that shift as a share of k.
NOISE_TOLERANCE = 1e-3


def choose(
    scenario: Scenario, saved: Array, dt: float | None, method: Method, stay_rare: bool
) -> tuple[TimeGrid, Array]:
    """The steps, which land on every saved time and change of schedule, and some typical states."""
    model, switch_rate = scenario.model, switching.switching_rate(scenario)
    cells = pulses.cells(scenario)
    if dt is not None:
        return fixed(scenario, saved, dt, cells), typical_states(model, scenario.start[:, None])
    regimes = range(len(scenario.regimes.generator)) if scenario.regimes else [None]
    trials = [trial_run(scenario.at(regime=regime), saved, stay_rare, cells) for regime in regimes]
    edges, steps = trials[0][0], np.max([steps for _, steps, _ in trials], axis=0)
    typical = typical_states(model, np.hstack([states for _, _, states in trials]))
    if not (scenario.drivers or switch_rate or method.stability):  # the trial run says it all
        return _grid(edges, method.refinement * steps, saved), typical
    times, lengths, settings = np.tile(edges, len(trials)), np.diff(edges), scenario.settings
    timed = bool(pulses.timed(scenario))

    def by_leg(rates: Array) -> Array:
        """The largest of some rates at the typical states: near each leg, if t plays a part."""
        at_edges = rates.reshape(-1, len(edges)).max(axis=0, initial=0)
        if not timed:
            return np.full(len(lengths), at_edges.max())
        near = np.maximum(at_edges[:-1], at_edges[1:])
        return np.asarray(np.maximum(near, near @ lengths / scenario.t_end))

    turnovers = functools.reduce(np.maximum, (_turnovers(s, typical, times) for s in settings))
    variance = by_leg(
        functools.reduce(np.maximum, (_variance(s, typical, times) for s in settings))
    )
    # The step slows the response of the infected to any disturbance, by (k h)^2. A run without
    # noise cannot show that once it has come to rest, so with noise k h is bounded too.
    turnover, response = by_leg(turnovers), by_leg(turnovers[infected_rows(model)]) / RESPONSE
    pace = np.sqrt(np.maximum(turnover, variance / 10) * variance / NOISE_TOLERANCE)
    wander = by_leg(np.array([wandering.steps_per_time(s, typical, times) for s in settings]))
    if variance.any() or wander.any():
        pace = np.max([pace, response, wander], axis=0)
    if switch_rate:  # any leg may then hold a fresh transient
        pace = np.maximum(pace, 3 * response).clip(max(10 * switch_rate, steps.sum() / edges[-1]))
    needed = np.maximum(steps, lengths * pace)
    needed = np.maximum(method.refinement * needed, method.stability * lengths * turnover)
    return _grid(edges, needed, saved), typical


def fixed(scenario: Scenario, saved: Array, dt: float, cells: Array) -> TimeGrid:
    """Steps of at most dt, which are shorter only across those of `pulses.cells` that need it."""
    short = cells[:, cells[1] - cells[0] < pulses.PARTS * dt]
    edges = pulses.merge(np.union1d(saved, scenario.phases), pulses.cut(short))
    return _grid(edges, np.diff(edges) / dt, saved)


def trial_run(
    scenario: Scenario, saved: Array, stay_rare: bool = False, cells: Array | None = None
) -> tuple[Array, Integers, Array]:
    """A run without noise or regimes: the edges of its legs, their steps, and the states there."""
    model, parts = scenario.model, math.ceil(LEGS / (len(saved) - 1))
    inner = saved[:-1, None] + np.diff(saved)[:, None] * np.arange(parts) / parts
    sudden = pulses.cut(pulses.cells(scenario) if cells is None else cells)
    edges = pulses.merge(np.union1d(inner, [*scenario.phases, saved[-1]]), sudden)
    phases = np.searchsorted(scenario.phases, edges, "right") - 1
    constants = np.array([setting.values for setting in scenario.settings])
    numbers = (_ByValue(array) for array in (edges, phases, constants, scenario.start))
    corrected = drift_step.is_corrected(scenario)
    done, steps, states = _count_steps(model, corrected, stay_rare, *numbers)
    if done < len(steps):
        state = states[done, :-1]
        paces = np.abs(model.evaluator(model.drift)(state, constants[phases[done]], edges[done]))
        worst = np.argmax(np.nan_to_num(paces / np.where(state, np.abs(state), np.inf), nan=np.inf))
        raise EpilabError(
            f"Even without noise, the run blows up or changes too fast to follow between "
            f"t = {edges[done]:.4g} and {edges[done + 1]:.4g}, where "
            f"{model.compartments[worst]} changes fastest. Check the flows and their "
            "parameters, shorten t_end, or choose a step with dt."
        )
    return edges, steps, states[:, :-1].T


class _ByValue:
    """An array as a cache's key."""

    def __init__(self, array: NDArray[Any]) -> None:
        self.array, self.key = array, (array.shape, array.tobytes())

    def __hash__(self) -> int:
        return hash(self.key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _ByValue) and self.key == other.key


@functools.lru_cache(maxsize=8)
def _count_steps(
    model: Model, corrected: bool, stay_rare: bool, *numbers: _ByValue
) -> tuple[int, Integers, Array]:
    """The legs done, their steps and their states. Runs that differ only in noise share them.

    `numbers` are the edges, their phases, the settings' parameters and the start.
    """
    edges, phases, constants, start = (each.array for each in numbers)
    infected = infected_rows(model)
    drift = compiler.address_of(drift_step.generate, model, False, corrected)
    program = Program(drift, 0, infected[:0], constants, False, infected, stay_rare)
    steps = np.ones(len(edges) - 1, dtype=np.int64)
    states = np.zeros((len(edges), len(start) + 1))
    states[0, :-1] = start
    work = np.zeros((3, states.shape[1], LANES))
    arguments = (program, edges, phases, steps, states, work, MAX_TRIAL_STEPS)
    done = compiler.compiled_loop(step_doubling, "count_steps", arguments)(*arguments)
    steps.flags.writeable = states.flags.writeable = False
    return done, steps, states


def infected_rows(model: Model) -> Integers:
    """Where the infected stand among the compartments."""
    return np.array([model.compartments.index(name) for name in model.infected], dtype=np.int64)


def typical_states(model: Model, states: Array) -> Array:
    """States, a column each, lifted clear of zero so that sizes for each head make sense."""
    peaks = np.abs(states).max(axis=1, keepdims=True)
    lifted = np.maximum(states, 1e-3 * np.where(peaks > 0, peaks, 1e-3 * (peaks.max() or 1.0)))
    for row in map(model.compartments.index, levels(model)):  # these keep their sign and scale
        least = 1e-3 * (peaks[row, 0] or 1e-3)
        lifted[row] = np.where(np.abs(states[row]) > least, states[row], least)
    return lifted


def _grid(edges: Array, steps: Array, saved: Array) -> TimeGrid:
    if not steps.sum() <= MAX_STEPS:
        raise EpilabError(
            f"The run needs {steps.sum():.3g} steps, and the limit is {MAX_STEPS:g}. "
            "Shorten t_end, weaken the noise or choose a larger dt."
        )
    whole = np.maximum(np.ceil(steps * (1 - 1e-9)), 1).astype(np.int64)
    return TimeGrid(edges, whole, np.searchsorted(saved, edges[1:]), saved)


def _turnovers(scenario: Scenario, states: Array, times: Array) -> Array:
    """The rate at which each compartment drains in each state, for each head."""
    model = scenario.model
    rates = model.evaluator(flow.size for flow in model.transfers)(states, scenario.values, times)
    drains = np.zeros_like(states)
    for flow, rate in zip(model.transfers, rates, strict=True):
        if flow.source and flow.vanishes_with(flow.source):
            drains[model.compartments.index(flow.source)] += np.abs(np.nan_to_num(rate))
    return np.asarray(drains / np.abs(states))


def _variance(scenario: Scenario, states: Array, times: Array) -> Array:
    """The rate at which noise adds variance to each compartment's logarithm, in each state."""
    if scenario.white_noise and not scenario.jumps:  # so that runs with and without jumps pair up
        with contextlib.suppress(EpilabError):
            scenario = scenario.replace(jumps=True)
    totals, timed = np.zeros_like(states), pulses.timed(scenario)
    for driver in scenario.drivers:
        squares = relative_sizes(scenario, driver, states, times) ** 2
        if not timed:
            squares = squares.max(axis=1, keepdims=True)
        if driver.measure:
            law = scenario.jump_laws[driver]
            squares *= (law.shapes**2 @ law.rates)[:, None]
        for term, square in zip(driver.terms, squares, strict=True):
            for end, _ in term.ends:
                totals[scenario.model.compartments.index(end)] += square
    return totals
