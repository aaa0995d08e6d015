"""Legends in the house style, and one legend for panels that would repeat one another."""

import copy
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.colors import to_hex
from matplotlib.lines import Line2D

from epilab.plots import style

LOOK: dict[str, Any] = {
    "frameon": False,
    "fontsize": 9,
    "labelcolor": style.INK,
    "handlelength": 1.5,
    "handletextpad": 0.5,
    "columnspacing": 1.1,
}
BELOW: dict[str, Any] = {"labelspacing": 0.3, "borderaxespad": 0, "borderpad": 0}
ANY_COLOUR = "any colour"  # marks an entry, such as "median", that holds for every colour


def columns(labels: Sequence[str], inches: float) -> int:
    """The number of columns that gives the fewest rows in a width."""
    widths = [0.4 + 0.064 * len(text) for text in labels]
    for rows in range(1, len(widths)):
        count = math.ceil(len(widths) / rows)
        if sum(part.max() for part in np.array_split(widths, count)) <= inches:
            return count
    return 1


def merged(entries: Iterable[tuple[Artist, str]]) -> tuple[dict[str, Artist], bool]:
    """Each label once with its sample, and whether labels and looks still pair off."""
    entries = list(entries)
    pairs = {(label, _look(sample)) for sample, label in entries}
    if len({label for label, _ in pairs}) < len(pairs):  # one label has several looks
        entries = [(_neutral(sample), label) for sample, label in entries]
        pairs = {(label, _look(sample)) for sample, label in entries}
    samples: dict[str, Artist] = {}
    for sample, label in entries:
        samples.setdefault(label, sample)
    return samples, _one_to_one(pairs)


def _one_to_one(pairs: set[tuple[str, object]]) -> bool:
    return all(len(set(side)) == len(pairs) for side in zip(*pairs, strict=True))


def _neutral(sample: Artist) -> Artist:
    if isinstance(sample, Line2D) and sample.get_gid() == ANY_COLOUR:
        sample = copy.copy(sample)
        sample.set_color(style.INK)
    return sample


def _look(sample: Artist) -> object:
    if not isinstance(sample, Line2D):
        return sample
    stroke = sample.get_linestyle(), sample.get_linewidth(), sample.get_marker()
    return to_hex(sample.get_color()), sample.get_alpha(), stroke
