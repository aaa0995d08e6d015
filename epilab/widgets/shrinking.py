"""Panels in few bytes, for a file that holds many. static/canvas/recording.js reads them."""

import json
import math
import zlib
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from epilab.model.numeric import Array
from epilab.plots.panel import Band, Grid, Line, Mark, Panel
from epilab.widgets.packing import pack

BITS = 14  # a value moves by at most 2 ** -BITS of itself, and of its array's range


class Shrunk(NamedTuple):
    """What `pack` gives, with the buffer compressed. `size` is the bytes of both, compressed."""

    panels: Any
    numbers: bytes
    size: int


def shrink(panels: Sequence[Panel], pickable: int) -> Shrunk:
    """Everything that is drawn, and hidden paths up to `pickable` paths in all."""
    packed = pack([replace(p, marks=tuple(_lean(m, pickable) for m in p.marks)) for p in panels])
    # Neighbours on a curve are close, so their differences compress well, taken byte by byte.
    words = np.frombuffer(packed["buffer"], "<u4").reshape(-1, 2)
    steps = np.diff(words, axis=0, prepend=np.zeros((1, 2), "<u4")).astype("<u4")
    numbers = zlib.compress(steps.view(np.uint8).reshape(-1, 4).T.tobytes())
    text = zlib.compress(json.dumps(packed["panels"]).encode())
    return Shrunk(packed["panels"], numbers, len(numbers) + len(text))


def _lean(mark: Mark, pickable: int) -> Mark:
    if isinstance(mark, Line):
        rows = None if mark.shown is None or mark.y.ndim == 1 else max(mark.shown, pickable)
        x = _rounded(mark.x[:rows]) if mark.x.ndim == 2 else mark.x
        return replace(mark, x=x, y=_rounded(mark.y[:rows]))
    if isinstance(mark, Band):
        return replace(mark, low=_rounded(mark.low), high=_rounded(mark.high))
    if isinstance(mark, Grid):
        values = _rounded(mark.values)
        if mark.floor is not None:  # no town may change sides
            near = np.isclose(mark.values, mark.floor, rtol=2.0 ** (1 - BITS), atol=0)
            values = np.where(near, mark.values, values)
        return replace(mark, values=values)
    return mark


def _rounded(values: Array) -> Array:
    """The values with their last binary digits zero. Whole numbers stay as they are."""
    known = values[np.isfinite(values)]
    if not known.size or not (reach := float(known.max()) - float(known.min())):
        return values
    bits = BITS + math.ceil(math.log2(max(float(np.abs(known).max()) / reach, 1)))
    fraction, power = np.frexp(values)
    # Pointing writes a value below ten million, or 2 ** 24, to the nearest whole number at least.
    kept = np.where(power <= 24, np.maximum(bits, power + 3), bits).astype(power.dtype)
    rounded = np.ldexp(np.round(np.ldexp(fraction, kept)), power - kept)
    return np.where(values == np.round(values), values, rounded)
