"""A model's terms as numbers: their rates, their slopes, and which compartments they link."""

import functools
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from epilab.model.model import Model
from epilab.model.numeric import Array
from epilab.model.scenario import Scenario
from epilab.model.terms import Term

Mask = NDArray[np.bool_]

STEP = 1e-100


class Dynamics:
    """Some terms of a model, as functions of the state `x`, the parameters `p` and the time.

    `x` has a row a compartment, and may have a column for each of many states. `moves` has a row
    a compartment and a column a term, and holds the term's sign there.
    """

    def __init__(self, model: Model, terms: tuple[Term, ...]) -> None:
        self.terms = terms
        self.sizes = model.evaluator(term.size for term in terms)
        self.moves = np.zeros((len(model.compartments), len(terms)))
        for column, term in enumerate(terms):
            for end, sign in term.ends:
                self.moves[model.compartments.index(end), column] = sign

    def rates(self, x: Array, p: Array, t: ArrayLike = 0.0) -> Array:
        """The net change of each compartment."""
        return np.asarray(self.moves @ self.sizes(x, p, t))

    def slopes(
        self, x: Array, p: Array, towards: Array, t: ArrayLike = 0.0, step: float = STEP
    ) -> Array:
        """Each term's slope along each column of `towards`, by term, column and then state.

        A tiny imaginary step gives slopes to the last digit, with no algebra. At a corner, such as
        that of max(I, 0), it gives the slope on the side that `towards` points to.
        """
        steps = towards.reshape(towards.shape + (1,) * (x.ndim - 1))
        return np.asarray(self.sizes(x[:, None] + 1j * step * steps, p, t).imag / step)

    def jacobian(self, x: Array, p: Array, t: ArrayLike = 0.0) -> Array:
        """The slopes of the net changes by the compartments."""
        return np.tensordot(self.moves, self.slopes(x, p, np.eye(len(x)), t), 1)


@functools.lru_cache(maxsize=128)
def flows_of(model: Model) -> Dynamics:
    """The model's flows."""
    return Dynamics(model, model.transfers)


@functools.lru_cache(maxsize=128)
def noise_of(model: Model) -> Dynamics:
    """The terms of all the model's sources of noise, in order."""
    return Dynamics(model, tuple(term for driver in model.drivers for term in driver.terms))


def mean_flows(scenario: Scenario) -> Dynamics:
    """The flows, with what any Stratonovich noise adds to the mean."""
    if scenario.white_noise and any(driver.stratonovich for driver in scenario.drivers):
        return _corrected(scenario.model)
    return flows_of(scenario.model)


@functools.lru_cache(maxsize=128)
def _corrected(model: Model) -> Dynamics:
    extra = (term for driver in model.drivers for term in driver.correction)
    return Dynamics(model, (*model.transfers, *extra))


def among(model: Model, names: Iterable[str | None]) -> Mask:
    """For each compartment, whether it is one of `names`."""
    wanted = set(names)
    return np.array([name in wanted for name in model.compartments])


def probes(state: Array, varied: Mask, count: int = 12) -> Array:
    """Arbitrary states, a column each, in which some compartments range far to either side."""
    sizes = np.where(state != 0, np.abs(state), np.abs(state).max() or 1.0)
    return np.where(varied[:, None], sizes[:, None] * _factors(len(state), count), state[:, None])


@functools.lru_cache(maxsize=128)
def _factors(rows: int, count: int) -> Array:
    spreads = np.linspace(0.5, 7, count)
    return np.asarray(np.exp(np.random.default_rng(0).uniform(-1, 1, (rows, count)) * spreads))


def reached(flows: Dynamics, start: Array, p: Array, allowed: Mask, t: ArrayLike = 0.0) -> Mask:
    """The `allowed` compartments that are occupied at the start, or that the flows then fill."""
    filled = allowed & (start != 0)
    while True:
        sizes = flows.sizes(probes(start, filled), p, t)
        more = filled | allowed & (np.abs(flows.moves) @ (np.abs(sizes) > 0).any(axis=1) > 0)
        if (more == filled).all():
            return filled
        filled = more


def directions(
    flows: Dynamics, state: Array, p: Array, rows: Mask, t: ArrayLike = 0.0
) -> tuple[Array, Array]:
    """Orthonormal columns for the ways in which `rows` move, and for their conserved totals."""
    changes = flows.rates(probes(state, rows, 8 * len(state)), p, t)[rows]
    changes = np.nan_to_num(changes, posinf=0, neginf=0)
    basis, weights, _ = np.linalg.svd(
        changes / (np.abs(changes).max(axis=0, initial=0) + 1e-300), False
    )
    rank = int((weights > 1e-11).sum())
    return basis[:, :rank], basis[:, rank:]


def leads_to(links: Array | Mask) -> Mask:
    """Whether a chain of links leads from each column to each row."""
    reach = (links != 0) | np.eye(len(links), dtype=bool)
    for _ in range(len(links).bit_length()):
        reach = (1.0 * reach) @ reach > 0
    return np.asarray(reach)


def groups(links: Array | Mask) -> list[list[int]]:
    """The sets of rows that lead to one another."""
    reach = leads_to(links)
    return [np.flatnonzero(row).tolist() for row in np.unique(reach & reach.T, axis=0)]
