"""El Koufi and El Koufi, against values that were recomputed apart from the package."""

import numpy as np
import pytest

import epilab as el

paper = el.papers.el_koufi
SCENARIOS = paper.scenarios


@pytest.mark.parametrize(
    ("name", "r0", "growth"), [("fig2", 1.39653, 0.039892), ("fig1", 0.83085, -0.018138)]
)
def test_the_routes_add_up_to_r0_and_the_sign_moves_no_threshold(name, r0, growth):
    assert sum(paper.routes(SCENARIOS[name]).values()) == pytest.approx(r0, abs=1e-5)
    for scenario in (SCENARIOS[name], SCENARIOS[f"{name}_printed"]):
        assert el.r0(scenario) == pytest.approx(r0, abs=1e-5)
        assert el.invasion_rate(scenario).value == pytest.approx(growth, abs=1e-6)


@pytest.mark.parametrize(("route", "off"), [("P", "beta2"), ("A", "psi1")])
def test_closing_a_route_takes_its_part_from_r0(route, off):
    saudi = SCENARIOS["fig2"]
    lost = el.r0(saudi) - el.r0(saudi.replace(params={off: 0}))
    assert paper.routes(saudi)[route] == pytest.approx(lost)


def test_the_printed_sign_doubles_the_peak_and_loses_the_population():
    mended = el.solve(SCENARIOS["fig2"], 601)
    with pytest.warns(el.EpilabWarning, match="R can go negative"):
        printed = el.solve(SCENARIOS["fig2_printed"], 601)
    for run, peak, day in ((mended, 238_092, 148), (printed, 574_465, 164)):
        assert run["I"].max() == pytest.approx(peak, rel=1e-4)
        assert run["I"].argmax() == day
    total = sum(printed[name][0] for name in "SEIPAR")
    assert total[-1] / total[0] == pytest.approx(0.1, abs=0.005)


def test_one_shared_intensity_gives_the_paths_of_six_equal_ones():
    six, one = (el.simulate(SCENARIOS[n].replace(t_end=50), 8, seed=3) for n in ("fig7", "shared"))
    for name in "SEIPAR":
        assert one[name] == pytest.approx(six[name], rel=1e-9)


@pytest.mark.parametrize(
    ("name", "peak_of_mean", "mean_of_peaks", "error"),
    [("fig3", 228_000, 259_000, 2000), ("fig4", 212_000, 288_000, 4000)],
)
def test_noise_lowers_one_peak_and_raises_the_other(name, peak_of_mean, mean_of_peaks, error):
    ill = el.simulate(SCENARIOS[name].replace(t_end=300), 2000, seed=4, points=301)["I"]
    peaks = el.mean(ill.max(axis=1))
    allowed = 3 * np.hypot(error, peaks.stderr)
    assert ill.mean(axis=0).max() == pytest.approx(peak_of_mean, abs=allowed)
    assert peaks.value == pytest.approx(mean_of_peaks, abs=allowed)
    assert (ill.max(axis=1) > 238_092).mean() == pytest.approx(0.5, abs=0.05)


@pytest.mark.parametrize(
    ("sigma", "eta", "outcome"),
    [(0.2, 0, "grows"), (0.4, 0, "only a simulation"), (0.6, 0, "dies out"), (0, 0.6, "dies out")],
)
def test_the_measured_rate_lies_between_the_bounds(sigma, eta, outcome):
    scenario = SCENARIOS["shared"].replace(params={"sigma": sigma, "eta": eta})
    low, high = paper.rate_bounds(scenario)
    rate = el.invasion_rate(scenario, seed=5)
    assert low - 4 * rate.stderr < rate.value < high + 4 * rate.stderr
    assert outcome in paper.conditions(scenario)


@pytest.mark.parametrize(("beta1", "r0"), [(0.2, 0.7877), (0.8, 1.5456)])
def test_with_a_fast_turnover_noisy_paths_die_out_or_persist_as_the_bounds_say(beta1, r0):
    """The lesson's town. By the paper's formula, R0 = 0.53504 + 1.26315 β₁."""
    town = SCENARIOS["shared"].replace(
        params={"Lambda": 20_000, "mu": 0.02, "beta1": beta1, "sigma": 0.1},
        initial={"S": 980_000, "E": 10_000, "I": 5_000, "P": 5_000},
        t_end=600,
    )
    assert el.r0(town) == pytest.approx(r0, abs=1e-4)
    assert ("grows" if r0 > 1 else "dies out") in paper.conditions(town)
    late = el.simulate(town, 50, seed=2).time_average("I", after=450)
    assert late.min() > 100 if r0 > 1 else late.max() < 1


def test_the_bounds_leave_out_noise_that_is_switched_off():
    bounds = paper.rate_bounds(SCENARIOS["extinction"].without_noise())
    assert bounds == pytest.approx((0.039892, 0.039892), abs=1e-6)


@pytest.fixture(scope="module")
def table():
    return el.audit("el_koufi")


def test_the_verdicts(table):
    yes, no, inferred = "reproduced", "not reproduced", "reproduced with an inferred input"
    unchecked, ours = "cannot be checked", "our own observation"
    assert {at: list(rows["verdict"]) for at, rows in table.groupby("where")} == {
        "Model (1)": [no],
        "Section 2": [yes, no, yes, yes, yes],
        "Theorem 3.1": [no, inferred],
        "Section 4": [unchecked, no, inferred, ours, ours],
        "Table 1": [no, unchecked],
        "Figure 1": [yes, yes],
        "Figure 2": [yes, inferred],
        "Figure 3": [inferred],
        "Figure 4": [inferred, ours, ours, ours, ours],
        "Figure 5": [inferred],
        "Figure 6": [inferred],
        "Figure 7": [inferred, ours],
    }


def test_one_sign_and_two_slips_cause_every_failure(table):
    failed = table[table["verdict"] == "not reproduced"]
    assert sorted((len(rows), *set(rows["weight"])) for _, rows in failed.groupby("finding")) == [
        (1, "a slip in the text"),
        (1, "a slip in the text"),
        (3, "changes a model or a conclusion"),
    ]


def test_our_own_observations(table):
    ours = table[table["verdict"] == "our own observation"]
    total, inside, peak_of_mean, mean_of_peaks, mean_total, percent, fate = ours["computed"]
    assert (total, inside, fate) == (34_806_870 + 20_102, "fails", "grows")
    assert (peak_of_mean, mean_of_peaks, mean_total) == ("falls", "rises", "no clear change")
    assert percent == pytest.approx(100 * 0.0006 / 0.039892, abs=4 * ours["stderr"].max())


@pytest.mark.parametrize(
    ("name", "source"),
    [("fig3", "printed"), ("fig4", "printed"), ("fig5", "inferred"), ("fig7", "assumed")],
)
def test_only_the_noise_that_the_paper_gives_is_marked_as_printed(name, source):
    assert SCENARIOS[name].sources["sigma1"].startswith(source)
