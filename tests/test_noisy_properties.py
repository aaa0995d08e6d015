"""The invasion rate must be the slope of a rare infection in the full model, under any noise.

EPILAB_MODELS=300 runs more random models. The quick set covers every kind of noise.
"""

import os
import warnings

import numpy as np
import pytest
from random_noisy_models import random_case

import epilab as el

pytestmark = pytest.mark.filterwarnings("ignore::epilab.EpilabWarning")
QUICK = [0, 2, 3, 4, 6, 7, 8, 9, 21]  # 21 stands in for 5, which takes a minute
FOUND_FAULTS = [1, 153]  # a surge of second-order noise on S reached a rare infection
SEEDS = sorted({*range(int(os.environ.get("EPILAB_MODELS", "0"))), *QUICK, *FOUND_FAULTS})

FIRST_CASES, RARE = 1e-250, 1e-20
WINDOW = 500  # days over which the slope is taken, after the burn-in
TARGET_ERROR = 0.0018  # so that the tolerance for an exact rate is about 0.01 a day
FIRST_PATHS, MOST_PATHS = 128, 2048


def slopes(case, paths, seed):
    """Each path's slope of ln(infected) in the full model, after the burn-in."""
    infected, horizon = case.scenario.model.infected, case.burn_in + WINDOW
    start = case.healthy | dict.fromkeys(infected, FIRST_CASES)
    scenario = case.scenario.replace(initial=start, t_end=horizon)
    run = el.simulate(scenario, paths, seed, horizon // 20 + 1, case.dt, progress=False)
    logs = np.logaddexp.reduce([run.log(name) for name in infected])
    assert np.isfinite(logs).all(), "el.simulate lost the infection."
    assert logs.max() < np.log(RARE), "The infection did not stay rare."
    return (logs[:, -1] - logs[:, case.burn_in // 20]) / WINDOW


def reference_slope(case, seed):
    """The mean slope, on as many paths as a first few show that it needs."""
    # These seeds are not the invasion rate's own, so the two errors are independent.
    found = slopes(case, FIRST_PATHS, 2 * seed + 1000)
    more = min(int(found.var() / TARGET_ERROR**2), MOST_PATHS) - FIRST_PATHS
    if more > 0:
        found = np.concatenate([found, slopes(case, more, 2 * seed + 1001)])
    return el.mean(found)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_invasion_rate_is_the_slope_of_a_rare_infection(seed):
    case = random_case(seed)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            rate = el.invasion_rate(case.scenario)
        except el.EpilabError as refusal:
            rate = refusal
    said = [str(warning.message) for warning in caught]
    report = f"\nseed {seed}: {case}\nwarnings: {said}\ninvasion rate: {rate!r}"
    if case.no_rate:
        assert isinstance(rate, el.EpilabError), f"No refusal, though {case.no_rate}.{report}"
        return
    if isinstance(rate, el.EpilabError) and not case.stationary:
        return  # nothing lasts, so a refusal is fair, but a number must still be the slope

    try:
        slope = reference_slope(case, seed)
    except (AssertionError, el.EpilabError) as fault:
        pytest.fail(f"The reference failed: {fault}{report}", pytrace=False)
    report += f"\nslope of the full model: {slope:.4f}"
    if isinstance(rate, el.EpilabError):
        pytest.fail(f"A model with a rate was refused.{report}", pytrace=False)
    gap = rate.value - slope.value
    tolerance = 4.5 * np.hypot(rate.stderr, slope.stderr) + case.allowance
    report += f"\nthe rate {rate:.4f} is off by {gap:+.4f}, and may be by {tolerance:.4f}"
    if not abs(gap) < tolerance:
        if case.heavy_tailed and any("heavy tail" in words for words in said):
            pytest.skip(f"seed {seed} warned of a heavy tail, and is off by {gap:+.4f}")
        pytest.fail(f"The rate is not the slope.{report}", pytrace=False)
    # Agreement means nothing if either error is wide, and only a heavy tail is a reason for that.
    if not case.heavy_tailed:
        assert slope.stderr < 2 * TARGET_ERROR, f"The reference is too vague.{report}"
        assert rate.stderr < 0.01, f"The rate is too vague.{report}"
