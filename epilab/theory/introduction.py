"""The experiment behind the invasion rate: a few cases enter a population with no infection."""

import functools
import math
from typing import NamedTuple

import numpy as np

from epilab.errors import EpilabError
from epilab.model.numeric import Array
from epilab.model.positivity import signed
from epilab.model.scenario import Scenario
from epilab.simulation.ensemble import MAX_WORK, log_size
from epilab.theory import seasons
from epilab.theory.dynamics import Dynamics, Mask, among, flows_of, mean_flows, probes
from epilab.theory.estimate import Estimate, mean
from epilab.theory.fluctuations import Fluctuations, felt, fluctuations
from epilab.theory.linearised import check_noise, while_rare

LONG = 10_000  # a run of this many of its fastest time scale takes about STEPS default steps
STEPS = 200_000
SETTLING = 5  # time scales, after which less than 1% of a disturbance is left


class Uninfected(NamedTuple):
    """The population that a rare infection meets.

    cycles: its course without noise, in each regime.
    state: where the first of those begins.
    period: that of any seasons, or else 0.
    switched: the compartments that matter to the infection, and that differ between regimes.
    noise: what noise does to it.
    """

    cycles: list[seasons.Cycle]
    state: Array
    period: float
    switched: Mask
    noise: Fluctuations

    @property
    def varying(self) -> Mask:
        """The compartments that matter to the infection, and that chance moves."""
        return np.asarray(self.switched | self.noise.noisy)

    @property
    def phases(self) -> Array:
        """A dozen unrelated times within a period."""
        return np.linspace(0.04, 0.97, 12) * self.period

    def nearby(self, scenario: Scenario) -> Array:
        """A state for each of the `phases` that chance could take the population to."""
        states = probes(self.state, self.varying)
        either_sign = among(scenario.model, signed(scenario.model, scenario.drivers))
        states[self.varying & either_sign, ::2] *= -1
        return states


@functools.lru_cache(maxsize=8)
def uninfected(scenario: Scenario) -> Uninfected:
    """The scenario's population as it would be if nobody had been infected."""
    if scenario.at(time=0) is not scenario:
        raise EpilabError(
            "The invasion rate does not apply, since a schedule changes the parameters. For the "
            "rate while they stand still, use scenario.at(time=0), or a later time."
        )
    cycles = [seasons.uninfected_cycle(setting) for setting in scenario.settings]
    for setting in scenario.settings:
        check_noise(setting)
    states = np.array([cycle(np.zeros(1))[:, 0] for cycle in cycles])
    differ = np.ptp(states, axis=0) > 1e-9 * np.abs(states[0])
    return Uninfected(
        cycles,
        states[0],
        max(seasons.period(setting)[0] for setting in scenario.settings),
        differ & felt(scenario.model),
        fluctuations(scenario, np.abs(states).max(axis=0)),
    )


def rests_at_mean(scenario: Scenario, rate: Estimate | None) -> bool:
    """Whether the rate is known to hold for uninfected who start at their state without noise.

    Only a formula says so, and Stratonovich's noise moves their mean. Otherwise they must settle.
    """
    by_formula = rate is not None and rate.route == "formula"
    return by_formula and not any(driver.stratonovich for driver in scenario.drivers)


class TimeScales(NamedTuple):
    """How long things take. The last two are 0 if there is nothing to settle.

    fastest: the turnover of the infected, or the quickest of the others' returns.
    mixing: the slowest settling of the mix of the infected, or of the regimes.
    returning: the slowest return of the uninfected that chance moves.
    """

    fastest: float
    mixing: float
    returning: float

    def step(self, horizon: float) -> float | None:
        """A step that is coarser than the default, for a run that would otherwise take too long."""
        if horizon <= LONG * self.fastest:
            return None
        step = min(horizon / STEPS, self.fastest / 5)
        if horizon > 20 * STEPS * step:
            raise EpilabError(
                "A rare infection cannot be followed for long enough. The population takes a time "
                f"of {horizon:.3g} to settle, while the fastest change takes {self.fastest:.3g}."
            )
        return step


