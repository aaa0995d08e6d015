"""Itô's formula against each paper's key step, and against Dynkin's formula on simulated paths."""

import numpy as np
import pytest
import scipy.stats
import sympy as sp

import epilab as el
from epilab.model.expression import parse


@pytest.mark.parametrize(
    ("paper", "scenario", "expression", "drift"),
    [
        ("kareem", "fig1", "log(I)", "a*S - k - sigma^2*S^2/2"),
        (
            "tesfay",
            "fig2",
            "log(I)",
            "beta*S - nu - gamma - lambda2^2/2 - rate*(eps2 - log(1 + eps2))",
        ),
        ("tesfay", "fig2", "S + I + R", "Lambda - nu*(S + I + R)"),
        (
            "danane",
            "fig5",
            "(S - lambda/zeta)^2",
            "2*(S - lambda/zeta)*(lambda - beta*S*I - zeta*S) + (sigma1^2 + rate*phi1^2)*S^2",
        ),
        (
            "el_koufi",
            "fig7",
            "I - 1 - log(I)",
            "(1 - 1/I)*(theta*omega1*E - (mu + zeta1 + tau1)*I) + sigma3^2/2"
            "+ rate*(eta3 - log(1 + eta3))",
        ),
    ],
)
def test_each_papers_key_step(paper, scenario, expression, drift):
    model = getattr(el.papers, paper).scenarios[scenario].model
    assert sp.simplify(el.ito(model, expression).drift - parse(drift)) == 0


def test_caraballos_key_step_gives_the_invasion_rate():
    example = el.papers.caraballo.scenarios["example1"]
    formula, full = el.ito(example, "log(E)"), example.params["A"] / example.params["mu"]
    assert formula.drift_at(example, {"S": full, "E": 1e-9}) == pytest.approx(-0.209975, abs=2e-6)
    values = {sp.Symbol(name): x for name, x in (example.params | {"S": full}).items()}
    assert float(formula.drift.subs(values).evalf(8)) == pytest.approx(-0.209975, abs=1e-4)
    assert formula.brownian == (parse("sigma*S"),)
    assert formula.jumps == (parse("log(1 + C*S*z^2/(1 + z^2))"),)
    calm = el.ito(example.without_jumps(), "log(E)")
    assert calm.drift_at(example, {"S": full}) == pytest.approx(-0.011959, abs=1e-6)


@pytest.mark.parametrize(
    "noise",
    [
        [el.WhiteNoise({"S": "0.5*S", "I": "0.4*I"})],
        [el.WhiteNoise({"S -> I": "0.9*S*I"}, stratonovich=True)],
        [el.Jumps({"S -> I": "z*S*I", "S": "0.2*S"}, el.Poisson(2, scipy.stats.uniform(0, 0.2)))],
    ],
)
def test_dynkins_formula(noise):
    model = el.Model(["S -> I: S*I/N", "I -> S: 0.5*I"], {"N": "S + I"}, ["I"], noise)
    town = el.Scenario(model, {}, {"S": 0.7, "I": 0.3}, 1)
    run, formula = el.simulate(town, 8000, seed=2, points=11), el.ito(model, "exp(t)*S*I^2/N")
    f = np.exp(run.t) * run["S"] * run["I"] ** 2 / (run["S"] + run["I"])
    paths = slice(None, None, 8 if isinstance(noise[0], el.Jumps) else 1)
    drift = formula.drift_at(town, {name: run[name][paths] for name in "SI"}, run.t)
    gap = el.mean((f[:, -1] - f[:, 0])[paths] - np.trapezoid(drift, run.t))
    assert abs(gap.value) < 4 * gap.stderr + 2e-4 < 0.02


@pytest.mark.parametrize(
    ("marks", "square"), [(scipy.stats.uniform(0, 1), 1 / 3), (scipy.stats.binom(2, 0.5), 1.5)]
)
def test_the_integral_over_marks_can_be_evaluated(marks, square):
    model = el.Model(["X ->: X"], noise=[el.Jumps({"X": "z*X"}, el.Poisson(3, marks))])
    drift = el.ito(model, "X^2").drift.subs("X", 2)
    assert float(drift.evalf()) == pytest.approx(4 * (3 * square - 2), abs=1e-9)


def test_shared_noise_has_a_cross_term_and_stratonovichs_has_no_drag():
    flows, sizes = ["X ->: X", "Y ->: Y"], {"X": "a*X", "Y": "b*Y"}
    shared = el.Model(flows, noise=[el.WhiteNoise(sizes)])
    apart = el.Model(flows, noise=[el.WhiteNoise({k: v}) for k, v in sizes.items()])
    assert (el.ito(shared, "X*Y").correction, el.ito(apart, "X*Y").correction) == (
        parse("a*b*X*Y"),
        0,
    )
    smooth = el.Model(flows, noise=[el.WhiteNoise(sizes, stratonovich=True)])
    assert el.ito(smooth, "log(X)").drift == -1


def test_the_working_is_shown_line_by_line():
    shown = el.ito(el.papers.tesfay.model2, "log(I)")._repr_latex_()
    places = [shown.index(words) for words in ("flows", "correction", "jumps", "dB_{2}", "tilde N")]
    assert places == sorted(places)
    assert "dB_{1}" not in shown


@pytest.mark.parametrize(
    ("text", "cause"), [("log(J)", "neither t nor"), ("abs(I)", "corners"), ("z*I", "mark")]
)
def test_a_bad_expression_is_named(text, cause):
    with pytest.raises(el.EpilabError, match=cause):
        el.ito(el.papers.tesfay.model2, text)
