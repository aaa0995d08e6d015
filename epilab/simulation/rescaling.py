"""Following the infected far below the smallest float."""

import math

from epilab.model.numeric import Array
from epilab.simulation.fastmath import inline
from epilab.simulation.records import Program

# The infected are kept between these sizes once they are this rare. Their equations are then
# linear and the others do not feel them, so the true scale can be carried as a logarithm.
RARE, RAREST = 1e-150, 1e-200
MIDDLE = 1e-175


@inline
def rescale(program: Program, x: Array, log_scale: Array, lanes: int) -> None:
    """Move rare infected back between RAREST and RARE, and note the factor."""
    alarms = 0
    for k in range(len(program.infected)):  # a quick look, in vector code, clears nearly every step
        row = x[program.infected[k]]
        for lane in range(lanes):
            large = (row[lane] > RARE) & ((log_scale[lane] < 0.0) | program.stay_rare)
            alarms += large | ((k == 0) & (row[lane] < RAREST))
    for lane in range(lanes if alarms else 0):
        size = 0.0
        for k in range(len(program.infected)):
            size += math.fabs(x[program.infected[k], lane])
        scaled = log_scale[lane] < 0.0 or program.stay_rare
        if 0.0 < size < RAREST or (size > RARE and scaled):
            change = math.log(size / MIDDLE)
            if change > -log_scale[lane] and not program.stay_rare:
                change = -log_scale[lane]
            log_scale[lane] += change
            for k in range(len(program.infected)):
                x[program.infected[k], lane] *= math.exp(-change)
