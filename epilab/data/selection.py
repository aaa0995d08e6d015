"""Which of a table's rows make the series that was asked for, and what may be added up."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from epilab.data.cells import each
from epilab.data.layout import Table, key, named
from epilab.errors import EpilabError, unknown

_TOTAL = re.compile(r"(grand )?totale?s?|all( \w+)?|overall|world|national|(ins)?gesamt|tous")


def listed(names: Any) -> str:
    """Names for a message."""
    shown = [repr(name if isinstance(name, str) else key(name)) for name in names]
    return ", ".join(shown[:40]) + (f" and {len(shown) - 40} more" if len(shown) > 40 else "")


def time_of(frame: pd.DataFrame | pd.Series) -> pd.Index:
    """Each row's time. Rows are indexed by line and time, and in a wide table all share a time."""
    return frame.index.get_level_values(1)


def select(
    table: Table,
    frame: pd.DataFrame,
    asked: Mapping[str, Any],
    where: Mapping[str, Any],
    adding: bool,
    notes: list[str],
) -> tuple[pd.DataFrame, str | None]:
    """The rows that have the labels asked for, and the column of values if one was named."""

    def matches(name: str, wanted: Any) -> np.ndarray:
        target = key(wanted)
        return each(frame[name], lambda cell: key(cell) == target)

    for name, wanted in where.items():
        label = named(name, list(frame))
        if not (rows := matches(label, wanted)).any():
            raise unknown(f"{label} called", wanted, map(str, frame[label].unique()))
        frame = frame[rows]
    chosen = None
    for kind, wanted in asked.items():
        if wanted is None:
            continue
        if chosen is None and key(wanted) in map(key, table.values):
            chosen = named(wanted, table.values)
        elif found := {n: rows for n in table.labels if (rows := matches(n, wanted)).any()}:
            frame = frame[_one_meaning(found, wanted, adding, notes)]
        else:
            labels = [str(x) for name in table.labels for x in frame[name].unique() if x != ""]
            columns = table.values * (chosen is None)
            choices = columns + labels if kind == "column" else labels + columns
            raise unknown(kind, wanted, dict.fromkeys(choices))
    return frame, chosen


def _one_meaning(
    found: dict[str, np.ndarray], wanted: Any, adding: bool, notes: list[str]
) -> np.ndarray:
    """The rows of a name that may stand in several columns, as a county's and a state's."""
    widest = max(found, key=lambda name: found[name].sum())
    rows = found[widest]
    if all((other == rows).all() for other in found.values()):
        return rows
    if all(rows[other].all() for other in found.values()):
        if adding:
            notes.append(f"{wanted!r} stands in {listed(found)}, and is taken as the {widest}.")
            return rows
        if list(map(key, found)) == ["province/state", "country/region"]:
            notes.append(f"Took the rows whose province is {wanted!r}; duplicates='sum' adds all.")
            return next(iter(found.values()))  # how JHU names a country without its territories
    raise EpilabError(
        f"{wanted!r} stands in the columns {listed(found)}, in different rows. Say which you mean, "
        f"as in where={{{widest!r}: {wanted!r}}}."
    )


def splitting(labels: pd.DataFrame) -> list[str]:
    """The labels that differ between the rows of a date. A note on a day does not."""
    return [name for name in labels if labels[name].groupby(time_of(labels)).nunique().max() > 1]


def one_series(
    table: Table, frame: pd.DataFrame, chosen: bool, hint: str, notes: list[str]
) -> pd.DataFrame:
    """Refuse rows of several series, unless one is the chosen region's own, beside its parts."""
    if not table.labels or not time_of(frame).has_duplicates:
        return frame
    labels = pd.DataFrame(each(frame[table.labels], key, object), frame.index, table.labels, object)
    names = splitting(labels)
    letters = {n: each(labels[n], lambda cell: sum(map(str.isalpha, cell)), int) for n in names}
    for name in names if chosen else ():
        whole = (labels[name] == "").to_numpy()
        own = time_of(frame)[whole]
        is_name = letters[name].any()  # a county that lacks a code is not its state
        if is_name and not own.has_duplicates and time_of(frame).isin(own).all():
            notes.append(f"Took the rows with no {name} of their own; duplicates='sum' adds all.")
            return frame[whole]
    if names:
        name = max(names, key=lambda n: (labels[n].ne("").mean(), letters[n].mean()))
        raise EpilabError(
            f"The file has several series, by {name}: {listed(frame[name].unique())}. Choose one "
            f"with region= or where={{{name!r}: ...}}, or add them up with duplicates='sum'.{hint}"
        )
    return frame


def totals_among_parts(labels: pd.DataFrame, values: pd.DataFrame) -> list[str]:
    """A note if some of the rows that are to be added look like the sum of the others."""
    sums = values.sum(axis=1)
    for name in sorted(labels, key=lambda n: not key(labels[n].iloc[0])[:1].isalpha()):
        keys = labels[name].to_numpy()
        sizes = sums.groupby(keys, sort=False).sum().sort_values(ascending=False)
        found = [x for x in sizes.index[:2] if len(sizes) > 1 and _TOTAL.fullmatch(key(x))]
        if len(sizes) > 2 and sizes.iloc[2] > 0 and sizes.iloc[0] > 0.45 * sizes.sum():
            signs = np.where(keys == sizes.index[0], 1, -1)
            excess = values.mul(signs, axis=0).groupby(time_of(values)).sum().abs().sum().sum()
            slack = 0.02 if sizes.iloc[1] < 0.9 * sizes.iloc[0] else 1e-9  # not two equal halves
            found += [sizes.index[0]] * bool(excess <= slack * sizes.iloc[0])
        if found:
            return [
                f"The rows whose {name} is {found[0]!r} look like the total of the others, so the "
                f"sum counts cases twice. Take them alone with where={{{name!r}: {found[0]!r}}}."
            ]
    return []
