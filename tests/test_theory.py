"""Expected values are textbook results, or were computed apart from this package."""

import numpy as np
import pytest
import scipy.stats
import sympy as sp

import epilab as el
from epilab.model.expression import parse
from epilab.theory.averages import long_run_averages

pytestmark = pytest.mark.filterwarnings("ignore::epilab.EpilabWarning")
SIR = el.Model(["S -> I: beta*S*I/N", "I -> R: gamma*I"], {"N": "S + I + R"}, ["I"])
OPEN = ["-> S: L", "S ->: m*S", "I ->: k*I"]


def paper(name):
    module, scenario = name.split(".")
    return getattr(el.papers, module).scenarios[scenario]


@pytest.mark.parametrize(
    ("name", "expected"),
    {
        "tesfay.fig2": 1.028571,
        "tesfay.fig2_printed": 0.685714,
        "kareem.fig1": 6000 / 3518.4375,
        "danane.fig5": 1893.04,
        "danane.fig6": 910.82,
        "el_koufi.fig2": 1.39653,
        "el_koufi.fig1": 0.83085,
        "caraballo.example1": 1.40192,
        "caraballo.example2": 7.86686,
    }.items(),
)
def test_r0_as_a_number_and_as_a_formula(name, expected):
    scenario = paper(name)
    values = {sp.Symbol(k): v for k, v in (scenario.params | {"S": 1e6}).items()}
    assert el.r0(scenario) == pytest.approx(expected, rel=1e-5)
    assert float(scenario.model.r0.subs(values)) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("flows", "infected", "formula"),
    [
        (["S -> I: b*S*I/(S + I + R)", "I -> R: g*I"], "I", "b/g"),
        (["S -> I: b*S*I/(S + I + R)", "I -> R: g*I", "R -> S: w*R"], "I", "b/g"),
        ([*OPEN, "S -> E: b*S*I", "E -> I: a*E", "E ->: m*E"], "EI", "b*L*a/(m*k*(a + m))"),
        ([*OPEN, "S -> I: b*S*I", "S -> V: v*S", "V ->: m*V"], "I", "b*L/(k*(m + v))"),
        (["-> S: r*S*(1 - S/K)", "S -> I: b*S*I", "I ->: k*I"], "I", "b*K/k"),
        (["-> I: a*M", "-> M: b*I", "I ->: g*I", "M ->: m*M"], "IM", "sqrt(a*b/(g*m))"),
    ],
)
def test_textbook_reproduction_numbers(flows, infected, formula):
    model = el.Model(flows, infected=list(infected))
    params = {name: 0.3 + 0.17 * i for i, name in enumerate(model.parameters)}
    values = {sp.Symbol(name): value for name, value in params.items()}
    expected = float(parse(formula).subs(values))
    start = {name: 0.1 for name in model.compartments if name != "R"}
    assert float(model.r0.subs(values)) == pytest.approx(expected)
    assert el.r0(el.Scenario(model, params, start, 1)) == pytest.approx(expected)


def test_the_immune_of_a_closed_population_stay_immune():
    scenario = el.Scenario(SIR, {"beta": 0.3, "gamma": 0.1}, {"S": 490, "I": 10, "R": 500}, 1)
    assert el.r0(scenario) == pytest.approx(1.5)
    assert el.invasion_rate(scenario).value == pytest.approx(0.05)
    assert [state.kind for state in el.equilibria(scenario)] == ["disease-free"]


@pytest.mark.parametrize(
    ("flows", "infected", "message"),
    [
        (["I ->: I"], [], "Say which compartments"),
        (["-> I: 1", "I ->: I"], ["I"], "no disease-free state"),
        (["-> S: S", "S -> I: S*I", "I ->: I"], ["I"], "never comes to rest"),
        (["S -> I: S*I"], ["I"], "infinite"),
        (["S -> I: S*sqrt(I)", "I ->: I"], ["I"], "not linear"),
        (["S -> I: (2 + cos(t))*S*I", "I ->: I"], ["I"], "depend on time"),
    ],
)
def test_r0_says_when_it_does_not_apply(flows, infected, message):
    model = el.Model(flows, infected=infected)
    with pytest.raises(el.EpilabError, match=message):
        el.r0(el.Scenario(model, {}, dict.fromkeys(model.compartments, 1), 1))


def test_danane_equilibria_and_sensitivity():
    scenario = paper("danane.fig6")
    free, endemic = el.equilibria(scenario)
    assert (free.stable, endemic.stable) == (False, True)
    assert list(free.state.values()) == pytest.approx([1785.205 / 0.49, 0, 0, 0])
    assert list(endemic.state.values()) == pytest.approx([4, 3429.32, 117.175, 83.696], rel=1e-5)
    assert el.sensitivity(scenario) == pytest.approx(
        {"lambda": 1, "beta": 1, "nu": -0.03 / 0.52, "kappa": 0, "d": 0, "zeta": -1 - 0.49 / 0.52}
    )


