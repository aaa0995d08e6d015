"""How noise on the uninfected reaches a rare infection.

A formula for the invasion rate is used only where its conditions are known to hold. So they are
read from the form of the model's expressions, and not guessed from their values.
"""

import functools
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import sympy as sp

from epilab.model.model import Model
from epilab.model.numeric import Array
from epilab.model.positivity import signed
from epilab.model.scenario import Scenario
from epilab.model.terms import Driver, Term
from epilab.theory.disease_free import sizes_without_infection
from epilab.theory.dynamics import Mask, among, flows_of, leads_to, noise_of
from epilab.theory.linearised import active_terms, linearise


class Fluctuations(NamedTuple):
    """What the form of a model says of its uninfected, while nobody is infected.

    noisy: those that noise moves, and on which the growth of a rare infection depends.
    jump: whether jumps act on any of them.
    linear: whether their drift is affine in them, and their noise grows at most in proportion.
    through_mean: whether the infected's drift is affine in them, and the infected's noise is free
        of them.
    """

    noisy: Mask
    jump: bool
    linear: bool
    through_mean: bool


def fluctuations(scenario: Scenario, state: Array) -> Fluctuations:
    """The fluctuations about the disease-free `state`, with parameters that are 0 taken out."""
    model, values = scenario.model, np.array([setting.values for setting in scenario.settings])
    zero = [name for name, x in zip(model.parameters, values.T, strict=True) if not x.any()]
    empty = [name for name, x in zip(model.compartments, state, strict=True) if not x]
    return _fluctuations(model, scenario.drivers, frozenset(zero), frozenset(empty))


@functools.lru_cache(maxsize=256)
def _fluctuations(
    model: Model, drivers: tuple[Driver, ...], zero: frozenset[str], empty: frozenset[str]
) -> Fluctuations:
    infected = set(model.infected)
    flows = [*model.transfers, *(term for driver in drivers for term in driver.correction)]
    noise = [term for driver in drivers for term in driver.terms]

    def without_infection(terms: Iterable[Term]) -> list[tuple[str, sp.Expr]]:
        """Each compartment that a term moves while nobody is infected, with the term's size."""
        return [
            (end, size)
            for term in terms
            if _ends(term).isdisjoint(infected)
            and not any(map(term.vanishes_with, _names(term.size) & (infected | empty)))
            and (size := _at_zero(term.size, zero | infected | empty)) != 0
            for end in _ends(term)
        ]

    drifts, kicks = without_infection(flows), without_infection(noise)
    if filled := empty & {end for end, _ in drifts + kicks}:
        return _fluctuations(model, drivers, zero, empty - filled)
    if not kicks:
        return Fluctuations(among(model, ()), jump=False, linear=True, through_mean=True)

    growth, shocks = (
        [_slope(term.size, infected, zero | empty) for term in terms if _ends(term) & infected]
        for terms in (flows, noise)
    )
    links = np.zeros((len(model.compartments),) * 2, dtype=bool)
    for end, size in drifts + kicks:
        links[model.compartments.index(end)] |= among(model, _names(size))
    reach = leads_to(links)
    reached = reach[:, among(model, (end for end, _ in kicks))].any(axis=1)
    noisy = np.asarray(reached & reach[among(model, _names(*growth, *shocks))].any(axis=0))
    names = {name for name, is_noisy in zip(model.compartments, noisy, strict=True) if is_noisy}
    # Noise in proportion to variables of either sign can undo a stable drift.
    either_sign = names & signed(model, drivers)
    jumps = without_infection(term for d in drivers if d.measure for term in d.terms)
    return Fluctuations(
        noisy,
        jump=any(end in names for end, _ in jumps),
        linear=all(is_affine(size, names) for end, size in drifts if end in names)
        and all(
            growth_order(size, names) <= 1 and _names(size).isdisjoint(either_sign)
            for end, size in kicks
            if end in names
        ),
        through_mean=all(is_affine(size, names) for size in growth)
        and names.isdisjoint(_names(*shocks)),
    )


def growth_order(expr: sp.Expr, names: set[str]) -> float:
    """A power k with |expr| ≤ C (1 + |x|)^k for the variables x, or infinity if none is plain."""
    if _names(expr).isdisjoint(names) or isinstance(expr, sp.sin | sp.cos | sp.tanh):
        return 0
    if expr.is_Symbol:
        return 1
    orders = [growth_order(arg, names) for arg in expr.args]
    if expr.is_Mul:
        return sum(orders)
    if expr.is_Pow and expr.exp.is_positive and expr.exp.is_number:
        return orders[0] * float(expr.exp)
    return max(orders) if isinstance(expr, sp.Add | sp.Min | sp.Max) else math.inf


def is_affine(expr: sp.Expr, names: set[str]) -> bool:
    """Whether the expression is a constant plus a multiple of each variable."""
    variables = [sp.Symbol(name) for name in names & _names(expr)]
    return not variables or (growth_order(expr, names) <= 1 and expr.is_polynomial(*variables))


def _slope(size: sp.Expr, infected: set[str], zero: frozenset[str]) -> sp.Expr:
    """A term's size for each case, as the cases go to zero in an arbitrary mix.

    Where algebra finds no limit it is the size itself, which has at least the slope's variables.
    """
    cases = sp.Dummy()
    size = _at_zero(size, zero - infected)
    scaled = size.xreplace({sp.Symbol(name): cases * sp.Dummy() for name in infected})
    slope = scaled.diff(cases).xreplace({cases: sp.S.Zero})
    return size if slope.has(sp.nan, sp.zoo) else slope


def _at_zero(expr: sp.Expr, names: Iterable[str]) -> sp.Expr:
    """The expression with some names set to 0, unless that divides by zero."""
    result = expr.xreplace({sp.Symbol(name): sp.S.Zero for name in names})
    return expr if result.has(sp.nan, sp.zoo) else result


def _names(*exprs: sp.Expr) -> set[str]:
    return {str(symbol) for expr in exprs for symbol in expr.free_symbols}


def _ends(term: Term) -> set[str]:
    return {end for end, _ in term.ends}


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
