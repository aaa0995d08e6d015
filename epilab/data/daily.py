"""Reporting a series' gaps and corrections, and the step from totals to counts."""

import numpy as np
import pandas as pd

from epilab.data.spans import labels_of, spans_of
from epilab.errors import EpilabError, unknown, warn


def report(series: pd.Series, notes: list[str], depth: int = 3) -> pd.Series:
    """Keep the notes with the series, and tell the user."""
    series.attrs["notes"] = notes
    if notes:
        warn(" ".join(notes), depth=depth)
    return series


def review(listed: pd.Series, may_be_totals: bool) -> list[str]:
    """Notes on a series that is NaN where its cell was empty: gaps, and falls in a total."""
    notes, spans, series = [], spans_of(listed), listed.dropna()
    kind, missing = spans.kind, spans.series.index[spans.series.isna()]
    if kind == "uneven":
        gaps = spans.lengths[:-1]
        notes.append(
            f"The values are unevenly spaced, {gaps.min():g} to {gaps.max():g} days apart."
        )
    if len(missing):
        notes.append(f"There is no value {_when(missing, kind)}.")
    steps = series.diff().dropna()
    falls = steps[steps < 0]
    mostly_rises = len(falls) <= max(1, 0.1 * (steps > 0).sum()) and (steps > 0).sum() > len(falls)
    if may_be_totals and len(falls) and mostly_rises and series.iloc[-1] >= 0.9 * series.max():
        notes.append(f"The total falls {_when(falls.index, kind)}, by up to {-falls.min():,.15g}.")
    elif (series < 0).any():
        notes.append(f"The count is negative {_when(series.index[series < 0], kind)}.")
    return notes


def daily_counts(
    totals: pd.Series, gaps: str = "missing", corrections: str = "missing"
) -> pd.Series:
    """Turn running totals into a count for each day, from the second day on.

    Totals by week, month or year give a count for each of those. At any other spacing, a count
    stands at the first day that it covers, which is the day after the total before it.

    totals: a Series by date or by day number, as from `el.read_cases`.
    gaps: for days with no total, and the day after them. "missing" leaves them NaN, and "spread"
        shares the rise evenly among them.
    corrections: for days on which the total falls. "missing" leaves them NaN, "zero" makes them 0,
        and "keep" keeps the negative count.

    What was done is reported in a warning, and in `.attrs["notes"]`. `el.fit` skips NaN.

    >>> import pandas as pd
    >>> totals = pd.Series([2, 5, 11, 24], pd.date_range("2020-03-01", periods=4))
    >>> el.daily_counts(totals).tolist()
    [3.0, 6.0, 13.0]
    """
    if gaps not in ("missing", "spread"):
        raise unknown("way with gaps called", gaps, ["missing", "spread"])
    if corrections not in ("missing", "zero", "keep"):
        raise unknown("way with corrections called", corrections, ["missing", "zero", "keep"])
    if not isinstance(totals, pd.Series) or labels_of(totals) is None:
        raise EpilabError("Expected a pandas Series by date or day number, as el.read_cases gives.")
    spans = spans_of(totals)
    full, kind, times, notes = spans.series, spans.kind, spans.times, []
    if full.count() < 2:
        raise EpilabError("Daily counts need totals on two days or more.")
    dated = isinstance(full.index, pd.DatetimeIndex)
    day = (pd.Timedelta(days=1) if dated else 1) * int(not (times % 1).any())
    if kind in ("even", "uneven") and gaps == "spread" and day:
        kind, times = "day", np.arange(times[-1] + 1)
        full = full.reindex(pd.Index(full.index[0] + times.astype(int) * day, name=full.index.name))
    counts = full.diff().iloc[1:]
    unknown_days = counts.index[counts.isna()]
    if len(unknown_days):
        done = "The rise is spread evenly over" if gaps == "spread" else "There is no count for"
        notes.append(f"{done} {_named(unknown_days, kind)}, for want of a total.")
    if gaps == "spread":
        filled = full.set_axis(times).interpolate("index", limit_area="inside")
        counts = filled.set_axis(full.index).diff().iloc[1:]
    falls = counts < 0
    if falls.sum() > max(2, len(counts) / 4):
        raise EpilabError(
            "These fall too often to be running totals. Are they daily counts already?"
        )
    if falls.any():
        done = {"missing": "left missing", "zero": "set to 0", "keep": "kept negative"}[corrections]
        notes.append(
            f"The total falls {_when(counts.index[falls], kind)}, by "
            f"{-counts[falls].sum():,.15g} in all. The count there is {done}."
        )
        counts = counts.mask(
            falls & (corrections != "keep"), 0.0 if corrections == "zero" else np.nan
        )
    stated = totals.attrs.get("span")
    if kind in ("even", "uneven"):
        counts.index = full.index[:-1] + day
        notes.append("Each count covers the time between two totals, and stands at its start.")
        if kind == "uneven":  # an empty entry says where the last span ends
            counts = counts.reindex(full.index + day)
    elif kind == "day" and dated:
        counts = counts.asfreq("D")
    elif kind not in ("day", stated):
        notes.append(f"The totals are a {kind} apart, so each count is a {kind}'s.")
    counts.attrs = {name: value for name, value in totals.attrs.items() if name != "span"}
    if kind not in ("even", "uneven"):
        counts.attrs["span"] = kind
    return report(counts, notes)


def _named(times: pd.Index, kind: str) -> str:
    """Some days, weeks, months or years, in words."""
    unit = kind if kind in ("week", "month", "year") else "day"
    if isinstance(times, pd.DatetimeIndex):
        shown = [str(time)[: {"month": 7, "year": 4}.get(unit, 10)] for time in times[:3]]
    else:
        shown = [f"day {time:g}" for time in times[:3]]
    listed = "of " * (unit == "week") + ", ".join(shown) + ", ..." * (len(times) > 3)
    if len(times) == 1:
        return "the week " * (unit == "week") + listed
    return f"{len(times)} {unit}s ({listed})"


def _when(times: pd.Index, kind: str) -> str:
    return ("in " if kind in ("week", "month", "year") else "on ") + _named(times, kind)
