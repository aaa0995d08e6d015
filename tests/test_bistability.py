"""The warning that an established infection can persist, against endemic states found by hand."""

import re

import numpy as np
import pytest

import epilab as el
from epilab.theory.bistability import established_infection
from epilab.theory.estimate import Estimate
from epilab.theory.invasion import invasion_rate

TREATMENT = ["-> S: 10", "S -> I: b*S*I", "S ->: 0.1*S", "I ->: 0.2*I + I/(1 + I)"]


def town(flows, infected=("I",), noise=(), start=None, **values):
    return el.Scenario(el.Model(flows, infected=infected, noise=noise), values, start or {"S": 1})


def words(scenario):
    return established_infection(scenario, invasion_rate(scenario))


def level(scenario, name="I"):
    said = words(scenario)
    assert "an established infection can persist" in said
    return float(re.search(rf"\b{name} = ([\d,]+(\.\d+)?)", said)[1].replace(",", ""))


def treated(b):
    """The upper root of 10 b (1 + I) = (b I + 0.1) (0.2 I + 1.2)."""
    return np.roots(np.polysub([10 * b, 10 * b], np.polymul([b, 0.1], [0.2, 1.2]))).max()


@pytest.mark.parametrize("start", [{"S": 80, "I": 20}, {"S": 100, "I": 1e-3}, {"S": 1}])
def test_saturated_treatment(start):
    assert level(town(TREATMENT, start=start, b=0.01)) == pytest.approx(treated(0.01), rel=5e-3)


def test_it_speaks_up_to_the_fold_and_no_further():
    fold = np.roots([8.8**2 + 0.8 * 10, -2 * 8.8 * 0.02 - 0.8 * 0.12, 0.02**2]).max()
    b = 1.001 * fold
    assert level(town(TREATMENT, b=b)) == pytest.approx(treated(b), rel=5e-3)
    assert words(town(TREATMENT, b=0.999 * fold)) == ""


@pytest.mark.parametrize("waning", [0.01, 0.002])
def test_imperfect_vaccine(waning):
    """The model of Kribs-Zaleta and Velasco-Hernandez (2000), with no births."""
    flows = ["S -> I: 3*S*I", "V -> I: 0.3*V*I", "S -> V: 0.1*S", "V -> S: w*V", "I -> S: 0.6*I"]
    # At rest 3 S + 0.3 V = 0.6 and S + V + I = 1, which leaves 0.1 S = (0.3 I + w) V.
    s, v = np.array([1, 1]) / 9, np.array([-10, 8]) / 9
    expected = np.roots(np.polysub(0.1 * s, np.polymul([0.3, waning], v))).max()
    assert level(town(flows, w=waning)) == pytest.approx(expected, rel=5e-3)


def test_reinfection():
    flows = ["-> S: 0.1", "S -> I: 0.9*S*I", "I -> R: 0.9*I", "R -> I: 3*R*I"]
    flows += [f"{name} ->: 0.1*{name}" for name in "SIR"]
    # At rest 0.9 S + 3 R = 1, with S = 0.1/(0.9 I + 0.1) and R = 1 - S - I.
    expected = np.roots(np.polysub(np.polymul([-3, 2], [0.9, 0.1]), [0.21])).max()
    assert level(town(flows)) == pytest.approx(expected, rel=5e-3)


def test_vectors_with_deaths_from_disease():
    hosts = ["-> S: 10", "S -> I: 0.09*S*Y/(S + I)", "S ->: 0.01*S", "I ->: (0.01 + d)*I"]
    vectors = ["-> X: 100", "X -> Y: 0.1*X*I/(S + I)", "X ->: 0.1*X", "Y ->: 0.1*Y"]
    start = {"S": 100, "I": 80, "X": 600, "Y": 400}
    deadly = town(hosts + vectors, ["I", "Y"], start=start, d=0.1).replace(t_end=3000)
    assert level(deadly) == pytest.approx(el.solve(deadly)["I"].ravel()[-1], rel=5e-3)
    harmless = town([*hosts, "I -> S: 0.1*I", *vectors], ["I", "Y"], start=start, d=0)
    assert words(harmless) == ""


def test_a_strain_with_squared_incidence_beside_an_ordinary_one():
    flows = ["S -> J: 0.19*S*J", "J -> S: 0.2*J", "S -> I: 2*S*I^2", "I -> S: 0.32*I"]
    assert level(town(flows, ["J", "I"])) == pytest.approx(0.8)


def test_an_immune_response_lowers_the_upper_state():
    flows = ["-> S: 2", "S ->: 0.05*S", "S -> I: 0.05*S*I^2", "I ->: 0.25*I + I*Z"]
    flows += ["-> Z: 0.08*I*Z", "Z ->: 0.4*Z"]
    assert level(town(flows, start={"S": 40, "Z": 0.1})) == pytest.approx(0.4 / 0.08)


def test_weak_noise_just_above_the_threshold():
    noise = [el.WhiteNoise({"I": "s*I"})]
    noisy = town(TREATMENT, noise=noise, start={"S": 100}, b=0.01201, s=0.1)
    assert el.r0(noisy) > 1
    assert level(noisy) == pytest.approx(treated(0.01201), rel=5e-3)
    assert words(noisy.replace(params={"s": 0.01})) == ""  # a rare infection grows
    assert words(noisy.replace(params={"s": 2})) == ""  # no level can bear this noise


def test_seasons_and_regimes_are_said_to_be_averaged():
    seasonal = town([f.replace("b*", "b*(1 + 0.2*sin(t))*") for f in TREATMENT], b=0.01)
    weather = el.Regimes([[-1, 1], [1, -1]], {"b": [0.009, 0.011]})
    switching = town(TREATMENT, b=0.01).replace(regimes=weather)
    for scenario, name in [(seasonal, "seasons"), (switching, "regimes")]:
        assert level(scenario) == pytest.approx(treated(0.01), rel=5e-3)
        assert f"{name} held at their average" in words(scenario)


@pytest.mark.parametrize("b", [1, 3, 3.4, 5, 30])
def test_a_forward_bifurcation_with_vaccination_is_silent_under_any_noise(b):
    flows = ["-> S: 0.01", "S -> I: b*S*I", "V -> I: 0.1*b*V*I", "S -> V: 0.1*S", "I -> R: 0.6*I"]
    flows += [f"{name} ->: 0.01*{name}" for name in "SVIR"]
    assert established_infection(town(flows, b=b), Estimate(-1e-6)) == ""


@pytest.mark.parametrize("paper", el.papers.names())
def test_the_papers_are_silent_whatever_their_values(paper):
    rng = np.random.default_rng(0)
    for scenario in getattr(el.papers, paper).scenarios.values():
        for _ in range(3):
            values = {k: v * rng.uniform(0.3, 1) for k, v in scenario.params.items()}
            assert established_infection(scenario.replace(params=values), Estimate(-1e-6)) == ""
