"""The invasion rate by simulation, with an error that allows for the step and the run's length."""

import math

import numpy as np

from epilab.errors import EpilabError
from epilab.model.numeric import Array
from epilab.model.scenario import Scenario
from epilab.theory.dynamics import Mask, flows_of, groups
from epilab.theory.estimate import Estimate, mean
from epilab.theory.fluctuations import spread
from epilab.theory.linearised import linearise

_GENERATIONS = 40  # the length of a run, in its slowest time scale
_POINTS, _FIRST, _MIDDLE = 51, 10, 30  # the slope is taken from the saved time _FIRST on
_STEPS = 200_000  # a run is refined or lengthened only while it has fewer


def measure(
    scenario: Scenario, state: Array, moved: Mask, length: float, paths: int, seed: int
) -> Estimate:
    """The growth rate of an infection that is kept rare, from the disease-free `state`.

    `moved` marks the uninfected whose fluctuations matter, and `length` is any seasons' period.
    """
    horizon = _horizon(scenario, state, moved)
    if length:  # the slope is then taken over whole periods
        horizon = 5 * length * math.ceil(horizon / length / 5)
    try:
        states = np.column_stack([state, spread(scenario, state, moved)])
        times = np.linspace(0, 0.97, states.shape[1]) * length
        parts = groups(
            np.sum([linearise(each, states, times).links for each in scenario.settings], axis=0)
        )
    except EpilabError:
        parts = [list(range(len(scenario.model.infected)))]
    for attempt in range(3):
        (early, late), steps = _slopes(scenario, state, parts, horizon, paths, seed)
        change = mean(late - early)
        if abs(change.value) <= 4 * change.stderr + 1e-6 * abs(late.mean()) + 1e-9 / horizon:
            break
        if attempt == 2 or steps > _STEPS:
            raise EpilabError(
                f"The growth of a rare infection does not settle: it goes from {early.mean():.3g} "
                f"to {late.mean():.3g} by t = {horizon:.3g}. Does noise carry the uninfected "
                "population away, with no births and deaths to bring it back?"
            )
        horizon *= 4
    # The same Brownian motions at another step show the step's bias.
    fine = (early + late) / 2
    coarse = _slopes(scenario, state, parts, horizon, paths, seed, 2 * horizon / steps)[0].mean(
        axis=0
    )
    for attempt in range(3):
        rate, gap = mean(fine), mean(fine - coarse)
        if attempt == 2 or steps > _STEPS or abs(gap.value) <= rate.stderr + 2 * gap.stderr:
            break
        halves, steps = _slopes(scenario, state, parts, horizon, paths, seed, horizon / steps / 2)
        coarse, fine = fine, halves.mean(axis=0)
    return Estimate(rate.value, math.sqrt(rate.stderr**2 + max(gap.value**2 - gap.stderr**2, 0)))


def _horizon(scenario: Scenario, state: Array, moved: Mask) -> float:
    """A time in which the mix of the infected settles, and so do the `moved` uninfected."""
    setting = scenario.settings[0]
    linear = linearise(setting, state[:, None])
    spectrum = np.sort(np.linalg.eigvals(linear.drift[..., 0]).real)
    paces = [*(spectrum[-1] - spectrum[:-1])]
    restoring = flows_of(scenario.model).jacobian(state, setting.values)[np.ix_(moved, moved)]
    paces += [*np.abs(np.linalg.eigvals(np.nan_to_num(restoring))) / 10]
    if scenario.regimes:
        paces += [*np.abs(np.linalg.eigvals(np.array(scenario.regimes.generator)))]
    fastest = max([*paces, np.abs(linear.drift).max()]) or 1 / scenario.t_end
    slowest = min((pace for pace in paces if pace > 1e-9 * fastest), default=fastest)
    return float(_GENERATIONS / max(slowest, 1e-3 * fastest))


def _slopes(
    scenario: Scenario,
    state: Array,
    parts: list[list[int]],
    horizon: float,
    paths: int,
    seed: int,
    dt: float | None = None,
) -> tuple[Array, int]:
    """The fastest part's slope on each path in the two halves of a run, and the steps."""
    from epilab.simulation.ensemble import log_size
    from epilab.simulation.rescaling import MIDDLE
    from epilab.simulation.sde import run

    model = scenario.model
    start = dict(zip(model.compartments, state, strict=True)) | dict.fromkeys(
        model.infected, MIDDLE
    )
    saved, marks = np.linspace(0, horizon, _POINTS), [_FIRST, _MIDDLE, -1]
    # Parts are rescaled together, so one that falls far behind is lost. It is not the fastest.
    ensemble = run(
        scenario.replace(initial=start, t_end=horizon), paths, seed, saved, dt, stay_rare=True
    )
    logs = np.array([log_size(ensemble, name)[:, marks] for name in model.infected])
    with np.errstate(invalid="ignore"):
        slopes = [
            np.diff(np.logaddexp.reduce(logs[part])).T / np.diff(saved[marks])[:, None]
            for part in [*parts, list(range(len(logs)))]
        ]
    kept = [s for s in slopes[:-1] if np.isfinite(s).all()] or slopes[-1:]
    return max(kept, key=np.mean), ensemble.steps
