"""Separate routes to one answer must agree, on random models.

EPILAB_MODELS=3000 runs more of them. A tenth also go through the compiled simulator.
"""

import os
import re

import numpy as np
import pytest
from random_models import random_scenario

import epilab as el

pytestmark = pytest.mark.filterwarnings("ignore::epilab.EpilabWarning")
FOUND_FAULTS = [67, 388]  # solve started an epidemic from no cases, and stalled on a lost strain
SEEDS = sorted({*range(int(os.environ.get("EPILAB_MODELS", "10"))), *FOUND_FAULTS})


def late_state(scenario, t_end):
    run = el.solve(scenario.replace(t_end=t_end), points=3)
    return [{name: run[name][0, i] for name in run} for i in (1, 2)]


def healthy(scenario, home):
    start = dict(scenario.initial)
    for name, susceptible in home.items():
        start[susceptible] += start[name]
        start[name] = 0
    return scenario.replace(initial=start)


@pytest.mark.parametrize("seed", SEEDS)
def test_thresholds_agree_with_the_growth_of_a_rare_infection(seed):
    scenario, home = random_scenario(seed)
    rest = {k: abs(x) for k, x in late_state(healthy(scenario, home), 2e4)[-1].items()}
    rate, r0 = el.invasion_rate(scenario).value, el.r0(scenario)
    horizon = min(2e4, 250 / rate if rate > 0 else np.inf)
    run = el.solve(scenario.replace(initial=rest | dict.fromkeys(home, 1e-130), t_end=horizon), 5)
    total = np.logaddexp.reduce([run.log(name)[0, -2:] for name in home])
    assert np.diff(total)[0] / (horizon / 4) == pytest.approx(rate, rel=5e-3, abs=2e-4)
    assert (r0 > 1) == (rate > 0)
    # New cases at 1/R0 of their rate put the disease exactly at its threshold.
    new = re.compile(r"(S\d -> [IJ]\w+|X -> Y): (.*)")
    slowed = scenario.model.replace(
        flows=[new.sub(rf"\1: (\2)/{r0!r}", f) for f in scenario.model.flows]
    )
    assert el.invasion_rate(scenario.replace(model=slowed)).value == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("seed", SEEDS)
def test_equilibria_hold_the_state_that_solve_settles_at(seed):
    scenario, _ = random_scenario(seed)
    living = [name for name in scenario.model.compartments if name not in "CD"]
    before, after = ([state[name] for name in living] for state in late_state(scenario, 6e4))
    found = el.equilibria(scenario)
    assert found[0].kind == "disease-free"
    assert found[0].stable == (el.r0(scenario) < 1)
    # The way there may be a cycle, or very slow, and then solve's own movement is the yardstick.
    moved = np.abs(np.subtract(before, after)).max()
    gaps = [np.abs(np.subtract([e[k] for k in living], after)).max() for e in found if e.stable]
    assert moved > 1e-7 * max(after) or min(gaps) < 1e-5 * max(after)


@pytest.mark.parametrize("seed", SEEDS)
def test_answers_survive_renaming_reordering_and_another_start(seed):
    scenario, home = random_scenario(seed)
    rng, model = np.random.default_rng(seed), scenario.model
    old = [*model.compartments, *model.parameters]
    names = dict(zip(old, (f"q{n}" for n in rng.permutation(len(old))), strict=True))
    flows = [re.sub(r"\b[A-Za-z]\w*", lambda m: names[m[0]], flow) for flow in model.flows]
    start = dict(healthy(scenario, home).initial)
    for name, susceptible in home.items():
        start[name] = start[susceptible] * rng.uniform(0.01, 0.4)
        start[susceptible] -= start[name]
    other = el.Scenario(
        el.Model(rng.permutation(flows).tolist(), infected=[names[k] for k in reversed(home)]),
        {names[k]: value for k, value in scenario.params.items()},
        {names[k]: value for k, value in start.items()},
    )
    assert el.r0(other) == pytest.approx(el.r0(scenario), rel=1e-7)
    assert el.invasion_rate(other).value == pytest.approx(
        el.invasion_rate(scenario).value, abs=1e-8
    )
    living = [name for name in model.compartments if name not in "CD"]
    ours = [[e[k] for k in living] for e in el.equilibria(scenario)]
    theirs = [[e[names[k]] for k in living] for e in el.equilibria(other)]
    assert np.array(theirs) == pytest.approx(np.array(ours), rel=1e-5, abs=1e-8 * max(ours[0]))


@pytest.mark.parametrize("seed", SEEDS[::10])
def test_the_default_step_agrees_with_one_eight_times_shorter(seed):
    scenario, home = random_scenario(seed)
    rng, model = np.random.default_rng(seed), scenario.model
    flows, sizes = list(model.flows), {k: f"{rng.uniform(0.05, 0.5):.3f}*{k}" for k in home}
    noise = [el.WhiteNoise({k: v}, stratonovich=bool(rng.integers(2))) for k, v in sizes.items()][
        :2
    ]
    if rng.random() < 0.5:  # a mean-reverting factor on the first flow of new cases
        first = next(i for i, flow in enumerate(flows) if re.match(r"S\d -> I", flow))
        flows[first] += "*exp(x)"
        flows.append(f"x ->: {10 ** rng.uniform(-1, 0.5):.3f}*x")
        noise.append(el.WhiteNoise({"x": 0.4}))
    scenario = scenario.replace(model=model.replace(flows=flows, noise=noise))
    default = el.simulate(scenario, paths=256, seed=seed, points=51)
    fine = el.simulate(scenario, 256, seed, points=51, dt=scenario.t_end / default.steps / 8)
    for statistic in (
        lambda run: np.logaddexp.reduce([run.log(k)[:, -1] for k in home]) / scenario.t_end,
        lambda run: 0.1 * np.log(run.time_average("S0")),
    ):
        gap = el.mean(statistic(default) - statistic(fine))
        assert abs(gap.value) < 4.5 * gap.stderr + 1e-3
