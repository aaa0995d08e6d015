"""Slips that can be made in any exercise, named without giving the value away."""

from dataclasses import dataclass

import numpy as np

from epilab.model.numeric import Array

_FACTORS = {
    "Look again at the sign.": (-1,),
    "Look for a factor of two.": (2, 1 / 2),
    "Look again at the sign, and for a factor of two.": (-2, -1 / 2),
    "Look for a power of ten. Are the units right?": (10, 100, 1000, 0.1, 0.01, 0.001),
}
_MOST_NAMED = 6


@dataclass(frozen=True)
class Tolerance:
    """A value is near the right one if within `relative` times it plus `absolute`."""

    relative: float
    absolute: float

    def room(self, right: Array) -> Array:
        """How far each entry may be off."""
        return np.asarray(self.relative * abs(right) + self.absolute)

    def off(self, given: Array, right: Array) -> Array:
        """Which entries are not near."""
        return np.asarray(~np.isclose(given, right, self.relative, self.absolute))

    def near(self, given: Array, right: Array) -> bool:
        """Whether the shapes agree, and every entry is near."""
        return given.shape == right.shape and not self.off(given, right).any()


def diagnose(given: list[Array], right: list[Array], tolerance: Tolerance) -> str | None:
    """One slip that explains every trial of a wrong answer, or else which entries are off.

    A number is one trial. A function or a formula has one for each input that it was given.
    """
    pairs = list(zip(given, right, strict=True))
    if all(a.ndim == 2 and tolerance.near(a.T, b) for a, b in pairs):
        return "That is the transpose: rows and columns have changed places."
    if any(a.shape != b.shape for a, b in pairs):
        return None
    if all(a.ndim == 1 and tolerance.near(np.sort(a), np.sort(b)) for a, b in pairs):
        return "Those are the right numbers, in the wrong order."
    flat = [np.concatenate([each.ravel() for each in side]) for side in (given, right)]
    if slip := _factor(flat[0], flat[1], tolerance):
        return slip
    digits = _digits(flat[0], flat[1], tolerance)
    if len({each.shape for each in right}) > 1:
        return digits
    mine, theirs = np.array(given), np.array(right)
    off = tolerance.off(mine, theirs).any(axis=0)
    if off.all():
        return digits
    places = [_place(index) for index in np.argwhere(off).tolist()]
    named = ", ".join(places[:_MOST_NAMED]) + (" and more" if len(places) > _MOST_NAMED else "")
    slip = _factor(mine[:, off], theirs[:, off], tolerance) or digits or ""
    return f"Look again at {named}. The rest is right. {slip}".strip()


def shape(values: Array) -> str:
    """An array's shape in words."""
    if values.ndim < 2:
        return f"{values.size} numbers" if values.ndim else "one number"
    return "an array of " + " by ".join(map(str, values.shape))


def _place(index: list[int]) -> str:
    if len(index) == 2:
        return f"the entry in row {index[0] + 1} and column {index[1] + 1}"
    return "entry " + ", ".join(str(each + 1) for each in index)


def _factor(given: Array, right: Array, tolerance: Tolerance) -> str | None:
    def scaled(factor: float, widest: float) -> bool:
        # In a simulation's wide margin, too many wrong answers would be twice the right one.
        room = np.minimum(tolerance.room(right), widest * abs(right) + 1e-12)
        with np.errstate(over="ignore"):
            return bool((abs(given / factor - right) <= room).all())

    if (abs(right) <= 1).all() and scaled(100, widest=0.2):
        return "Give a fraction, and not a percentage."
    for message, factors in _FACTORS.items():
        if any(scaled(factor, widest=0.05) for factor in factors):
            return message
    return None


def _digits(given: Array, right: Array, tolerance: Tolerance) -> str | None:
    off = tolerance.off(given, right)
    if all(map(_is_rounded, given[off], right[off])):
        return "That has too few digits. Keep more, and do not round on the way."
    return None


def _is_rounded(given: float, right: float) -> bool:
    """Whether `given` is `right` to fewer figures. A whole number has none to lose."""
    return right % 1 != 0 and any(given == float(f"{right:.{n}g}") for n in range(1, 7))
