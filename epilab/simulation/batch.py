"""The equations without noise for many sets of values at once, one to each lane of a block."""

from collections.abc import Mapping

import numpy as np

from epilab.model.numeric import Array
from epilab.model.scenario import Scenario
from epilab.simulation import compiler, drift_step, pulses, sde, stepping, time_grid
from epilab.simulation.fastmath import LANES
from epilab.simulation.records import Changes, Clocks, Program


def solve_many(scenario: Scenario, values: Mapping[str, Array], saved: Array, dt: float) -> Array:
    """The states by compartment, set and time. `values` has an array for each name that differs.

    The sets are not checked, so a bad one gives values that are negative or not finite.
    """
    model, phases = scenario.model, np.array(scenario.phases)
    count = len(next(iter(values.values()), [0]))
    drift = compiler.address_of(drift_step.generate, model, True, False)
    none = np.zeros(0, dtype=np.int64)
    clocks = Clocks(np.zeros(1, dtype=np.int64), np.zeros(0), np.zeros((0, 1)))
    states = np.empty((len(model.compartments), count, len(saved)))
    log_scales = np.zeros(states.shape[1:])
    for first in range(0, count, LANES):
        lanes = min(LANES, count - first)
        # Each lane has its own setting in each phase of the schedules.
        constants = np.array([setting.values for setting in scenario.settings]).repeat(
            lanes, axis=0
        )
        settings = np.arange(len(constants) + 1)
        changes = Changes(np.append(phases.repeat(lanes), np.inf), settings % lanes, settings)
        program = Program(drift, 0, none, constants, True, none, False)
        block = sde.new_block(scenario, program, np.zeros((0, 4 * LANES), np.uint64), none)
        for name, array in values.items():
            if name in model.compartments:
                block.x[model.compartments.index(name), :lanes] = array[first : first + lanes]
            else:
                column = np.tile(array[first : first + lanes], len(phases))
                constants[:, model.parameters.index(name)] = column
        steps = time_grid.fixed(scenario, saved, dt, pulses.cells(scenario, constants))
        states[:, first : first + lanes, 0] = block.x[:, :lanes]
        arguments = (
            program,
            steps,
            clocks,
            lanes,
            states,
            log_scales,
            block,
            changes,
            first,
            np.zeros(2, np.int64),
        )
        compiler.compiled_loop(stepping, "advance", arguments)(*arguments)
    return states
