"""Following the equations without noise to their end: a state of rest, or steady growth."""

from typing import NamedTuple

import numpy as np

from epilab.model.model import Model
from epilab.model.next_generation import tallies
from epilab.model.numeric import Array
from epilab.theory.dynamics import Mask, among, flows_of, reached

_STEPS = 600
_BEND = 0.05  # what one step may miss by taking the rates as linear, as a share of each size
_GONE = 1e-14  # of a compartment's largest size


class End(NamedTuple):
    """Where the equations lead. `faded` marks what is on its way to zero.

    If they grow without bound, `earlier` is a state on the way, a hundred times smaller or more.
    """

    state: Array
    faded: Mask
    at_rest: bool
    earlier: Array | None = None


def settle(model: Model, start: Array, p: Array, allowed: Mask) -> End:
    """Follow the `allowed` compartments from the start. Tallies need not come to rest.

    It takes implicit Euler steps of growing length. They keep whatever the equations conserve,
    and end as Newton's method.
    """
    flows = flows_of(model)
    filled = reached(flows, start, p, allowed)
    counted = filled & among(model, tallies(model))
    rows = filled & ~counted
    x, peaks, span, history = start.copy(), np.abs(start), 0.0, []
    sizes = flows.sizes(x, p)
    for _ in range(_STEPS):
        change, matrix = flows.moves @ sizes, flows.jacobian(x, p)[:, rows]
        peaks = np.maximum(peaks, np.abs(x))
        faded = rows & (np.abs(x) < _GONE * peaks)
        if not (np.isfinite(change).all() and np.isfinite(matrix).all()):
            break
        traffic = np.abs(flows.moves) @ np.abs(sizes) + np.abs(matrix) @ np.abs(x[rows])
        if ((np.abs(change) <= 1e-14 * traffic) | faded)[rows].all():
            return End(x, faded, at_rest=True)
        history.append((np.abs(x[rows]).max(), x))
        if history[-1][0] > 1e40 * max(history[0][0], 1.0):
            break
        span = _longest(matrix[rows], 4 * span)
        for _ in range(60):
            inverse = np.linalg.inv(np.eye(rows.sum()) / span - matrix[rows])
            step = np.zeros_like(x)
            step[rows] = inverse @ change[rows]
            expected = change + matrix @ step[rows]
            step[counted] = span * expected[counted]
            sizes = flows.sizes(x + step, p)
            missed = np.abs(inverse @ (flows.moves @ sizes - expected)[rows])
            if (
                missed
                <= (_BEND * (np.abs(x) + np.abs(x + step)) + _GONE * peaks)[rows]
                + 1e-12 * history[-1][0] * (peaks[rows] == 0)
            ).all():
                break
            span /= 3
        x = x + step
    size = np.abs(x[rows]).max(initial=0)
    grew = bool(history) and size > 1e6 * history[0][0] and np.isfinite(size)
    earlier = [state for then, state in history if then < size / 100]
    return End(x, faded, at_rest=False, earlier=earlier[-1] if grew and earlier else None)


def _longest(matrix: Array, wanted: float) -> float:
    """The longest step up to `wanted` that keeps its digits and turns no growth into decay."""
    pace = np.abs(matrix).max() or 1.0
    values = np.linalg.eigvals(matrix)
    growing = values[values.real > 1e-13 * pace]
    limit = (0.5 * growing.real / np.abs(growing) ** 2).min(initial=1e12 / pace)
    return float(min(wanted or 0.1 / pace, limit))
