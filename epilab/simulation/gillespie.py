"""The flows as a Markov chain of whole people: each flow moves one person at a time."""

import contextlib

import numpy as np

from epilab.errors import EpilabError
from epilab.model.model import Model
from epilab.model.numeric import Array
from epilab.model.scenario import Scenario
from epilab.simulation import (
    compiler,
    gillespie_loop,
    pulses,
    random_streams,
    switching,
    threads,
    time_grid,
)
from epilab.simulation.ensemble import Ensemble
from epilab.simulation.fastmath import LANES
from epilab.simulation.records import Chain, Integers
from epilab.simulation.source import Function

_WINDOWS = 2000  # over the horizon, for rates that depend on time


def run(
    scenario: Scenario, paths: int, seed: int, saved: Array, progress: bool, max_work: float
) -> Ensemble:
    """`simulate` by Gillespie's method, on checked arguments."""
    model = scenario.model
    _check(scenario)
    expected = _expected_events(scenario, saved)
    if expected * paths > max_work:
        raise _too_many(f"The run needs about {expected * paths:.2g} events, and", max_work)
    moves = np.zeros((len(model.transfers), len(model.compartments)))
    for row, flow in zip(moves, model.transfers, strict=True):
        for end, sign in flow.ends:
            row[model.compartments.index(end)] = sign
    chain = Chain(
        rates=compiler.address_of(_generate, model),
        constants=np.array([setting.values for setting in scenario.settings]),
        moves=moves,
        window=scenario.t_end / _WINDOWS if model.seasonal else np.inf,
        edges=np.append(pulses.cut(pulses.cells(scenario)), np.inf),
        budget=float(max_work * min(1, 2 * LANES / paths)),
    )
    keys = random_streams.keys(seed, [(3,)])
    values = np.empty((len(model.compartments), paths, len(saved)))
    values[:, :, 0] = scenario.start[:, None]
    blocks = -(-paths // LANES)
    counts, regimes = [0] * blocks, [np.empty(0, np.int64)] * blocks

    def arguments(block: int, signals: Integers) -> tuple[object, ...]:
        changes, regimes[block] = switching.changes(scenario, seed, block, saved)
        generators = random_streams.block(keys, block * LANES)[0]
        x, rates = np.zeros(moves.shape[1]), np.zeros(len(moves))
        return chain, saved, values, changes, generators, x, rates, block * LANES, signals

    walk = compiler.compiled_loop(gillespie_loop, "run_paths", arguments(0, np.zeros(2, np.int64)))

    def run_block(block: int, signals: Integers) -> None:
        given = arguments(block, signals)
        outcome, counts[block], t = walk(*given)
        if outcome != gillespie_loop.DONE and not signals[0]:
            raise _failure(scenario, outcome, t, np.asarray(given[5]), max_work)

    threads.run_blocks(run_block, blocks, int(expected * LANES) + 1, progress)
    return Ensemble(
        scenario,
        saved,
        values,
        np.zeros(values.shape[1:]),
        method="gillespie",
        steps=round(sum(counts) / paths),
        seed=seed,
        regime=np.vstack(regimes)[:paths] if scenario.regimes else None,
    )


def _check(scenario: Scenario) -> None:
    if scenario.drivers:
        raise EpilabError(
            "method='gillespie' moves whole people, and white noise and jumps move fractions of "
            "them. Run scenario.without_noise(), or leave the method out."
        )
    for name, people in scenario.initial.items():
        if not people.is_integer() or people > 1e15:
            raise EpilabError(
                f"method='gillespie' counts whole people, up to 1e15, and {name} starts at "
                f"{people:g}. Round the start. If it is a share of a population, scale it up, and "
                "scale the rates to match."
            )
    switching.switching_rate(scenario)


def _expected_events(scenario: Scenario, saved: Array) -> float:
    """A low estimate for one path, from the equations without noise. It is 0 if they blow up."""
    model = scenario.model
    with contextlib.suppress(EpilabError):
        mean = scenario.replace(regimes=None)
        edges, _, states = time_grid.trial_run(mean, saved)
        values = np.array([setting.values for setting in mean.settings]).T
        phase = np.searchsorted(mean.phases, edges, "right") - 1
        rates = model.evaluator(f.size for f in model.transfers)(states, values[:, phase], edges)
        totals = np.nan_to_num(np.abs(rates).sum(axis=0))
        return float(np.minimum(totals[1:], totals[:-1]) @ np.diff(edges))
    return 0.0


def _too_many(opening: str, limit: float) -> EpilabError:
    return EpilabError(
        f"{opening} the limit is {limit:.2g}. Use fewer people, fewer paths or a shorter horizon. "
        "In so large a population, the equations of method='positive' are close to the chain."
    )


def _failure(scenario: Scenario, outcome: int, t: float, x: Array, limit: float) -> EpilabError:
    model = scenario.model
    if outcome == gillespie_loop.TOO_MANY:
        return _too_many(f"By t = {t:.4g} the run had too many events:", limit)
    if outcome == gillespie_loop.TOO_SUDDEN:
        return EpilabError(
            f"Near t = {t:.4g}, a rate changes with time too suddenly to be drawn exactly. Shorten "
            "t_end, or write the change as an el.Schedule."
        )
    rates = model.evaluator(flow.size for flow in model.transfers)(x, scenario.at(t, 0).values, t)
    flow = model.transfers[np.nan_to_num(rates, nan=-np.inf, posinf=-np.inf).argmin()]
    state = ", ".join(f"{name} = {n:g}" for name, n in zip(model.compartments, x, strict=True))
    return EpilabError(
        f"Near t = {t:.4g}, with {state}, the rate of {flow.label} is negative or not finite. "
        "Write a flow that can run both ways as two flows."
    )


def _generate(model: Model) -> str:
    """Source that writes the summed rates to w, and returns 1 if one is negative."""
    code = Function(model, varies=False)
    state = {name: code.let(f"x[{i}]") for i, name in enumerate(model.compartments)}
    total = "0.0"
    for k, flow in enumerate(model.transfers):
        rate = code.evaluate(flow.size, state)
        total = code.let(f"{total} + {rate}")
        code.lines += [f"if {rate} < 0.0: return 1", f"w[{k}] = {total}"]
    return code.source(paths="1")
