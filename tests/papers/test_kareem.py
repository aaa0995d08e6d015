"""Expected values were computed apart from this package."""

import numpy as np
import pytest
from scipy.optimize import brentq

import epilab as el
from epilab.papers._claims import INFERRED, MAJOR, MINOR, NOT_REPRODUCED, OBSERVED, SLIP, UNCHECKED

paper = el.papers.kareem
FIG1, FIG2 = paper.scenarios["fig1"], paper.scenarios["fig2"]


def test_the_data_are_32_days_and_each_call_gives_a_fresh_copy():
    days = paper.data()
    assert [str(day.date()) for day in days.index[[0, -1]]] == ["2020-08-13", "2020-09-13"]
    assert len(days) == days.index.nunique() == 32
    assert (days["deaths"] + days["recoveries"]).mean() == FIG1.params["k"] == 3518.4375
    days.iloc[0, 0] = 0
    assert paper.data()["new_cases"].iloc[0] == 3841


def test_threshold_and_level():
    assert paper.stochastic_r0(FIG1) == pytest.approx(1000 / 3518.4375)
    assert paper.stochastic_r0(paper.scenarios["fig2_linear"]) == pytest.approx(5950 / 3518.4375)
    assert paper.xi(FIG2) == pytest.approx(410_699.79, abs=0.01)
    assert paper.xi(FIG2.without_noise()) == pytest.approx(2481.5625 / 0.006)
    assert paper.xi(FIG2.replace(params={"k": 3684.375})) == pytest.approx(382_762.65, abs=0.01)


def test_the_stationary_density_has_the_known_moments():
    x = np.linspace(-1e5, 1.1e6, 12_001)
    density = paper.stationary_density(FIG2, x)
    mass, centre, square = (np.trapezoid(density * x**n, x) for n in range(3))
    assert mass == pytest.approx(1)
    assert centre == pytest.approx(410_689.76, abs=0.01)
    assert np.sqrt(square - centre**2) == pytest.approx(34_534.6, abs=0.1)


def test_what_does_not_exist_is_refused():
    with pytest.raises(el.EpilabError, match="must be above 1"):
        paper.xi(FIG1)
    with pytest.raises(el.EpilabError, match="must be above 1"):
        paper.stationary_density(FIG1, 1e5)
    with pytest.raises(el.EpilabError, match="without noise"):
        paper.stationary_density(FIG2.without_noise(), 1e5)


@pytest.mark.parametrize(
    ("name", "words"),
    [("fig1", "does not apply"), ("extinction", "I dies out"), ("fig2", "ξ = 410,700")],
)
def test_conditions(name, words):
    assert words in paper.conditions(paper.scenarios[name])


def test_rates_per_person_give_back_the_counts():
    days, scenario = paper.data(), paper.scenarios["per_person"]
    removed = days["deaths"] + days["recoveries"]
    run = el.solve(scenario)
    assert el.r0(scenario) == pytest.approx(days["new_cases"].sum() / removed.sum(), rel=0.005)
    assert run["R"][0, -1] == pytest.approx(removed.iloc[1:].sum(), rel=0.1)


def test_the_threshold_itself_is_not_called_extinction():
    rates = {"a": 1.5e-5, "k": 0.1, "sigma": 0.1**0.5 / 1e4}
    edge = el.Scenario(paper.sis, rates, {"S": 9990, "I": 10}, t_end=1)
    assert "keeps coming back" in paper.conditions(edge)


@pytest.fixture(scope="module")
def table():
    return el.audit("kareem")


def test_verdicts(table):
    counts = {INFERRED: 101, NOT_REPRODUCED: 20, UNCHECKED: 1, OBSERVED: 4}
    assert table["verdict"].value_counts().to_dict() == counts
    failed = table[table["verdict"] == NOT_REPRODUCED]
    causes = failed.groupby("finding", sort=False)
    assert [(*set(rows["weight"]), list(rows["where"])) for _, rows in causes] == [
        (MINOR, ["Section 3", "Section 6"]),
        (MINOR, ["Section 3"]),
        (MAJOR, ["Theorem 4.1", "Section 5", "Theorem 5.2"]),
        (SLIP, ["Equation (5.4)"]),
        (SLIP, ["Tables 2 and 3", "Table 2", "Table 2", "Table 2", "Table 2", "Table 3"]),
        (SLIP, ["Tables 2 and 3"]),
        (SLIP, ["Table 3"]),
        (MAJOR, ["Tables 1 and 2"]),
        (MINOR, ["Tables 2 and 3"]),
        (MINOR, ["Section 6"]),
        (MINOR, ["Equation (6.4)"]),
        (MINOR, ["Section 6"]),
    ]


def test_the_papers_own_reading_of_n_as_the_susceptible(table):
    formula, tables, after = table[table["claim"].str.contains("S(t)", regex=False)].itertuples()
    k = 3518.4375
    assert (formula.computed, formula.verdict) == (pytest.approx((4800 - 32) / k), INFERRED)
    assert (tables.computed, tables.verdict) == ("constant", NOT_REPRODUCED)
    # The share s that escapes an SIR wave solves s = exp(-R0 (1 - s)).
    s = brentq(lambda s: s - np.exp(-6000 / k * (1 - s)), 0, 0.9)
    assert after.computed == pytest.approx((6000 * s - (10 * s) ** 2 / 2) / k, abs=1e-4)
    assert after.verdict == OBSERVED


def test_which_cells_of_the_tables_fail(table):
    cells = table[table["claim"].str.contains("on 2020")]
    slips = cells[cells["verdict"] == NOT_REPRODUCED]
    assert len(cells) == 96
    days = ["08-13", "08-13", "08-29", "08-29", "09-05", "09-06", "09-12", "09-13"]
    assert sorted(slips["claim"].str[-5:]) == days


@pytest.mark.parametrize(
    ("where", "claim", "computed", "verdict"),
    [
        ("Equations (6.1) and (6.3)", "The drift", 2481.5625, INFERRED),
        ("Equation (6.2)", "The exponent", -2518.4375, INFERRED),
        ("Equation (6.4)", "The exponent", 2431.5625, NOT_REPRODUCED),
        ("Section 6", "The level ξ", 410_699.79, NOT_REPRODUCED),
        ("System (3.1)", "R is never negative", "fails", OBSERVED),
    ],
)
def test_computed_values(table, where, claim, computed, verdict):
    (row,) = table[(table["where"] == where) & (table["claim"] == claim)].itertuples()
    assert (row.computed, row.verdict) == (pytest.approx(computed, abs=0.01), verdict)
