"""The times at which a run's own infection is the rare one that the invasion rate speaks of."""

import math

import numpy as np

from epilab.model.model import Model
from epilab.model.numeric import Array
from epilab.simulation.ensemble import Ensemble, log_size, log_total
from epilab.theory.dynamics import STEP, among, mean_flows
from epilab.theory.estimate import Estimate
from epilab.theory.fluctuations import is_affine
from epilab.theory.introduction import SETTLING, Uninfected, rests_at_mean, time_scales, uninfected

_RARE = 0.05  # the largest share of the population that is infected, on nine paths in ten
_ALIKE = 0.1  # how far the run's state may move the growth, as a share of the invasion rate
_MANY = 20  # whole people, from which on the chance of single cases hardly bends the logarithm
_PATHS, _TIMES = 64, 51  # those that are examined


def rare_stretch(run: Ensemble, names: tuple[str, ...], rate: Estimate) -> tuple[int, int] | None:
    """The first and last saved time of the longest stretch in which `names` should follow `rate`.

    There the infected are few, their mix has settled, and the uninfected are as they would be with
    no infection. The run's own slope plays no part, so that it can still test the rate.
    """
    scenario, infected = run.scenario, tuple(run.scenario.model.infected)
    if not (set(names) <= set(infected) and math.isfinite(rate.value)):
        return None
    people = uninfected(scenario)
    scales = time_scales(scenario, people)
    points = np.unique(np.linspace(0, len(run.t) - 1, _TIMES).round().astype(int))
    t, logs = run.t[points], np.array([log_size(run, name)[:, points] for name in infected])
    total = np.logaddexp.reduce(logs)
    population = max(np.abs(scenario.start).sum(), np.abs(people.state).sum())
    limit = math.inf if _never_crowded(scenario.model) else math.log(_RARE * population)
    holds = (total < limit).mean(axis=0) >= 0.9
    holds &= np.isfinite(logs).any(axis=1).all(axis=0)  # no strain is missing
    holds &= total.min(axis=0) > (math.log(_MANY) if run.method == "gillespie" else -math.inf)

    by_mean = rests_at_mean(scenario, rate)
    if not by_mean and people.varying.any():
        holds &= t - np.maximum.accumulate(t * ~holds) >= SETTLING * scales.returning
    with np.errstate(invalid="ignore"):
        gaps = _gaps(run, people, points, logs[:, :_PATHS], by_mean)
        if len(names) < len(infected):  # a part follows the whole while its share is steady
            gaps += np.gradient((log_total(run, names)[:, points] - total)[:_PATHS], t, axis=1)
        chance = 3 * gaps.std(axis=0) / math.sqrt(len(gaps))
        holds &= np.abs(gaps.mean(axis=0)) <= _ALIKE * abs(rate.value) + chance + 1e-9 / t[-1]
    if len(infected) > 1:
        holds &= t >= 2 * scales.mixing

    edges = np.flatnonzero(np.diff(np.r_[False, holds, False])).reshape(-1, 2)
    first, after = max(edges, key=np.ptp, default=(0, 0))
    return (int(points[first]), int(points[after - 1])) if after - first > 2 else None


def _never_crowded(model: Model) -> bool:
    """Whether the infected's equations are linear, so that any number of them acts like a few."""
    terms = [*model.transfers, *(term for driver in model.drivers for term in driver.terms)]
    own = (term for term in terms if {term.source, term.target} & {*model.infected})
    return all(is_affine(term.size, {*model.compartments}) for term in own)


def _gaps(run: Ensemble, people: Uninfected, points: Array, logs: Array, by_mean: bool) -> Array:
    """On each path, the infected's growth for each head, less what it would be among `people`."""
    scenario, t = run.scenario, run.t[points]
    model, flows = scenario.model, mean_flows(scenario)
    rows = [model.compartments.index(name) for name in model.infected]
    total = np.logaddexp.reduce(logs)
    actual = np.array([run[name][:_PATHS, points] for name in model.compartments])
    free = np.empty_like(actual)
    free[:] = people.cycles[0](t % people.period if people.period else t)[:, None]
    if not by_mean:
        actual[people.varying] = free[people.varying]

    def per_head(states: Array, cases: Array | float) -> Array:
        states[rows] = np.exp(logs - total) * cases
        signs = flows.moves[among(model, model.infected)].sum(axis=0)
        return np.asarray(np.tensordot(signs, flows.sizes(states, scenario.values, t), 1) / cases)

    return per_head(actual, np.maximum(np.exp(total), STEP)) - per_head(free, STEP)
