"""Equilibria that lack a species, and thresholds that do not depend on how flows are typed."""

import numpy as np
import pytest
import sympy as sp

import epilab as el
from epilab.theory.disease_free import disease_free

VIRUS = {"x": "1 - x/10 - x*y/10", "y": "x*y/10 - y/5 - y*z", "z": "y*z/10 - z/10"}
COMMUNITIES = {
    "CTL": VIRUS,
    "CTL and antibodies": {
        "x": "10 - x/10 - x*v/10",
        "y": "x*v/10 - y/2 - y*z",
        "v": "2*y - v - v*w",
        "z": "y*z/10 - z/5",
        "w": "v*w/10 - w/10",
    },
    "precursors and effectors": VIRUS | {"z": "y*w/20 - z/2", "w": "y*w/10 - w/10"},
    "predators": {
        "x": "x*(1 - x/10) - x*y/2 - x*z/5",
        "y": "x*y/2 - y - y*z/2",
        "z": "x*z/10 + y*z/4 - z/2",
    },
}


def equations(rates, infected):
    text = "\n".join(f"d{name}/dt = {rate}" for name, rate in rates.items())
    return el.Model.from_equations(text, infected=infected)


def rounded(states):
    return sorted(tuple(round(float(size), 6) + 0.0 for size in state) for state in states)


@pytest.mark.parametrize("others", [0, 0.1])
@pytest.mark.parametrize("name", COMMUNITIES)
def test_every_equilibrium_is_found_whatever_the_start(name, others):
    rates = COMMUNITIES[name]
    model = equations(rates, [k for k in rates if k in "yv"])
    town = el.Scenario(model, {}, dict.fromkeys(rates, others) | {"x": 10, "y": 0.1})
    roots = sp.solve([sp.sympify(rate) for rate in rates.values()], sp.symbols([*rates]))
    found = el.equilibria(town)
    assert rounded([rest[k] for k in rates] for rest in found) == rounded(
        root for root in roots if min(root) >= 0
    )
    assert found[0].kind == "disease-free"
    hosts = {"CTL and antibodies": 100, "predators": 5 if others else 10}.get(name, 10)
    assert found[0]["x"] == pytest.approx(hosts)


def test_immune_cells_invade_the_state_that_lacks_them():
    found = el.equilibria(el.Scenario(equations(VIRUS, ["y"]), {}, {"x": 10, "y": 0.1, "z": 0.1}))
    assert {round(rest["y"]): rest.stable for rest in found} == {0: False, 1: True, 4: False}
    assert np.real(found[-1].eigenvalues[0]) == pytest.approx(4 / 10 - 1 / 10)


def test_an_absent_class_leaves_a_closed_population_its_total():
    flows = ["S -> I: S*I", "I -> S: 0.25*I", "S -> V: S*V", "V -> S: 0.5*V"]
    town = el.Scenario(el.Model(flows, infected=["I"]), {}, {"S": 0.7, "I": 0.1, "V": 0.2})
    assert rounded([rest[k] for k in "SIV"] for rest in el.equilibria(town)) == rounded(
        [(0.5, 0, 0.5), (1, 0, 0), (0.25, 0.75, 0)]
    )


