"""Running the stochastic differential equations, block by block."""

import numpy as np

from epilab.errors import EpilabError
from epilab.model.numeric import Array
from epilab.model.scenario import Scenario
from epilab.simulation import (
    channels,
    compiler,
    diagnosis,
    drift_step,
    mesh,
    noise_step,
    stepping,
    streams,
    threads,
    timeline,
)
from epilab.simulation.ensemble import Ensemble
from epilab.simulation.fastmath import LANES
from epilab.simulation.records import Block, Clocks, Integers, Mesh, Program

MAX_WORK = 1e11
UNRESOLVED = 1e-140  # below this, other compartments would show the rescaling of the infected


def run(
    scenario: Scenario,
    paths: int,
    seed: int,
    saved: Array,
    dt: float | None = None,
    euler: bool = False,
    progress: bool = True,
    max_work: float = MAX_WORK,
    stay_rare: bool = False,
) -> Ensemble:
    """`simulate` on checked arguments. With `stay_rare`, the infected grow without being felt."""
    model = scenario.model
    steps, typical = mesh.choose(scenario, saved, dt, euler, stay_rare)
    noise = channels.inputs(scenario, typical)
    is_random = bool(scenario.drivers or scenario.regimes)
    distinct = paths if is_random else 1
    _check_work(steps, noise.clocks, len(scenario.settings), distinct, max_work)
    program = _program(scenario, noise.constants, euler, stay_rare)
    purposes = [(*channel, level) for level in (0, 1) for channel in noise.channels]
    keys = streams.keys(seed, purposes + [(2, clock) for clock in range(len(program.jumps))])

    values = np.empty((len(model.compartments), distinct, len(saved)))
    values[:, :, 0] = scenario.start[:, None]
    log_scales = np.zeros(values.shape[1:])
    blocks = -(-distinct // LANES)
    bad_jumps, regimes = np.zeros((blocks, LANES), np.int64), [np.empty(0, np.int64)] * blocks
    shared = (program, steps, noise.clocks, LANES if is_random else 1, values, log_scales)

    def arguments(number: int, signals: Integers) -> tuple[object, ...]:
        generators = streams.block(keys, number * LANES)
        block = new_block(scenario, program, generators, bad_jumps[number])
        changes, regimes[number] = timeline.changes(scenario, seed, number, saved)
        return *shared, block, changes, number * LANES, signals

    advance = compiler.native(stepping, "advance", arguments(0, np.zeros(2, np.int64)))
    total = int(steps.steps.sum())
    threads.run_blocks(lambda *given: advance(*arguments(*given)), blocks, total, progress)

    diagnosis.check_jumps(model, bad_jumps.ravel()[:distinct])
    diagnosis.check(scenario, saved, values, positive=not euler)
    if log_scales.any():
        rescaled = np.logical_or.accumulate(log_scales != 0, axis=1)
        for row in set(range(len(values))) - set(program.infected):
            values[row][rescaled & (np.abs(values[row]) < UNRESOLVED)] = 0.0
    if distinct < paths:
        values, log_scales = values.repeat(paths, axis=1), log_scales.repeat(paths, axis=0)
    return Ensemble(
        scenario,
        saved,
        values,
        log_scales,
        method="euler" if euler else "positive",
        steps=total,
        seed=seed,
        regime=np.vstack(regimes)[:paths] if scenario.regimes else None,
    )


def _program(scenario: Scenario, constants: Array, euler: bool, stay_rare: bool) -> Program:
    model, varies = scenario.model, scenario.varies
    clocks = len(channels.layout(model).clocks) if scenario.jumps else 0
    corrected, noise = drift_step.is_corrected(scenario), 0
    if euler:
        noise = compiler.address_of(noise_step.generate_euler, model, varies, corrected)
    elif scenario.drivers:
        noise = compiler.address_of(noise_step.generate, model, varies)
    jumps = [
        compiler.address_of(noise_step.generate_jump, model, varies, c, not euler)
        for c in range(clocks)
    ]
    return Program(
        drift=0 if euler else compiler.address_of(drift_step.generate, model, varies, corrected),
        noise=noise,
        jumps=np.array(jumps, dtype=np.int64),
        constants=constants,
        varies=varies,
        infected=mesh.infected_rows(model),
        stay_rare=stay_rare,
    )


def _check_work(steps: Mesh, clocks: Clocks, settings: int, paths: int, limit: float) -> None:
    rates = clocks.rates[clocks.first[1:] - 1].reshape(settings, -1).sum(axis=1)
    count, jumps = float(steps.steps.sum()), rates.max() * steps.saved[-1]
    if (count + jumps) * max(paths, LANES) > limit:
        raise EpilabError(
            f"Each of {paths:,} paths needs {count:.3g} steps and {jumps:.3g} jumps, which passes "
            f"the limit of {limit:.3g} in all. Use a shorter horizon, fewer paths or milder rates."
        )


def new_block(
    scenario: Scenario, program: Program, generators: streams.Words, bad_jump: Integers
) -> Block:
    """A block at the start, in the first setting."""
    clocks = len(program.jumps)
    width = (len(generators) - clocks) // 2
    return Block(
        x=scenario.start[:, None].repeat(LANES, axis=1),
        p=program.constants[0][:, None].repeat(LANES if program.varies else 1, axis=1),
        setting=np.zeros(LANES, dtype=np.int64),
        log_scale=np.zeros(LANES),
        increments=np.zeros((width, LANES)),
        owed=np.zeros((width, LANES)),
        normals=np.zeros((width + 1, 2 * LANES), dtype=np.float32),
        due=np.zeros((clocks, LANES)),
        queue=np.zeros(LANES, dtype=np.int64),
        bad_jump=bad_jump,
        coarse=generators[:width],
        fine=generators[width : 2 * width],
        ticks=generators[2 * width :],
    )
