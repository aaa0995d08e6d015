"""Net rates of change are read as the flows that they hold."""

import pytest
import sympy as sp

import epilab as el
from epilab.model.expression import parse


def flows(model):
    return {flow.name: sp.expand(flow.written) for flow in model.transfers}


@pytest.mark.parametrize(
    ("rates", "infected", "expected"),
    [
        (
            {"S": "mu - 0.6*S*I - mu*S", "I": "0.6*S*I - 0.3*I"},
            "I",
            {"-> S": "mu", "S -> I": "0.6*S*I", "S ->": "mu*S", "I ->": "0.3*I"},
        ),
        ({"S": "-b*S*I", "I": "I*(b*S - g)"}, "I", {"S -> I": "b*S*I", "I ->": "g*I"}),
        (
            {"E": "-(k + m)*E", "C": "k*E", "I": "p*k*E", "A": "q*k*E", "R": "(1-p-q)*k*E"},
            "EIA",
            {"E -> I": "p*k*E", "E -> A": "q*k*E", "E -> R": "(1-p-q)*k*E"}
            | {"E ->": "m*E", "-> C": "k*E"},
        ),
        (
            {"E": "-k*E", "I": "0.3*k*E", "A": "0.7*k*E"},
            "EIA",
            {"E -> I": "0.3*k*E", "E -> A": "0.7*k*E"},
        ),
        (
            {"E": "-k*E", "I": "p*k*E", "A": "k*E - p*k*E"},
            "EIA",
            {"E -> I": "p*k*E", "E -> A": "(1 - p)*k*E"},
        ),
        (
            {"S": "-b*S*(I + q*A)/N", "E": "b*S*I/N + b*q*S*A/N", "I": "-g*I", "A": "-g*A"},
            "EIA",
            {"S -> E": "b*S*(I + q*A)/N", "I ->": "g*I", "A ->": "g*A"},
        ),
        (
            {"I": "-(1 - p)*g*I - p*d*I", "R": "(1 - p)*g*I", "W": "xi*I - c*W"},
            "IW",
            {"I -> R": "(1 - p)*g*I", "I ->": "p*d*I", "-> W": "xi*I", "W ->": "c*W"},
        ),
        (
            {"S": "-(a - c*I/(m + I))*S*I", "I": "(a - c*I/(m + I))*S*I"},
            "I",
            {"S -> I": "(a - c*I/(m + I))*S*I"},
        ),
        (
            {"x": "0.3*y*(1 - x) - 0.1*x", "y": "0.2*x*(1 - y) - 0.5*y"},
            "xy",
            {"-> x": "0.3*y*(1 - x)", "x ->": "0.1*x", "-> y": "0.2*x*(1 - y)", "y ->": "0.5*y"},
        ),
        (
            {"S": "r*S*(1 - S/K)", "x": "th*(m - x)"},
            "",
            {"-> S": "r*S*(1 - S/K)", "-> x": "th*(m - x)"},
        ),
    ],
)
def test_net_rates_become_flows(rates, infected, expected):
    model = el.Model([f"-> {name}: {rate}" for name, rate in rates.items()], infected=[*infected])
    assert flows(model) == {name: sp.expand(parse(size)) for name, size in expected.items()}
    assert model.compartments == tuple(rates)


def test_net_flows_have_their_r0():
    model = el.Model(["-> S: 0.1 - 0.6*S*I - 0.1*S", "-> I: 0.6*S*I - 0.3*I"], infected=["I"])
    assert el.r0(el.Scenario(model, {}, {"S": 0.9, "I": 0.1})) == pytest.approx(2)
