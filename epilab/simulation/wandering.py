"""How short a step must be for variables that noise moves far from the run without noise."""

import functools
import itertools

import numpy as np
import sympy as sp

from epilab.model.model import Model
from epilab.model.numeric import Array
from epilab.model.positivity import apart
from epilab.model.scenario import Scenario
from epilab.model.terms import Driver

RESTORING = 0.08  # the step times a restoring rate: a stationary variance is then right to 0.3%
RESPONSE = 0.15  # the step times the fastest rate of the whole system
SPREAD = 0.1  # the variance that a step adds to the logarithm of a variable that stays positive
REACH = 2.5  # standard deviations
_SAMPLES = 4096  # the states examined, times the number of compartments


@functools.lru_cache(maxsize=128)
def wandering_rows(model: Model, drivers: tuple[Driver, ...]) -> tuple[int, ...]:
    """The rows that some flow depends on, and that have additive noise or are noisy and apart."""
    noisy = {
        end
        for driver in drivers
        for term in driver.terms
        for end, _ in term.ends
        if end in apart(model) or not term.vanishes_with(end)
    }
    return tuple(
        row
        for row, name in enumerate(model.compartments)
        if name in noisy and any(flow.size.has(sp.Symbol(name)) for flow in model.transfers)
    )


def steps_per_time(scenario: Scenario, states: Array, times: Array) -> Array:
    """The steps needed in a unit of time, at each of these states of a run without noise."""
    model, rows = scenario.model, list(wandering_rows(scenario.model, scenario.drivers))
    if not rows:
        return np.zeros(len(times))
    variances = _variances(scenario, states, times)[rows]
    restoring = -np.diagonal(_jacobians(scenario, states, times), axis1=1, axis2=2).T[rows]
    # The variance built up, which a restoring rate k holds to that of the last 1 / 2k.
    spreads, order = np.zeros_like(variances), np.argsort(times, kind="stable")
    for before, now in itertools.pairwise(order):
        gap = times[now] - times[before]
        fading = np.maximum(2 * restoring[:, now] * gap, 1e-12)
        added = variances[:, now] * gap * -np.expm1(-fading) / fading
        spreads[:, now] = spreads[:, before] * np.exp(-fading) + added
    terms = [term for driver in scenario.drivers for term in driver.terms]
    added = [end for term in terms for end, _ in term.ends if not term.vanishes_with(end)]
    positive = ~np.isin(model.compartments, added)[rows, None]
    needed = np.abs(restoring).max(axis=0) / RESTORING
    every = -(-len(times) * len(states) // _SAMPLES)
    for side in (1, -1):
        moved = states.copy()
        moved[rows] += side * REACH * np.sqrt(spreads)
        least = states[rows] * np.exp(-REACH * np.sqrt(spreads) / np.abs(states[rows])).clip(0.1)
        moved[rows] = np.where(positive, np.maximum(moved[rows], least), moved[rows])
        relative = (
            _variances(scenario, moved, times)[rows] / np.where(positive, moved[rows], np.inf) ** 2
        )
        needed = np.maximum(needed, relative.max(axis=0) / SPREAD)
        matrices = _jacobians(scenario, moved[:, ::every], times[::every])
        fastest = np.abs(np.linalg.eigvals(matrices)).max(axis=1).repeat(every)[: len(times)]
        own = np.abs(np.diagonal(matrices, axis1=1, axis2=2))[:, rows].max(axis=1)
        own = own.repeat(every)[: len(times)]
        needed = np.max([needed, fastest / RESPONSE, own / RESTORING], axis=0)
    return np.asarray(needed)


def _variances(scenario: Scenario, states: Array, times: Array) -> Array:
    """The rate at which noise adds variance to each compartment."""
    model, totals = scenario.model, np.zeros_like(states)
    for driver in scenario.drivers:
        sizes = model.evaluator(term.size for term in driver.terms)(states, scenario.values, times)
        squares = np.nan_to_num(sizes) ** 2
        if driver.measure:
            law = scenario.jump_laws[driver]
            squares *= (law.shapes**2 @ law.rates)[:, None]
        for term, square in zip(driver.terms, squares, strict=True):
            for end, _ in term.ends:
                totals[model.compartments.index(end)] += square
    return totals


def _jacobians(scenario: Scenario, states: Array, times: Array) -> Array:
    """The drift's Jacobian at each state, by differences, with 0 for what is not finite."""
    drift = scenario.model.evaluator(scenario.model.drift)
    nudges = 1e-5 * np.abs(states)
    moved = states[:, None] + np.eye(len(states))[:, :, None] * nudges
    with np.errstate(all="ignore"):
        change = drift(moved, scenario.values, times)
        change -= drift(states, scenario.values, times)[:, None]
        return np.nan_to_num(change / nudges, posinf=0, neginf=0).transpose(2, 0, 1)
