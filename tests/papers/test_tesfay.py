"""Expected values were computed apart from this package."""

from collections import Counter

import pytest

import epilab as el
from epilab.papers._claims import (
    INFERRED,
    MAJOR,
    MINOR,
    NOT_REPRODUCED,
    OBSERVED,
    REPRODUCED,
    SLIP,
    UNCHECKED,
)

paper = el.papers.tesfay


def test_thresholds():
    found = [
        paper.xi(paper.scenarios[name]) for name in ("fig2", "fig3", "extinction", "persistence")
    ]
    assert found == pytest.approx([0.97682, 1.01942, 0.86200, 1.43666], abs=1e-5)


def test_limits_as_derived_and_as_printed():
    derived = paper.limits(paper.scenarios["fig3"])
    printed = paper.limits(paper.scenarios["persistence"], printed=True)
    assert list(derived.values()) == pytest.approx([7.0628, 0.0487, 0.0885], abs=1e-4)
    assert list(printed.values()) == pytest.approx([0.595, 0.203, 1.013], abs=1e-3)


@pytest.mark.parametrize("name", ["fig2", "fig3"])
def test_g_holds_as_printed_and_fails_once_corrected(name):
    scenario = paper.scenarios[name]
    assert paper.condition_g(scenario, printed=True) == pytest.approx(0.00099, abs=5e-6)
    assert paper.condition_g(scenario) == pytest.approx(-0.00011, abs=5e-6)


def test_no_theorem_is_cited_at_the_threshold_itself():
    scenario = paper.scenarios["extinction"].without_noise().replace(params={"beta": 0.3})
    assert "neither theorem" in paper.conditions(scenario)


@pytest.fixture(scope="module")
def table():
    return el.audit("tesfay")


def test_verdicts(table):
    verdicts = dict(zip(table["printed"], table["verdict"], strict=True))
    assert verdicts[1.02] == INFERRED
    assert {verdicts[x] for x in (0.0103, 0.9284)} == {UNCHECKED}
    failed = (0.9760, 0.9349, 1.0093, -0.0015, 7.1025, 0.0346, 3.146)
    assert {verdicts[x] for x in failed} == {NOT_REPRODUCED}
    assert set(table[table["where"] == "Theorem 3"]["verdict"]) == {REPRODUCED}
    assert list(table[table["claim"].str.contains("(g)", regex=False)]["verdict"]) == [
        REPRODUCED,
        OBSERVED,
    ]
    assert list(table[table["verdict"] == OBSERVED]["computed"]) == ["fails"] * 3
    assert Counter(table["verdict"]) == {
        REPRODUCED: 11,
        INFERRED: 4,
        NOT_REPRODUCED: 20,
        UNCHECKED: 2,
        OBSERVED: 3,
    }


def test_failures_are_grouped_by_cause(table):
    failed = table[table["verdict"] == NOT_REPRODUCED]
    assert Counter(failed.drop_duplicates("finding")["weight"]) == {MAJOR: 1, MINOR: 5, SLIP: 6}
    assert list(failed[failed["weight"] == MAJOR]["where"]) == ["Theorem 4"] * 3 + ["Section 5"] * 3


def test_theorem_4_is_judged_against_the_true_averages(table):
    # ⟨S⟩ = (0.3 + 0.08 + 0.1 - ln 1.1)/0.6, and I and R share the rest as 3 to 2.
    rows = table[(table["where"] == "Theorem 4") & (table["weight"] == MAJOR)]
    for row, expected in zip(rows.itertuples(), [0.64115, 0.21531, 0.14354], strict=True):
        assert row.computed == pytest.approx(expected, abs=4 * row.stderr)


def test_theorem_3_is_judged_on_the_pair_that_meets_g(table):
    rows = table[table["where"] == "Theorem 3"]
    assert list(rows["printed"]) == pytest.approx([-0.054690, 1], abs=1e-6)


def test_the_noisy_total_has_no_limit(table):
    # With no disease the total is S, whose long-run variance is (Λ/ν)² v/(2ν - v).
    v = 0.05**2 + 0.1**2  # λ₁² + rate ε₁²
    (row,) = table[table["where"] == "Proof of Theorem 3"].itertuples()
    assert row.computed == pytest.approx(v / (0.2 - v), abs=4 * row.stderr)
    assert (row.verdict, row.weight) == (NOT_REPRODUCED, MINOR)
