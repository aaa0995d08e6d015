"""What the compiled loops are handed: plain tuples of numbers and arrays."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from epilab.model.numeric import Array
from epilab.simulation.streams import Words

Integers = NDArray[np.int64]


class Program(NamedTuple):
    """A model's compiled functions, by address (0 for none), and their numbers."""

    drift: int
    noise: int
    jumps: Integers
    constants: Array  # a row for each of the scenario's settings
    varies: bool
    infected: Integers
    stay_rare: bool


class Mesh(NamedTuple):
    """Legs of time, each cut into equal steps. Leg k leads towards the saved point `goal[k]`."""

    edges: Array
    steps: Integers
    goal: Integers
    saved: Array


class Clocks(NamedTuple):
    """Rows first[c] to first[c + 1] hold clock c's marks: summed rates, and each term's shape.

    The clocks of the first setting come first, then those of the second, and so on.
    """

    first: Integers
    rates: Array
    shapes: Array


class Block(NamedTuple):
    """The working memory of one block. A row holds one number for each path."""

    x: Array
    p: Array
    setting: Integers
    log_scale: Array
    increments: Array
    owed: Array  # what is left of each Brownian motion's change up to the next saved time
    normals: NDArray[np.float32]
    due: Array  # the time of each clock's next jump
    queue: Integers
    bad_jump: Integers  # one more than the clock that first took the path below zero
    coarse: Words
    fine: Words
    ticks: Words


class Changes(NamedTuple):
    """At `times[k]`, path `lanes[k]` takes up `settings[k]`. The last time is infinite."""

    times: Array
    lanes: Integers
    settings: Integers


class Chain(NamedTuple):
    """A model as a Markov chain. `moves` has a row for each flow's effect on the compartments."""

    rates: int
    constants: Array
    moves: Array
    window: float  # how far ahead a rate that depends on time is bounded; infinite if none does
    edges: Array  # times that no window may pass over, and then infinity
    budget: float  # the most events that one block may take
