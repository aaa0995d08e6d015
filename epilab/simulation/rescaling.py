"""Following the infected far below the smallest float."""

import math

from numpy import int64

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
    alarms = int64(0)
    for k in range(len(program.infected)):  # a quick look, in vector code, clears nearly every step
        row = x[program.infected[k]]
        least = RAREST if k == 0 else -math.inf
        scaled_below = math.inf if program.stay_rare else 0.0
        for lane in range(lanes):
            most = RARE if log_scale[lane] < scaled_below else math.inf
            alarms += int64(row[lane] > most) + int64(row[lane] < least)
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