def test_both_endemic_states_of_a_backward_bifurcation_are_found():
    # With S = 1 - I, the equilibria solve (0.5 + 4 I)(1 - I) = 1.
    model = el.Model(["S -> I: (0.5 + 4*I)*S*I", "I -> S: I"], infected=["I"])
    found = el.equilibria(el.Scenario(model, {}, {"S": 0.99, "I": 0.01}, 1))
    assert [state["I"] for state in found] == pytest.approx([0, *sorted(np.roots([4, -3.5, 0.5]))])
    assert [state.stable for state in found] == [True, False, True]


@pytest.mark.parametrize(
    ("name", "rates"),
    {
        "caraballo.example1": (0.288652, -0.011959, -0.209975),
        "caraballo.example2": (9.842329, 9.461502, 9.309493),
        "kareem.fig1": (2481.5625, -2518.4375, -2518.4375),
        "tesfay.extinction": (0.06, -0.02, -0.057636),
        "el_koufi.fig2": (0.039892,) * 3,
    }.items(),
)
def test_closed_forms_of_the_invasion_rate(name, rates):
    scenario = paper(name)
    found = [
        el.invasion_rate(s) for s in (scenario.without_noise(), scenario.without_jumps(), scenario)
    ]
    assert [rate.value for rate in found] == pytest.approx(rates, abs=1e-6)
    assert not any(rate.stderr for rate in found)


def test_a_simulated_rate_when_the_infected_form_a_loop():
    # One Brownian motion scales E and I alike, so it lowers the top eigenvalue by sigma^2 / 2.
    flows = ["S -> E: 3*S*I", "E -> I: E", "I -> R: I"]
    model = el.Model(flows, infected=["E", "I"], noise=[el.WhiteNoise({"E": "E/2", "I": "I/2"})])
    rate = el.invasion_rate(el.Scenario(model, {}, {"S": 0.99, "I": 0.01}, 1), paths=4000)
    assert 0 < rate.stderr < 0.003
    assert abs(rate.value - (np.sqrt(3) - 1 - 0.125)) < 4 * rate.stderr


def test_noise_on_the_susceptible_counts_when_incidence_saturates():
    # Without infection, dS = (1 - S) dt + S dB has an inverse gamma law of shape 3 and scale 2.
    model = el.Model(
        [*OPEN, "S -> I: S*I/(1 + S)"], infected=["I"], noise=[el.WhiteNoise({"S": "S"})]
    )
    rate = el.invasion_rate(el.Scenario(model, {"L": 1, "m": 1, "k": 0.48}, {"S": 1}, 1))
    expected = scipy.stats.invgamma(3, scale=2).expect(lambda s: s / (1 + s)) - 0.48
    assert rate.value == pytest.approx(expected, rel=1e-7)


def test_limits_of_the_time_averages():
    assert long_run_averages(paper("tesfay.extinction")) == pytest.approx({"S": 1, "I": 0, "R": 0})
    assert long_run_averages(paper("tesfay.persistence")) == pytest.approx(
        {"S": 0.69606, "I": 0.15197, "R": 0.15197}, abs=1e-5
    )
    assert long_run_averages(paper("caraballo.example2")) is None
    assert long_run_averages(el.Scenario(SIR, {"beta": 3, "gamma": 1}, {"S": 9, "I": 1}, 1)) is None


def test_a_population_that_grows_without_bound_has_no_r0():
    deathless = el.papers.caraballo.scenarios["example1"].replace(params={"mu": 0})
    with pytest.raises(el.EpilabError, match="never comes to rest"):
        el.r0(deathless)


def test_the_mean_refuses_whole_paths_whose_times_are_not_independent():
    paths = np.repeat([[1.0], [3.0]], 50, axis=1)
    assert (el.mean(paths[:, -1:]).value, el.mean(paths[:, -1]).stderr) == pytest.approx((2, 1))
    for wrong in (paths, paths[:1], "I", (x for x in paths), [1.0]):
        with pytest.raises(el.EpilabError):
            el.mean(wrong)


def test_an_estimate_can_be_compared_and_formatted():
    estimate = el.mean([1, 3])
    assert 1 < estimate < 3
    assert 2 <= estimate <= 2
    assert (f"{estimate:+.2f}", f"{estimate}") == ("+2.00 ± 1.00", repr(estimate))


def test_the_advice_for_a_schedule_with_regimes_works():
    regimes = el.Regimes([[-1, 1], [1, -1]], {"gamma": [0.1, 0.2]})
    both = el.Scenario(SIR, {"beta": el.Schedule({0: 0.3, 5: 0.1})}, {"S": 1}, regimes=regimes)
    with pytest.raises(el.EpilabError, match=r"at\(time=0, regime=0\)\.$"):
        el.r0(both)
    assert el.r0(both.at(time=0, regime=0)) == pytest.approx(3)


def test_the_formula_for_r0_takes_the_losses_at_the_disease_free_state_too():
    flows = ["-> S: a", "S ->: m*S", "S -> I: b*S*I", "I ->: c*(S + I)*I"]
    formula = el.Model(flows, infected=["I"]).r0
    assert str(formula) == "b/c"  # b S / (c S)
