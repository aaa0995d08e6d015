"""The algebra of R0, after van den Driessche and Watmough (2002)."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING

import sympy as sp

from epilab.errors import EpilabError, unknown
from epilab.model.terms import Term, read_ends

if TYPE_CHECKING:
    from epilab.model.model import Model


def infections(model: Model) -> list[Term]:
    """The flows that count as new cases: those that the model names, or else all `entries`."""
    if not model.infections:
        return entries(model)
    choices = [flow for flow in model.transfers if flow.target in model.infected]
    named = [read_ends(text) if isinstance(text, str) else None for text in model.infections]
    for text, ends in zip(model.infections, named, strict=True):
        if ends not in [(flow.source, flow.target) for flow in choices]:
            names = dict.fromkeys(flow.name for flow in choices)
            raise EpilabError(f"In infections: {unknown('flow into the infected', text, names)}")
    return [flow for flow in choices if (flow.source, flow.target) in named]


def entries(model: Model) -> list[Term]:
    """The flows that enter the infected compartments from any other, or from outside."""
    return [
        f for f in model.transfers if f.target in model.infected and f.source not in model.infected
    ]


def without_infection(model: Model, expr: sp.Expr) -> sp.Expr:
    """`expr` with the infected compartments empty."""
    return expr.subs({sp.Symbol(name): 0 for name in model.infected})


def while_rare(model: Model, rates: tuple[sp.Expr, ...]) -> sp.Matrix:
    """The matrix by which rates, one a compartment, act on the infected while they are rare."""
    by_name = dict(zip(model.compartments, rates, strict=True))
    infected = [sp.Symbol(name) for name in model.infected]
    slopes = sp.Matrix([by_name[name] for name in model.infected]).jacobian(infected)
    matrix = without_infection(model, slopes)
    if matrix.has(sp.nan, sp.zoo, sp.oo):
        raise EpilabError(
            "The equations of the infected are not linear while the infected are rare, "
            "so there is no threshold."
        )
    return matrix


@functools.lru_cache(maxsize=128)
def matrices(model: Model) -> tuple[sp.Matrix, sp.Matrix]:
    """F (new cases) and V (every other change), in terms of the uninfected compartments."""
    if not model.infected:
        raise EpilabError("Say which compartments carry the infection, as in infected=['I'].")
    if model.seasonal:
        raise EpilabError("R0 and the invasion rate do not apply, since the flows depend on time.")
    new = infections(model)
    for flow in new:
        if without_infection(model, flow.size) != 0:
            raise EpilabError(
                f"There is no disease-free state, since {flow.label} brings cases even when "
                "there are none. Is a compartment missing from infected?"
            )
    gains = while_rare(model, model.net(new))
    return gains, -while_rare(model, model.net(f for f in model.transfers if f not in new))


def r0_formula(model: Model) -> sp.Expr:
    """The spectral radius of F V^-1 at the disease-free state."""
    gains, losses = matrices(model)
    rows = [i for i in range(gains.rows) if any(gains.row(i))]
    if not rows:
        return sp.S.Zero
    state = _disease_free_formulas(model)
    try:
        stays = losses.subs(state).expand().LUsolve(sp.eye(losses.rows)[:, rows])
    except ValueError:
        raise EpilabError("R0 is infinite, since some of the infected never leave.") from None
    offspring = (gains.subs(state)[rows, :] * stays).applyfunc(sp.factor_terms)
    radii = []
    for block in offspring.strongly_connected_components():
        part = offspring[block, block]
        if len(block) == 1 or part.rank(simplify=True) == 1:
            radii.append(part.trace())
        elif len(block) == 2:
            (a, b), (c, d) = part.tolist()
            radii.append((a + d + sp.sqrt((a - d) ** 2 + 4 * b * c)) / 2)
        else:
            raise EpilabError("R0 has no short formula here. el.r0(scenario) gives its value.")
    return sp.Max(*radii)


def _disease_free_formulas(model: Model) -> dict[sp.Symbol, sp.Expr]:
    """The disease-free state, as far as the parameters fix it.

    Compartments that only the infection fills are empty. In a closed population the others
    depend on the start, and one of them stays in the formulas under its own name.
    """
    filled = {flow.source for flow in infections(model)}
    flows = [(flow, without_infection(model, flow.size)) for flow in model.transfers]
    needed = {str(symbol) for flow in infections(model) for symbol in flow.size.free_symbols}
    filled |= needed - {flow.target for flow in model.transfers}
    for _ in model.compartments:
        empty = {sp.Symbol(name): sp.S.Zero for name in model.compartments if name not in filled}
        filled |= {flow.target for flow, size in flows if size.subs(empty) != 0}
    filled -= set(model.infected)
    empty = {sp.Symbol(name): sp.S.Zero for name in model.compartments if name not in filled}
    unknowns = [sp.Symbol(name) for name in model.compartments if name in filled]
    equations = [rate for rate in (rate.subs(empty) for rate in model.drift) if rate != 0]
    if not equations or not all(rate.is_polynomial(*unknowns) for rate in equations):
        return empty
    solutions = sp.solve(equations, unknowns[::-1], dict=True, simplify=False)
    fullest: dict[sp.Symbol, sp.Expr]
    fullest = max(solutions, key=lambda s: sum(value != 0 for value in s.values()), default={})
    # Deaths with no births empty everyone in the end, so R0 then refers to the start.
    return empty | (fullest if any(fullest.values()) else {})
