"""The growth rate of a rare infection under noise: the exact stochastic threshold."""

import functools

import numpy as np

from epilab.errors import EpilabError, whole
from epilab.model.scenario import Scenario, as_scenario
from epilab.theory import fluctuations, seasons
from epilab.theory.dynamics import groups
from epilab.theory.estimate import Estimate
from epilab.theory.linearised import Linearised, check_noise, drag, linearise
from epilab.theory.measured_rate import measure


def invasion_rate(scenario: Scenario, paths: int = 256, seed: int = 0) -> Estimate:
    """`el.invasion_rate` without its warnings."""
    return _rate(as_scenario(scenario), whole(paths, "paths", 2), whole(seed, "seed", 0))


@functools.lru_cache(maxsize=8)  # the verdict and the limits of the averages both ask for it
def _rate(scenario: Scenario, paths: int, seed: int) -> Estimate:
    if scenario.at(time=0) is not scenario:
        raise EpilabError(
            "The invasion rate does not apply, since a schedule changes the parameters. For the "
            "rate while they stand still, use scenario.at(time=0), or a later time."
        )
    settings = scenario.settings
    cycles = [seasons.uninfected_cycle(setting) for setting in settings]
    length = max(seasons.period(setting)[0] for setting in settings)
    states = [cycle(np.zeros(1))[:, 0] for cycle in cycles]
    moved = ~np.isclose(states, states[0], rtol=1e-9, atol=0).all(axis=0)
    moved &= fluctuations.felt(scenario.model)
    rates: list[float | None] = []
    for setting, cycle, state in zip(settings, cycles, states, strict=True):
        check_noise(setting)
        shaken = fluctuations.shaken(setting, state, length)
        shift = fluctuations.effect(setting, state, shaken, length)
        if shift is None or (len(settings) > 1 and shift.any()):  # a mean lags behind a switch
            moved |= shaken
        else:
            rates.append(
                closed_form(setting, seasons.held(state + shift) if shift.any() else cycle)
            )
    # Matrices do not commute, so only a single compartment's rate is the mean of the regimes'.
    if not moved.any() and None not in rates and 1 in (len(settings), len(scenario.model.infected)):
        shares = scenario.regimes.stationary if scenario.regimes else [1.0]
        return Estimate(float(np.array(rates) @ shares))
    if len(settings) == 1 and (names := fluctuations.wandering(scenario, states[0], moved)):
        quiet = closed_form(scenario.without_noise(), cycles[0])
        raise EpilabError(
            f"There is no lasting invasion rate, since noise carries {' and '.join(names)} away "
            "and no flow brings it back. Add births and deaths, or put the noise on a flow. "
            f"Without noise the rate is {quiet:+.3g}."
        )
    return measure(scenario, states[0], moved, length, paths, seed)


def closed_form(scenario: Scenario, cycle: seasons.Cycle) -> float | None:
    """The growth rate while the uninfected follow `cycle`, or None if noise acts on a loop."""
    length, waves = seasons.period(scenario)
    if not length:
        return _fastest_group(scenario, linearise(scenario, cycle(np.zeros(1))), length)
    # The error falls with the square of the step, so two steps give a better value than either.
    count = 128 * waves
    rates: list[float] = []
    values: list[float] = []
    while (
        count * len(scenario.model.transfers) * len(scenario.model.infected) < 3e7 or len(rates) < 2
    ):
        times = seasons.midpoints(length, count)
        linear = linearise(scenario, cycle(times), times)
        rate = _fastest_group(scenario, linear, length)
        if rate is None:
            return None
        rates.append(rate)
        values += [rate + (rate - rates[-2]) / 3] if len(rates) > 1 else []
        if len(values) > 1 and abs(values[-1] - values[-2]) <= 1e-7 * np.abs(linear.drift).max():
            break
        count *= 2
    return values[-1]


def _fastest_group(scenario: Scenario, linear: Linearised, length: float) -> float | None:
    """The largest rate among the groups of compartments that feed one another, if each has one."""
    rates = []
    for group in groups(linear.links):
        block = np.ix_(group, group)
        if len(group) == 1:
            rates.append(linear.drift[block].mean() - drag(scenario, linear, group[0]))
        elif not linear.noise_links[block].any():
            rates.append(seasons.floquet_exponent(linear.drift[block], length))
        else:
            return None
    rate = float(max(rates))
    return rate if abs(rate) > 1e-14 * np.abs(linear.drift).max() else 0.0
