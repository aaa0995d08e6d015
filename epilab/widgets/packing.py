"""Panels as JSON and one buffer of numbers, which is the form that the canvas reads."""

import math
from collections.abc import Sequence
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from epilab.model.numeric import Array
from epilab.plots.panel import Panel


def pack(panels: Sequence[Panel]) -> dict[str, Any]:
    """The panels as `{"panels": JSON, "buffer": bytes}`.

    A dataclass becomes its fields, with the name of its class under "type". An array becomes its
    "shape", the byte of the buffer that it starts "at", and its "bits". An array that several
    marks share is stored once. A single number that JSON cannot hold becomes `{"number": text}`.
    """
    buffer = bytearray()
    stored: dict[int, dict[str, Any]] = {}

    def store(values: Array) -> dict[str, Any]:
        numbers = _narrowed(np.asarray(values, dtype="<f8"))
        place = {"at": len(buffer), "shape": list(numbers.shape), "bits": 8 * numbers.itemsize}
        buffer.extend(numbers.tobytes())
        buffer.extend(bytes(-len(buffer) % 8))  # a Float64Array starts at a multiple of 8
        return place

    def plain(value: Any) -> Any:
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, float) and not math.isfinite(value):
            return {"number": str(value).replace("inf", "Infinity")}
        if value is None or isinstance(value, str | int | float):
            return value
        if is_dataclass(value):
            parts = {field.name: plain(getattr(value, field.name)) for field in fields(value)}
            return {"type": type(value).__name__, **parts}
        if isinstance(value, tuple | list):
            return [plain(item) for item in value]
        if id(value) not in stored:
            stored[id(value)] = store(value)
        return stored[id(value)]

    return {"panels": plain(list(panels)), "buffer": bytes(buffer)}


def _narrowed(values: Array) -> np.ndarray:
    """The values as float32, unless they are too small, too large or too close together for it."""
    sizes = np.abs(values)
    counted = (sizes > 0) & (sizes < np.inf)
    least, most = sizes.min(where=counted, initial=np.inf), sizes.max(where=counted, initial=0)
    if least < 1e-37 or most > 1e38 or 0 < most - least < 1e-3 * most:
        return values
    return values.astype("<f4")
