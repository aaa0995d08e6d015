"""The basic reproduction number, and how it responds to each parameter."""

import numpy as np

from epilab.errors import EpilabError
from epilab.model import next_generation
from epilab.model.numeric import Array
from epilab.model.scenario import Scenario, as_scenario
from epilab.theory.disease_free import check_timeless, disease_free
from epilab.theory.dynamics import Dynamics, flows_of
from epilab.theory.linearised import while_rare


def r0(scenario: Scenario) -> float:
    """`el.r0` without its warnings."""
    check_timeless(as_scenario(scenario))
    return reproduction_number(scenario, disease_free(scenario).state)


def reproduction_number(scenario: Scenario, state: Array) -> float:
    """The spectral radius of F V^-1, with the uninfected held at `state`."""
    model = scenario.model
    flows, counted = next_generation.new_cases(model)
    terms = flows_of(model) if flows is model.transfers else Dynamics(model, flows)
    moves, slopes = while_rare(model, terms, state[:, None], scenario.values)
    identities = set(map(id, counted))
    new = np.array([id(flow) in identities for flow in flows])
    gains = np.maximum(moves, 0) * new @ slopes[..., 0]
    losses = (np.maximum(moves, 0) * new - moves) @ slopes[..., 0]
    if not gains.any():
        return 0.0
    if np.linalg.eigvals(losses).real.min() <= 1e-14 * np.abs(losses).max():
        also = ", or they multiply by flows that are not among infections" * bool(model.infections)
        raise EpilabError(f"R0 is infinite, since some of the infected never leave{also}.")
    return float(np.abs(np.linalg.eigvals(gains @ np.linalg.inv(losses))).max())


def sensitivity(scenario: Scenario) -> dict[str, float]:
    """For each parameter of the flows, the percentage change in R0 for a 1% rise in it.

    scenario: the model, and the values at which R0 is taken.

    >>> sis = el.Model(["S -> I: b*S*I", "I -> S: g*I"], infected=["I"])
    >>> town = el.Scenario(sis, {"b": 0.5, "g": 0.2}, {"S": 0.99, "I": 0.01})
    >>> {name: round(change, 3) for name, change in el.sensitivity(town).items()}
    {'b': 1.0, 'g': -1.0}
    """
    scenario = as_scenario(scenario).without_noise()
    if r0(scenario) == 0:
        raise EpilabError("R0 is 0, so it has no relative change.")
    used = {str(symbol) for flow in scenario.model.transfers for symbol in flow.size.free_symbols}

    def index(name: str, step: float = 1e-5) -> float:
        value = scenario.params[name]
        up, down = (r0(scenario.replace(params={name: value * np.exp(s)})) for s in (step, -step))
        return round(float(np.log(up / down)) / (2 * step), 8) + 0.0

    return {name: index(name) for name in scenario.params if name in used}
