"""The checks of counterexamples, against invasion rates derived by hand."""

import math
import textwrap

import nbformat
import numpy as np
import pytest
from refresh_notebooks import ROOT

import epilab as el
from epilab.course.check import sheet
from epilab.course.reading import formula
from epilab.sheets.referee import ABSTRACTS


def vaccine(beta, gamma, mu, theta, omega, sigma):
    loss = gamma + mu + sigma**2 / 2
    bound, rest = (mu + omega) / (mu + theta), (mu + omega) / (mu + omega + theta)
    return beta * bound > loss > beta * rest


def screening(beta, gamma, mu, q, rate):
    return -rate * q < beta - gamma - mu + rate * math.log(1 - q) < 0


def one_path(beta, gamma, sigma):
    return sigma > 0.5 and gamma + sigma**2 / 2 < beta < 2 * gamma


def flock(beta, alpha, mu, sigma1, sigma2):
    return (sigma1 - sigma2) ** 2 < 2 * (beta - alpha - mu) < sigma1**2 + sigma2**2


REFUTES = [vaccine, screening, lambda **_: False, one_path, flock]


@pytest.mark.parametrize("index", range(5))
def test_exactly_the_true_counterexamples_pass(index):
    rng, seen = np.random.default_rng(index), set()
    for _ in range(20):
        own = ABSTRACTS["ABCDE"[index]].values
        values = {name: value * rng.uniform(0.6, 1.4) for name, value in own.items()}
        values["beta"] *= rng.uniform(1, 2)
        reply = el.check(f"referee-{index + 1}", values)
        assert bool(reply) == REFUTES[index](**values), values
        seen.add(bool(reply))
    assert seen == ({False} if index == 2 else {False, True})


def test_a_scenario_gives_its_values_and_not_its_model():
    calm = "dI = (beta*I - gamma*I + sigma*I) dt"
    mine = el.Model.from_equations(calm, infected=["I"])
    scenario = el.Scenario(mine, {"beta": 0.5, "gamma": 0.3, "sigma": 0.8}, {"I": 0.01})
    assert "agrees with the claim" in el.check("referee-4", scenario).message
    assert el.check("referee-4", scenario.replace(params={"sigma": 0.55}))
    changing = scenario.replace(params={"sigma": el.Schedule({0: 0.55, 5: 0.8})})
    assert "constant values" in el.check("referee-4", changing).message
    assert "no value for" in el.check("referee-1", scenario).message


def rate_of(letter, equations=None, **changes):
    abstract = ABSTRACTS[letter]
    model = el.Model.from_equations(equations or abstract.equations, infected=["I"])
    start = {name: x for name, x in [("S", 0.99), ("I", 0.01)] if name in model.compartments}
    return el.invasion_rate(el.Scenario(model, {**abstract.values, **changes}, start))


def answer_to(number, values):
    exercise = sheet("referee", extras=True)[f"referee-{number}"]
    return float(formula(exercise.value, exercise.names).subs(values))


def test_the_thresholds_of_the_extras_are_zeros_of_the_invasion_rate():
    ends = sheet("referee", extras=True)["referee-11"].value()
    rates = [
        rate_of("A", theta=answer_to(8, ABSTRACTS["A"].values)),
        rate_of("D", beta=0.6, sigma=answer_to(10, ABSTRACTS["D"].values)),
        *(rate_of("E", beta=0.33, sigma2=sigma2) for sigma2 in ends),
    ]
    assert [rate.value for rate in rates] == pytest.approx([0] * 4, abs=1e-9)


def test_a_curved_incidence_feels_the_noise_on_s():
    rate = rate_of("C", ABSTRACTS["C"].equations.replace("beta*S*I", "beta*S^2*I"))
    phi = 0.4**2 / 2 + 0.5 * (0.5 - math.log(1.5))
    by_hand = answer_to(9, {**ABSTRACTS["C"].values, "phi": phi})
    assert rate.value == pytest.approx(by_hand, abs=1e-4 + 4 * rate.stderr)


def test_the_extras_leave_the_total_at_seven():
    assert len(sheet("referee")) == 7


def test_greek_names_are_read():
    assert el.check("referee-5", {"β": 0.3, "σ1": 0.4, "σ₂": 0.4})
    assert "agrees with the claim" in el.check("referee-3", {"β": 0.6, "ε": 0.2}).message


def test_the_sheet_prints_what_is_checked():
    cells = nbformat.read(ROOT / "exercises/11_referee_a_paper.ipynb", as_version=4).cells
    for letter, abstract in ABSTRACTS.items():
        (text,) = [cell.source for cell in cells if f"· Abstract {letter}" in cell.source]
        assert textwrap.dedent(abstract.equations).strip() in text
        assert abstract.formula in text
        assert all(f"\n{name} = {value}\n" in text for name, value in abstract.values.items())