def time_scales(scenario: Scenario, people: Uninfected) -> TimeScales:
    """The time scales at the disease-free state."""
    model, rows, state = scenario.model, people.varying, people.state
    turnovers, mixing, restoring = [], [], []
    for setting in scenario.settings:
        moves, slopes = while_rare(model, mean_flows(setting), state[:, None], setting.values)
        turnovers.append((np.abs(moves) @ np.abs(slopes[..., 0])).max())
        spectrum = np.sort(np.linalg.eigvals(moves @ slopes[..., 0]).real)
        mixing += [*(spectrum[-1] - spectrum[:-1])]
        if rows.any():
            pull = flows_of(model).jacobian(state, setting.values) - _half_variance(
                setting, state, rows
            )
            restoring += [*np.abs(np.linalg.eigvals(np.nan_to_num(pull[np.ix_(rows, rows)])))]
    if scenario.regimes:
        mixing += [*np.abs(np.linalg.eigvals(np.array(scenario.regimes.generator)))]
    fastest = max([*turnovers, *mixing, *restoring]) or 1 / scenario.t_end

    def slowest(paces: list[float]) -> float:
        return float(max((1 / pace for pace in paces if pace > 1e-9 * fastest), default=0))

    return TimeScales(float(1 / fastest), slowest(mixing), slowest(restoring))


def _half_variance(scenario: Scenario, state: Array, rows: Mask) -> Array:
    """s²/2 for white noise s x dB, as a diagonal. It helps paths to forget where they began.

    Noise such as s x² is no help once x is small, so the least of three sizes of x is taken.
    """
    names = {name for name, row in zip(scenario.model.compartments, rows, strict=True) if row}
    states, variances = np.outer(state, [0.01, 1, 100]), np.zeros((3, len(state)))
    for driver in scenario.drivers:
        if not driver.measure and any(names & {t.source, t.target} for t in driver.terms):
            slopes = Dynamics(scenario.model, driver.terms).jacobian(states, scenario.values)
            variances += slopes.diagonal() ** 2
    return np.diag(np.nan_to_num(variances.min(axis=0), posinf=0) / 2)


def introduce(
    scenario: Scenario,
    state: Array,
    times: Array,
    paths: int,
    seed: int,
    dt: float | None = None,
    max_work: float = MAX_WORK,
) -> tuple[Array, int]:
    """The logarithms of a rare infection by compartment, path and time, and the steps taken.

    The whole model is simulated, with the uninfected starting from `state`. The cases are so few
    that nobody feels them, and they are scaled back whenever they have grown.
    """
    from epilab.simulation.rescaling import MIDDLE  # numba is slow to import
    from epilab.simulation.sde import run

    model, saved = scenario.model, np.union1d(0.0, times)
    start = dict(zip(model.compartments, state, strict=True))
    rare = scenario.replace(initial=start | dict.fromkeys(model.infected, MIDDLE), t_end=saved[-1])
    ensemble = run(rare, paths, seed, saved, dt, max_work=max_work, stay_rare=True)
    logs = [log_size(ensemble, name)[:, -len(times) :] for name in model.infected]
    return np.array(logs), ensemble.steps


def mean_slope(times: Array, logs: Array) -> Estimate:
    """The paths' mean slope over evenly spaced times, with an error that allows for heavy tails.

    If the slopes within single intervals have a tail like x^-a with a < 2, the usual standard error
    is too small, since the sample has missed the rare events that carry part of the mean. Hill's
    estimator (1975) gives a. The part of the mean beyond the largest sample joins the error.
    """
    slopes = np.diff(logs) / np.diff(times)
    if len(slopes) == 1:
        return Estimate(float(slopes.mean()))
    plain = mean(slopes.mean(axis=1))
    # Each interval has its own median, so that seasons do not pass for chance.
    deviations = np.abs(slopes - np.median(slopes, axis=0)).ravel()
    count = math.isqrt(deviations.size)
    least, *largest = np.partition(deviations, -count - 1)[-count - 1 :]
    # One, two or three equal jumps in an interval would pass for a power law, but reach less far.
    if not 0 < 5 * least < max(largest):
        return plain
    # The power is taken a standard error low, and kept above 1, where the mean would not exist.
    power = max((1 - count**-0.5) / np.log(np.array(largest) / least).mean(), 1.1)
    missed = least * count ** (1 / power) * power / (power - 1) / deviations.size
    if power >= 2 or missed < plain.stderr / 2:
        return plain
    caveat = (
        "The growth of a rare infection has a heavy tail here: rare surges carry much of its mean. "
        "The error of the invasion rate has been widened for that, and may still be too small."
    )
    return Estimate(plain.value, plain.stderr + float(missed), caveat=caveat)
