"""Whether noise on the uninfected changes the growth of a rare infection."""

import functools

import numpy as np

from epilab.errors import EpilabError
from epilab.model.model import Model
from epilab.model.numeric import Array
from epilab.model.positivity import signed
from epilab.model.scenario import Scenario
from epilab.theory.disease_free import sizes_without_infection
from epilab.theory.dynamics import (
    Mask,
    among,
    flows_of,
    groups,
    leads_to,
    mean_flows,
    noise_of,
    probes,
)
from epilab.theory.linearised import active_terms, linearise


def shaken(scenario: Scenario, state: Array, length: float) -> Mask:
    """The uninfected compartments that noise reaches and that the infected may feel."""
    model, p = scenario.model, scenario.values
    moved = np.zeros(len(state), dtype=bool)
    if not scenario.drivers:
        return moved
    noise, times = noise_of(model), np.linspace(0.04, 0.97, 12) * length
    active = active_terms(scenario)
    uninfected = ~among(model, model.infected)
    while True:
        states = probes(state, moved | (state != 0))
        acts = active & (np.abs(noise.sizes(states, p, times)) > 0).any(axis=1)
        more = moved | (np.abs(noise.moves) @ acts > 0)
        passed_on = np.abs(flows_of(model).slopes(states, p, _marks(more)[:, None], times)) > 0
        more = uninfected & (
            more | (np.abs(flows_of(model).moves) @ passed_on.any(axis=(1, 2)) > 0)
        )
        if (more == moved).all():
            return np.asarray(moved & felt(model))
        moved = more


def _marks(mask: Mask) -> Array:
    """A direction in which the masked compartments move by unrelated amounts."""
    return np.asarray(mask * np.sqrt(np.arange(2, len(mask) + 2) + 0.1))


@functools.lru_cache(maxsize=128)
def felt(model: Model) -> Mask:
    """The uninfected compartments that a rare infection depends on, at first hand or not."""
    infected = among(model, model.infected)
    links = np.zeros((len(infected),) * 2, dtype=bool)
    noise = [(term, term.size) for driver in model.drivers for term in driver.terms]
    for term, size in [*zip(model.transfers, sizes_without_infection(model), strict=True), *noise]:
        for end, _ in term.ends:
            symbols = (term.size if end in model.infected else size).free_symbols
            links[model.compartments.index(end)] |= among(model, map(str, symbols))
    return np.asarray(leads_to(links)[infected].any(axis=0) & ~infected)


def spread(scenario: Scenario, state: Array, moved: Mask) -> Array:
    """States that noise could take the `moved` compartments to, a column each."""
    states = probes(state, moved, 24)
    either_side = moved & among(scenario.model, signed(scenario.model, scenario.drivers))
    signs = np.random.default_rng(0).choice([-1.0, 1.0], states.shape)
    return np.where(either_side[:, None], states * signs, states)


def effect(scenario: Scenario, state: Array, moved: Mask, length: float) -> Array | None:
    """A shift of the state that stands in for its fluctuations, or None if they must be simulated.

    There is one if the infected do not feel them. There is one too if all is linear, the infected
    form no loop and the uninfected return to rest, for then only their mean counts.
    """
    if not moved.any():
        return np.zeros_like(state)
    times = np.linspace(0.04, 0.97, 12) * length
    ends = np.split(spread(scenario, state, moved), 2, axis=1)
    states = np.hstack([*ends, np.mean(ends, axis=0), np.repeat(state[:, None], 12, axis=1)])
    try:
        linear = linearise(scenario, states, np.tile(times, 4))
    except EpilabError:  # as with the root of a variable that can be negative
        return None
    if not all(_constant(matrices) for matrices in linear.noise.values()):
        return None
    if _constant(linear.drift):
        return np.zeros_like(state)
    one, other, middle, _ = np.split(linear.drift, 4, axis=-1)
    if len(groups(linear.links)) < len(linear.links) or not _same(one + other, 2 * middle):
        return None
    flows, p, block = mean_flows(scenario), scenario.values, np.ix_(moved, moved)
    slopes = flows.jacobian(states, p, np.tile(times, 4))[block]
    if (
        not _same(slopes, slopes[..., :1])
        or np.linalg.eigvals(slopes[..., 0]).real.max() >= -1e-12 * np.abs(slopes).max()
    ):
        return None
    shift = np.zeros_like(state)
    if flows is not flows_of(scenario.model):  # Stratonovich's noise moves the mean
        if length:
            return None
        shift[moved] = -np.linalg.solve(slopes[..., 0], flows.rates(state, p)[moved])
    return shift


def _constant(values: Array) -> bool:
    """Whether the four sets of states, which share their times, give the same values."""
    *others, at_rest = np.split(values, 4, axis=-1)
    return all(_same(other, at_rest) for other in others)


def _same(a: Array, b: Array) -> bool:
    return bool(
        (
            np.abs(a - b) <= 1e-10 * np.maximum(np.abs(a), np.abs(b)).max(axis=-1, keepdims=True)
        ).all()
    )


def wandering(scenario: Scenario, state: Array, moved: Mask) -> list[str]:
    """The compartments that noise carries off for good, in a way that the infected feel."""
    from scipy.linalg import eig

    model, p = scenario.model, scenario.values
    if not (scenario.drivers and moved.any()) or model.seasonal:
        return []
    slopes = np.nan_to_num(flows_of(model).jacobian(state, p))
    values, left, right = eig(slopes[np.ix_(moved, moved)], left=True)
    noise = noise_of(model)
    kicks = (noise.moves * noise.sizes(state, p) * active_terms(scenario))[moved]
    for k in np.flatnonzero(values.real >= -1e-6 * np.abs(slopes).max()):
        if np.abs(left[:, k] @ kicks).max() > 1e-9 * np.abs(kicks).max():
            step = np.zeros_like(state)
            step[moved] = right[:, k].real * (np.abs(state[moved]).max() or 1.0)
            drift = linearise(scenario, np.column_stack([state, state + 0.3 * step])).drift
            if np.ptp(drift, axis=2).max() > 1e-6 * np.abs(drift).max():
                return [name for name, x in zip(model.compartments, step, strict=True) if x]
    return []
