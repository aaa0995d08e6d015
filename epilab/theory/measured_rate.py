"""The invasion rate by simulation, with an error that allows for the step and the run's length."""

import math

import numpy as np

from epilab.errors import EpilabError
from epilab.model.numeric import Array
from epilab.model.scenario import Scenario
from epilab.theory.dynamics import groups
from epilab.theory.estimate import Estimate, mean
from epilab.theory.introduction import LONG, STEPS, Uninfected, introduce, mean_slope, time_scales
from epilab.theory.linearised import linearise

_MIXINGS, _RETURNS = 40, 400  # a run's length, in the time scales of the infected and uninfected
_FEWEST_RETURNS = 30  # with fewer, the uninfected would still remember the start
_TIMES = np.linspace(0.2, 1, 41)  # shares of a run. Its first fifth is left to settle.


def measure(scenario: Scenario, people: Uninfected, paths: int, seed: int) -> Estimate:
    """The growth rate of an infection that is kept rare among these people."""
    scales = time_scales(scenario, people)
    wanted = max(_MIXINGS * max(scales.mixing, scales.fastest), _RETURNS * scales.returning)
    horizon = max(min(wanted, LONG * scales.fastest), _FEWEST_RETURNS * scales.returning)
    if people.period:  # the slope is then taken over whole periods
        horizon = 5 * people.period * math.ceil(horizon / people.period / 5)
    parts = _parts(scenario, people)

    def fastest_part(dt: float | None) -> tuple[Array, int]:
        """The logarithm of the part that grows fastest, on each path, and the steps taken."""
        logs, steps = introduce(scenario, people.state, horizon * _TIMES, paths, seed, dt)
        # Parts are rescaled together, so one that falls far behind is lost. It is not the fastest.
        totals = [np.logaddexp.reduce(logs[part]) for part in parts]
        kept = [x for x in totals if np.isfinite(x).all()] or [np.logaddexp.reduce(logs)]
        if not np.isfinite(kept[0]).all():
            raise EpilabError(
                "The invasion rate cannot be measured, since on some paths noise takes a rare "
                "infection to zero within one step. Does the noise on the infected have no bound?"
            )
        return max(kept, key=lambda total: slopes(total).mean()), steps

    def slopes(logs: Array) -> Array:
        return np.asarray(np.diff(logs).mean(axis=1) / (horizon * (_TIMES[1] - _TIMES[0])))

    for attempt in range(3):
        fine, steps = fastest_part(scales.step(horizon))
        early, late = slopes(fine[:, :21]), slopes(fine[:, 20:])
        change = mean(late - early)
        if abs(change.value) <= 4 * change.stderr + 1e-6 * abs(late.mean()) + 1e-9 / horizon:
            break
        if attempt == 2 or steps >= STEPS:
            raise EpilabError(
                f"The growth of a rare infection does not settle: it goes from {early.mean():.3g} "
                f"to {late.mean():.3g} by t = {horizon:.3g}. Does noise carry the uninfected "
                "population away, with no births and deaths to bring it back?"
            )
        horizon *= 4
    # The same Brownian motions at another step show the step's bias.
    coarse, _ = fastest_part(2 * horizon / steps)
    for attempt in range(3):
        rate, gap = mean_slope(horizon * _TIMES, fine), mean(slopes(fine) - slopes(coarse))
        if attempt == 2 or steps >= STEPS or abs(gap.value) <= rate.stderr + 2 * gap.stderr:
            break
        coarse, (fine, steps) = fine, fastest_part(horizon / steps / 2)
    error = math.sqrt(rate.stderr**2 + max(gap.value**2 - gap.stderr**2, 0))
    return Estimate(rate.value, error, route="simulation", caveat=rate.caveat)


def _parts(scenario: Scenario, people: Uninfected) -> list[list[int]]:
    """The groups of infected compartments that feed one another, in any regime or season."""
    states = people.nearby(scenario)
    try:
        links = [linearise(each, states, people.phases).links for each in scenario.settings]
    except EpilabError:  # the model need not make sense in every such state
        return [list(range(len(scenario.model.infected)))]
    return groups(np.sum(links, axis=0))
