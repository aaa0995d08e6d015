"""Caraballo et al., against values worked out apart from the package."""

import math
import re
from collections import Counter
from decimal import Decimal

import pytest

import epilab as el
from epilab.papers import _claims

paper = el.papers.caraballo
ONE, TWO = paper.scenarios["example1"], paper.scenarios["example2"]


def test_the_two_numbers():
    assert paper.extinction_number(ONE) == pytest.approx(0.92589, abs=1e-5)
    assert paper.persistence_number(ONE) == pytest.approx(0.0005, abs=5e-5)
    assert paper.extinction_number(TWO) == pytest.approx(6.02, abs=0.005)
    assert paper.persistence_number(TWO) == pytest.approx(1.03835, abs=1e-5)
    assert el.r0(paper.scenarios["example2_small_a"]) == pytest.approx(0.787, abs=0.0005)


@pytest.mark.parametrize("quiet", [ONE.without_noise(), ONE.replace(model=paper.model1)])
def test_without_noise_both_numbers_are_r0(quiet):
    assert paper.extinction_number(quiet) == pytest.approx(1.40192, abs=1e-5)
    assert paper.persistence_number(quiet) == pytest.approx(1.40192, abs=1e-5)


def test_example_1_meets_the_second_condition_until_the_noise_grows():
    total = 0.042 / 0.013
    integral = math.gamma(1.25) * math.gamma(0.75) / 2  # of z^1.5/(1 + z²)², a beta function
    jumps = 0.306**2 * integral / (1 + 0.306 * total) ** 2
    assert paper.shorthands(ONE).sigma_tilde == pytest.approx((0.24**2 + jumps) / 2)
    limit = math.sqrt(0.53 * 0.84 * 0.7 / total - jumps)
    assert paper.second_condition(ONE)
    assert paper.second_condition(ONE.replace(params={"sigma": limit - 1e-4}))
    assert not paper.second_condition(ONE.replace(params={"sigma": limit + 1e-4}))


def test_the_bounds():
    bounds = paper.bounds(TWO)
    assert bounds["S"] == pytest.approx(0.004253, abs=1e-6)
    assert bounds["E"] == pytest.approx(0.001237, abs=1e-6)
    assert paper.bounds(ONE)["E"] == 0


def test_the_bounds_on_q_i_and_r_balance_their_equations():
    state = [paper.bounds(TWO)[name] for name in paper.model3.compartments]
    drift = paper.model3.evaluator(paper.model3.drift)(state, TWO.values)
    change = dict(zip(paper.model3.compartments, drift, strict=True))
    assert [change[name] for name in "QIR"] == pytest.approx([0, 0, 0], abs=1e-15)


def test_each_border_is_where_its_condition_turns():
    at = {name: ONE.replace(params={"beta": beta}) for name, beta in paper.borders(ONE).items()}
    assert paper.extinction_number(at["extinction"]) == pytest.approx(1)
    assert paper.persistence_number(at["persistence"]) == pytest.approx(1)
    assert el.r0(at["r0"]) == pytest.approx(1)
    assert el.invasion_rate(at["invasion"]).value == pytest.approx(0, abs=1e-9)
    s = paper.shorthands(at["second"])
    assert 2 * s.sigma_tilde * s.K == pytest.approx(s.beta_tilde)


@pytest.mark.parametrize(
    ("scenario", "words"),
    [
        (ONE, "Theorem 3.1 gives extinction"),
        (TWO, "Theorem 4.1 gives persistence"),
        (paper.scenarios["gap_extinction"], "the gap"),
        (paper.scenarios["gap_persistence"], "the gap"),
        (ONE.replace(params={"sigma": 0.4}), "second condition fails"),
        (ONE.replace(params={"rho1": 1}), "second condition fails"),
        (ONE.replace(params={"C": 0.32}), "H1 fails"),
        (ONE.replace(initial={"S": 4}), "start totals more"),
    ],
)
def test_the_conditions_in_words(scenario, words):
    assert words in paper.conditions(scenario)


def test_the_note_gives_both_numbers_whichever_theorem_applies():
    assert "Rᵉ = 0.9259 and Rᵖ = 0.0005." in paper.conditions(ONE)
    assert re.search(r"Rᵉ = 6\.0[12]\d+ and Rᵖ = 1\.038", paper.conditions(TWO))


def test_every_scenario_starts_in_the_domain():
    for scenario in paper.scenarios.values():
        assert scenario.start.sum() <= scenario.params["A"] / scenario.params["mu"]


@pytest.fixture(scope="module")
def rows():
    return [claim.check() for claim in paper.claims]


def test_the_verdicts(rows):
    def given(verdict):
        return [row for row in rows if row.verdict == verdict]

    assert [(row.where, row.weight) for row in given(_claims.NOT_REPRODUCED)] == [
        ("Theorem 2.1", _claims.MINOR),
        ("Equation (14)", _claims.MINOR),
        ("Section 5", _claims.SLIP),
    ]
    assert [row.printed for row in given(_claims.UNCHECKED)] == [1.037, "as drawn"]
    assert [(row.where, row.computed) for row in given(_claims.OBSERVED)] == [
        ("Equation (2)", "persists"),
        ("Example 1", "dies out"),
    ]
    counts = Counter(row.verdict for row in rows)
    assert (counts[_claims.REPRODUCED], counts[_claims.INFERRED]) == (5, 20)


def test_the_bracket_of_equation_14(rows):
    # The terms are 0.125548 * 43.091 = 5.410 and 0.186092 * 80.654 = 15.009.
    (row,) = (row for row in rows if row.where == "Equation (14)")
    assert (row.printed, row.computed) == pytest.approx((20.419, -9.599), abs=0.002)


def test_one_rule_for_rounding():
    for claim in paper.claims:
        assert isinstance(claim.printed, Decimal | str)
        assert claim.tolerance == 0
