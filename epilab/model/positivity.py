"""Which compartments a model's own equations can take below zero, and which flows can reverse."""

import functools
from collections.abc import Collection, Iterable

import numpy as np
import sympy as sp

from epilab.model.declaration import Declaration
from epilab.model.intervals import Bounds, bounds
from epilab.model.terms import Driver, Term


def leaks(model: Declaration, drivers: Iterable[Driver]) -> list[tuple[str, Term]]:
    """Each term that can take people from an empty compartment, with that compartment."""
    found = [(flow.source, flow) for flow in model.transfers if flow.source and not is_net(flow)]
    found += [(end, term) for driver in drivers for term in driver.terms for end, _ in term.ends]
    return [(end, term) for end, term in found if not term.vanishes_with(end)]


@functools.lru_cache(maxsize=128)
def signed(model: Declaration, drivers: tuple[Driver, ...]) -> frozenset[str]:
    """The compartments that leak, and those that a flow can overdraw as a result."""
    names: set[str] = set()
    found = {end for end, _ in leaks(model, drivers)}
    while found - names:
        names |= found
        for flow in model.transfers:
            if is_net(flow) and _names(flow.size) & names:
                found |= {end for end, _ in flow.ends}
            elif flow.target and reverses(flow, names) and not flow.vanishes_with(flow.target):
                found.add(flow.target)
    return frozenset(names)


@functools.lru_cache(maxsize=128)
def apart(model: Declaration) -> frozenset[str]:
    """The uninfected compartments that nothing joins to another, such as a rate that wanders."""
    terms = [*model.transfers, *(term for driver in model.drivers for term in driver.terms)]
    joined = {end for term in terms if len(term.ends) == 2 for end, _ in term.ends}
    return frozenset(model.compartments) - joined - set(model.infected)


@functools.lru_cache(maxsize=128)
def levels(model: Declaration) -> frozenset[str]:
    """The variables that are plainly no head counts: apart, and taken below zero by noise."""
    terms = [term for driver in model.drivers for term in driver.terms]
    shaken = {end for term in terms for end, _ in term.ends if not term.vanishes_with(end)}
    return apart(model) & signed(model, model.drivers) if shaken & apart(model) else frozenset()


@functools.lru_cache(maxsize=128)
def never_filled(model: Declaration, empty: frozenset[str]) -> frozenset[str]:
    """Those of the `empty` compartments that no flow can ever change."""
    zeros = {sp.Symbol(name): sp.S.Zero for name in empty}
    changed = {
        end
        for flow in model.transfers
        for end, _ in flow.ends
        if end in empty
        and flow.size.xreplace(zeros) != 0
        and not any(map(flow.vanishes_with, _names(flow.size) & empty))
    }
    return never_filled(model, empty - changed) if changed else empty


def reverses(flow: Term, negative: Collection[str]) -> bool:
    """Whether the flow's rate can turn negative because these compartments do."""

    def known(part: sp.Expr) -> Bounds | None:
        if _names(part).isdisjoint(negative):
            return (-np.inf, 0.0) if part.could_extract_minus_sign() and part.is_Mul else rest
        return (-np.inf, np.inf) if part.is_Symbol else None

    rest = (0.0, np.inf)
    if not negative or _names(flow.size).isdisjoint(negative):
        return False
    return not bounds(flow.size, known)[0] >= 0


@functools.lru_cache(maxsize=4096)
def is_net(flow: Term) -> bool:
    """Whether the flow is a balance such as k*(A - B), which runs towards an end that is empty."""
    if not (flow.source and flow.target) or flow.vanishes_with(flow.source):
        return False

    def when_empty(end: str) -> Bounds:
        return bounds(
            flow.size, lambda x: (0.0, 0.0 if str(x) == end else np.inf) if x.is_Symbol else None
        )

    return bool(when_empty(flow.source)[1] <= 0 <= when_empty(flow.target)[0])


def _names(expr: sp.Expr) -> set[str]:
    return {symbol.name for symbol in expr.free_symbols}
