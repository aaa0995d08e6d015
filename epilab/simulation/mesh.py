"""Choosing the steps. They depend on the scenario alone, and never on the paths or the seed."""

import contextlib
import functools
import math

import numpy as np

from epilab.errors import EpilabError
from epilab.model.model import Model
from epilab.model.numeric import Array
from epilab.model.positivity import levels
from epilab.model.scenario import Scenario
from epilab.simulation import compiler, drift_step, pilot, pulses, timeline, wandering
from epilab.simulation.channels import relative_sizes
from epilab.simulation.fastmath import LANES
from epilab.simulation.records import Integers, Mesh, Program
from epilab.simulation.wandering import RESPONSE

LEGS = 200
PILOT_STEPS = 20_000_000
MAX_STEPS = 1e12
# A step h shifts a growth rate near the noisy threshold by about v (k h)^2 / 2, for a variance
# rate v and a turnover k. This bounds v k h^2, and so that shift as a share of k.
NOISE_TOLERANCE = 1e-3


def choose(
    scenario: Scenario, saved: Array, dt: float | None, euler: bool, stay_rare: bool
) -> tuple[Mesh, Array]:
    """The steps, which land on every saved time and change of schedule, and some typical states."""
    model, switching = scenario.model, timeline.switching_rate(scenario)
    cells = pulses.cells(scenario)
    if dt is not None:
        return fixed(scenario, saved, dt, cells), typical_states(model, scenario.start[:, None])
    regimes = range(len(scenario.regimes.generator)) if scenario.regimes else [None]
    trials = [trial(scenario.at(regime=regime), saved, stay_rare, cells) for regime in regimes]
    edges, steps = trials[0][0], np.max([steps for _, steps, _ in trials], axis=0)
    typical = typical_states(model, np.hstack([states for _, _, states in trials]))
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
    wander = by_leg(np.array([wandering.pace(s, typical, times) for s in settings]))
    if variance.any() or wander.any():
        pace = np.max([pace, response, wander], axis=0)
    if switching:  # any leg may then hold a fresh transient
        pace = np.maximum(pace, 3 * response).clip(max(10 * switching, steps.sum() / edges[-1]))
    needed = np.maximum(steps, lengths * pace)
    if euler:  # first order, and unstable for a step above 2 / turnover
        needed = np.maximum(4 * needed, lengths * 2 * turnover)
    return _mesh(edges, needed, saved), typical


def fixed(scenario: Scenario, saved: Array, dt: float, cells: Array) -> Mesh:
    """Steps of at most dt, which are shorter only across those of `pulses.cells` that need it."""
    short = cells[:, cells[1] - cells[0] < pulses.PARTS * dt]
    edges = pulses.merge(np.union1d(saved, scenario.phases), pulses.cut(short))
    return _mesh(edges, np.diff(edges) / dt, saved)


def trial(
    scenario: Scenario, saved: Array, stay_rare: bool = False, cells: Array | None = None
) -> tuple[Array, Integers, Array]:
    """A run without noise or regimes: the edges of its legs, their steps, and the states there."""
    model, parts = scenario.model, math.ceil(LEGS / (len(saved) - 1))
    inner = saved[:-1, None] + np.diff(saved)[:, None] * np.arange(parts) / parts
    sudden = pulses.cut(pulses.cells(scenario) if cells is None else cells)
    edges = pulses.merge(np.union1d(inner, [*scenario.phases, saved[-1]]), sudden)
    phases = np.searchsorted(scenario.phases, edges, "right") - 1
    constants = np.array([setting.values for setting in scenario.settings])
    corrected, infected = drift_step.is_corrected(scenario), infected_rows(model)
    drift = compiler.address_of(drift_step.generate, model, False, corrected)
    program = Program(drift, 0, infected[:0], constants, False, infected, stay_rare)
    steps = np.ones(len(edges) - 1, dtype=np.int64)
    states = np.zeros((len(edges), len(scenario.start) + 1))
    states[0, :-1] = scenario.start
    work = np.zeros((3, states.shape[1], LANES))
    arguments = (program, edges, phases, steps, states, work, PILOT_STEPS)
    done = compiler.native(pilot, "survey", arguments)(*arguments)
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


def _mesh(edges: Array, steps: Array, saved: Array) -> Mesh:
    if not steps.sum() <= MAX_STEPS:
        raise EpilabError(
            f"The run needs {steps.sum():.3g} steps, and the limit is {MAX_STEPS:g}. "
            "Shorten t_end, weaken the noise or choose a larger dt."
        )
    whole = np.maximum(np.ceil(steps * (1 - 1e-9)), 1).astype(np.int64)
    return Mesh(edges, whole, np.searchsorted(saved, edges[1:]), saved)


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
