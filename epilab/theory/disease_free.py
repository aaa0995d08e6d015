"""The state of a population that has no infection."""

import functools

import numpy as np
import sympy as sp

from epilab.errors import EpilabError
from epilab.model import next_generation
from epilab.model.model import Model
from epilab.model.numeric import Array
from epilab.model.scenario import Scenario
from epilab.theory.dynamics import Mask, among, flows_of
from epilab.theory.linearised import check_without_cases, while_rare
from epilab.theory.settling import End, settle


@functools.lru_cache(maxsize=16)  # R0, the invasion rate and the caveats all ask for it
def disease_free(scenario: Scenario) -> End:
    """Where the population ends up if the infected of the start were never infected.

    Births and deaths usually fix this state. In a closed population it depends on the start. A
    population that grows for ever is given late on its way, if the infection then sees no change.
    """
    check_steady(scenario)
    model, start, p = scenario.model, never_infected(scenario), scenario.values
    end = settle_uninfected(scenario, start)

    def look_alike(*states: Array) -> bool:
        _, slopes = while_rare(model, flows_of(model), np.column_stack(states), p)
        return bool(np.ptp(slopes, axis=2).max() <= 1e-8 * np.abs(slopes).max())

    if end.at_rest:
        # What fades to nothing can still matter as a share, as in S/N when everybody dies.
        emptied = np.where(end.faded, 0.0, end.state)
        try:
            return (
                end._replace(state=emptied)
                if end.faded.any() and look_alike(emptied, end.state)
                else end
            )
        except EpilabError:
            return end
    if end.earlier is not None and look_alike(end.earlier, end.state):
        return end
    raise EpilabError(
        "There is no disease-free state, since the uninfected population never comes to rest. "
        + (
            "It may go round in cycles."
            if end.earlier is None
            else "It grows for ever, and that keeps changing the rates of the infected. Do births "
            "and deaths balance, and should the incidence be divided by the population?"
        )
    )


def settle_uninfected(scenario: Scenario, start: Array) -> End:
    """Where the uninfected go from a start, while nobody is infected."""
    return _end(scenario.model, tuple(start), values_without_infection(scenario))


def values_without_infection(scenario: Scenario) -> tuple[float, ...]:
    """The parameters, with 1 for each that only the infection needs, so that caches ignore it."""
    used = symbols_without_infection(scenario.model)
    return tuple(value if name in used else 1.0 for name, value in scenario.params.items())


def check_steady(scenario: Scenario) -> None:
    """Refuse a scenario whose parameters change."""
    if scenario.varies:
        scheduled = scenario.at(time=0) is not scenario
        held = ", ".join(["time=0"] * scheduled + ["regime=0"] * bool(scenario.regimes))
        raise EpilabError(
            "R0 and the equilibria do not apply, since the parameters change. For their values "
            f"while the parameters stand still, use scenario.at({held})."
            + " el.invasion_rate covers switching regimes."
            * (not scheduled)
        )


def check_timeless(scenario: Scenario) -> None:
    """Refuse a scenario whose parameters change, or whose flows depend on time."""
    check_steady(scenario)
    if scenario.model.seasonal:
        raise EpilabError(
            "R0 and the equilibria do not apply, since the flows depend on time. "
            "el.invasion_rate covers seasons."
        )


@functools.lru_cache(maxsize=16)
def never_infected(scenario: Scenario) -> Array:
    """The start, with each infected person back in the compartment that they were infected from.

    So nobody changes group or species. What was shed, and not infected, is simply removed.
    """
    model, start = scenario.model, scenario.start
    next_generation.check_infected(model)
    check_without_cases(model, flows_of(model), start, scenario.values)
    result = np.where(among(model, model.infected), 0.0, start)
    doubtful = {}
    for name, (origins, drained) in _origins(model).items():
        shares = start * origins if start[origins].any() else 1.0 * origins
        result += scenario.initial[name] * shares / (shares.sum() or 1.0)
        if scenario.initial[name] and drained.any() and not origins.any():
            doubtful[name] = drained
    for name, drained in doubtful.items():
        end = settle_uninfected(scenario, result)
        other = settle_uninfected(scenario, result + scenario.initial[name] * drained)
        if end.at_rest and (np.abs(other.state - end.state) > 1e-9 * result.max())[drained].any():
            source = model.compartments[drained.argmax()]
            raise EpilabError(
                f"The disease-free state depends on where those in {name} at the start came from, "
                f"and no flow says so. If they came from {source}, write their infection as one "
                f"flow, such as '{source} -> {name}: ...'. Or start with {name} = 0."
            )
    return result


@functools.lru_cache(maxsize=128)
def sizes_without_infection(model: Model) -> tuple[sp.Expr, ...]:
    """The size of each flow with the infected compartments empty."""
    empty = {sp.Symbol(name): sp.S.Zero for name in model.infected}
    return tuple(flow.size.xreplace(empty) for flow in model.transfers)


@functools.lru_cache(maxsize=128)
def symbols_without_infection(model: Model) -> set[str]:
    """The names that the flows still depend on when nobody is infected."""
    sizes = zip(model.transfers, sizes_without_infection(model), strict=True)
    return {
        str(x) for f, size in sizes for x in (f.size if size.has(sp.nan) else size).free_symbols
    }


@functools.lru_cache(maxsize=128)
def _origins(model: Model) -> dict[str, tuple[Mask, Mask]]:
    """For each infected compartment, the nearest uninfected ones that flows lead to it from.

    Beside them stand those that its cases need, and that the infection drains to the outside.
    """
    empty = {sp.Symbol(name): sp.S.Zero for name in model.infected}
    drained = {f.source for f in model.paired if not f.target and f.size.xreplace(empty) == 0}
    found = {}
    for name in model.infected:
        chain: set[str | None] = {name}
        for _ in model.infected:
            if chain <= set(model.infected):
                chain |= {f.source for f in model.paired if f.source and f.target in chain}
        needed = {str(x) for f in model.paired if f.target in chain for x in f.size.free_symbols}
        found[name] = (
            among(model, chain - set(model.infected)),
            among(model, (needed & drained) - set(model.infected)),
        )
    return found


@functools.lru_cache(maxsize=256)
def _end(model: Model, start: tuple[float, ...], values: tuple[float, ...]) -> End:
    return settle(model, np.array(start), np.array(values), ~among(model, model.infected))