# Each system has its flows, its infected, its start, and R0 by hand with everybody susceptible.
VALUES = {"b": 0.4, "c": 0.3, "g": 0.2, "k": 0.5, "m": 0.1, "p": 0.25}
SYSTEMS = {
    "no recovered": (["S -> I: b*S*I", "I ->: g*I"], "I", {"S": 0.9, "I": 0.1}, 2),
    "stages": (
        ["S -> E: b*S*I", "E -> I: k*E", "E ->: m*E", "I -> R: g*I"],
        "EI",
        {"S": 0.7, "E": 0.2, "I": 0.1},
        2 * 0.5 / 0.6,
    ),
    "stages in numbers": (
        ["S -> E: 0.4*S*I", "E -> I: 0.5*E", "E ->: 0.1*E", "I ->: 0.2*I"],
        "EI",
        {"S": 0.7, "E": 0.2, "I": 0.1},
        2 * 0.5 / 0.6,
    ),
    "branches": (
        ["S -> I: p*b*S*(I + A)", "S -> A: (1 - p)*b*S*(I + A)", "I ->: g*I", "A ->: m*A"],
        "IA",
        {"S": 0.7, "I": 0.1, "A": 0.2},
        0.25 * 2 + 0.75 * 4,
    ),
    "groups": (
        ["S -> I: b*S*(I + J)", "T -> J: c*T*(I + J)", "I ->: g*I", "J ->: m*J"],
        "IJ",
        {"S": 0.9, "I": 0.1, "T": 1.5, "J": 0.5},
        2 + 3 * 2,
    ),
    "vectors": (
        ["S -> I: b*S*Y", "I ->: g*I", "X -> Y: c*X*I", "Y -> X: m*Y"],
        "IY",
        {"S": 0.9, "I": 0.1, "X": 1.5, "Y": 0.5},
        (2 * 3 * 2) ** 0.5,
    ),
}


def typed(flows, infected, style):
    gains_and_losses, rates = [], {}
    for flow in flows:
        ends, size = flow.split(":")
        source, target = map(str.strip, ends.split("->"))
        for end, sign, arrow in [(source, "-", f"{source} ->"), (target, "+", f"-> {target}")]:
            if end:
                gains_and_losses.append(f"{arrow}: {size}")
                rates[end] = f"{rates.get(end, '')} {sign} {size}".strip(" +")
    if style == "equations":
        return equations(rates, infected)
    net = [f"-> {name}: {rate}" for name, rate in rates.items()]
    texts = {"paired": flows, "unpaired": gains_and_losses, "net": net}
    return el.Model(texts[style], infected=infected)


@pytest.mark.parametrize("style", ["paired", "unpaired", "net", "equations"])
@pytest.mark.parametrize("name", SYSTEMS)
def test_thresholds_do_not_depend_on_how_a_system_is_typed(name, style):
    flows, infected, start, r0 = SYSTEMS[name]
    paired, town = (
        el.Scenario(model, {k: VALUES[k] for k in model.parameters}, start)
        for model in (typed(flows, [*infected], "paired"), typed(flows, [*infected], style))
    )
    assert el.r0(town) == pytest.approx(r0)
    free = dict(zip(town.model.compartments, disease_free(town).state, strict=True))
    assert free["S"] == pytest.approx(1)
    assert float(town.model.r0.subs({**town.params, **free})) == pytest.approx(r0)
    assert el.invasion_rate(town).value == pytest.approx(el.invasion_rate(paired).value)


def test_shedding_beside_paired_flows_takes_nobody_from_the_infected():
    flows = ["S -> I: 0.5*S*W", "I ->: 0.25*I", "-> W: 0.1*I", "W ->: 0.1*W"]
    town = el.Scenario(el.Model(flows, infected=["I", "W"]), {}, {"S": 0.9, "I": 0.1, "W": 5})
    assert el.equilibria(town)[0]["S"] == pytest.approx(1)


def test_cases_of_unknown_origin_are_refused_only_where_it_matters():
    flows = ["S ->: b*S*I", "-> I: c*S*I", "I ->: g*I"]
    values, start = {"b": 0.4, "c": 0.4, "g": 0.2}, {"S": 0.9, "I": 0.1}
    with pytest.raises(el.EpilabError, match="where those in I at the start came from"):
        el.r0(el.Scenario(el.Model(flows, infected=["I"]), values, start))
    with_births = el.Model([*flows, "-> S: 0.1", "S ->: 0.1*S"], infected=["I"])
    assert el.r0(el.Scenario(with_births, values, start)) == pytest.approx(2)
