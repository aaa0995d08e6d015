"""The equations of the infected while they are rare: dx = A x dt + sum of B x d(noise)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from epilab.errors import EpilabError
from epilab.model import next_generation
from epilab.model.model import Model
from epilab.model.numeric import Array
from epilab.model.scenario import Scenario
from epilab.model.terms import Driver
from epilab.theory.dynamics import STEP, Dynamics, Mask, among, mean_flows, noise_of, probes


@dataclass(frozen=True)
class Linearised:
    """The matrix A, and for each active driver the matrix B of each of its terms.

    The last axis of each array runs over the states at which they were taken.
    """

    drift: Array
    noise: dict[Driver, Array]

    @property
    def noise_links(self) -> Array:
        """Where any B, in any state, is not zero."""
        links = np.zeros(self.drift.shape[:2])
        for matrices in self.noise.values():
            links += np.abs(matrices).sum(axis=(0, 3))
        return links

    @property
    def links(self) -> Array:
        """Where A or any B, in any state, is not zero."""
        return np.asarray(np.abs(self.drift).sum(axis=2) + self.noise_links)


def linearise(scenario: Scenario, states: Array, t: ArrayLike = 0.0) -> Linearised:
    """The matrices, with the uninfected compartments held at each column of `states`."""
    model, p = scenario.model, scenario.values
    drift = np.tensordot(*while_rare(model, mean_flows(scenario), states, p, t), 1)
    noise, first = {}, 0
    if scenario.drivers:
        moves, slopes = while_rare(model, noise_of(model), states, p, t, active_terms(scenario))
        for driver in model.drivers:
            own = slice(first, first := first + len(driver.terms))
            if driver in scenario.drivers:
                noise[driver] = moves.T[own, :, None, None] * slopes[own, None]
    return Linearised(drift, noise)


def while_rare(
    model: Model,
    terms: Dynamics,
    states: Array,
    p: Array,
    t: ArrayLike = 0.0,
    active: ArrayLike = True,
) -> tuple[Array, Array]:
    """The terms' signs in the infected compartments, and their slopes by those compartments."""
    rows = [model.compartments.index(name) for name in model.infected]
    moves = terms.moves[rows]
    units = np.eye(len(states))[:, rows]
    # All the infected at once, on a longer step, must give the sum of the slopes by each.
    slopes = terms.slopes(states, p, np.column_stack([units, 1e20 * units.sum(axis=1)]), t, STEP)
    slopes[~(moves.any(axis=0) & np.asarray(active))] = 0.0
    each, together = slopes[:, :-1], slopes[:, -1] / 1e20
    if not np.isfinite(slopes).all():
        raise EpilabError("The rates of the infected are not finite at the disease-free state.")
    scale = np.abs(each).sum(axis=1)
    bent = np.abs(each.sum(axis=1) - together) > 1e-6 * scale
    vanishing = scale <= 1e-2 * np.abs(together)  # as with I^1.5, whose slope is 0
    if (bent & ~vanishing).any():
        raise next_generation.not_linear()
    return moves, np.where(vanishing[:, None], 0.0, each)


def check_without_cases(
    model: Model, terms: Dynamics, start: Array, p: Array, active: ArrayLike = True
) -> None:
    """Refuse a term that moves the infected when there are none."""
    infected = among(model, model.infected)
    states = probes(np.where(infected, 0.0, start), np.ones_like(infected))
    times = np.geomspace(0.7, 700, states.shape[1])
    usual = np.abs(terms.sizes(states, p, times))
    acts = np.abs(terms.sizes(states * ~infected[:, None], p, times)) > 1e-9 * usual
    found = acts.any(axis=1) & terms.moves[infected].any(axis=0) & np.asarray(active)
    if found.any():
        raise next_generation.acts_without_cases(model, terms.terms[found.argmax()])


def check_noise(scenario: Scenario) -> None:
    """Refuse noise that moves the infected when there are none."""
    if scenario.drivers:
        model = scenario.model
        check_without_cases(
            model, noise_of(model), scenario.start, scenario.values, active_terms(scenario)
        )


def drag(scenario: Scenario, linear: Linearised, row: int) -> Array:
    """What noise takes from the growth of one compartment's logarithm, in each state.

    By Itô's formula it is b²/2 for white noise b x dB, and the integral of c - ln(1 + c) over the
    jump measure for jumps c x.
    """
    total = np.zeros(linear.drift.shape[-1])
    for driver, matrices in linear.noise.items():
        sizes = matrices[:, row, row]
        if driver.measure is None:
            total += sizes.sum(axis=0) ** 2 / 2
            continue
        law = scenario.jump_laws[driver]
        jumps = (sizes[:, :1] if (sizes == sizes[:, :1]).all() else sizes).T @ law.shapes
        if jumps.min() <= -1:
            raise EpilabError(
                f"At the disease-free state, {driver.terms[0].label} changes the infected by "
                f"{jumps.min():.3g} times their number. A relative jump must be above -1."
            )
        small = np.abs(jumps) < 1e-5  # where the subtraction would lose its digits
        total += np.where(small, jumps**2 * (0.5 - jumps / 3), jumps - np.log1p(jumps)) @ law.rates
    return total


def active_terms(scenario: Scenario) -> Mask:
    """For each term of the model's noise, whether it is switched on."""
    return np.array([d in scenario.drivers for d in scenario.model.drivers for _ in d.terms], bool)
