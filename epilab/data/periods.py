"""Times that are not whole dates: weeks, months, years, decimal years and day numbers."""

import datetime as dt
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from epiweeks import Week

from epilab.data import dates, numbers
from epilab.errors import EpilabError

WEEKS = {"iso": "ISO weeks, from Monday", "mmwr": "MMWR weeks, from Sunday"}

_WEEK = r"(?:epi ?week|week|wk|kw|woche|semaine|semana|se|ew|w|s)"
_UNITS = {
    "week": r"(week|wk|woche|semaine|semana|settimana|\bkw)"
    r"( ?(no|nr|num|number|of year|id|epi\w*))?",
    "month": r"(month|\bmon|monat|mois|\bmes|mese)( ?(no|nr|num|number|name))?",
    "year": r"year|\byr|jahr|annee|\bano|\banno",
    "day": r"(^|(onset|study|outbreak|epidemic) )(day|tag|jour|dia|giorno)( ?(no|nr|num|number))?"
    r"|^days? (of|since|from|after) .*|^(time \(?)?days\)?",
    "time": r"^(t|times?|date|period|time period)",
}
_MONTHS = {name: n for n, names in enumerate(dates.MONTHS, 1) for name in names.split()}
_YEAR = r"(?P<year>(?:1\d|20)\d\d)"
_NUMBERED = (
    rf"{_YEAR}[-/. ]?(?P<n>\d\d)(\.0)?",
    rf"{_YEAR}[-/ ](?P<n>\d)",
    rf"(?P<n>\d\d?)[-/ ]{_YEAR}",
)
_NAMED = f"(?P<n>{'|'.join(_MONTHS)})"
# Each spelling: its unit, the units in a header that allow it (None for any), and its patterns.
_SPELLINGS: list[tuple[str, tuple[str, ...] | None, tuple[str, ...]]] = [
    ("week", None, (rf"{_YEAR}\W*{_WEEK}\W*(?P<n>\d\d?)", rf"{_WEEK}\W*(?P<n>\d\d?)\D+{_YEAR}")),
    ("month", None, (rf"{_NAMED}\W*{_YEAR}", rf"{_YEAR}\W*{_NAMED}", rf"{_YEAR}-?m(?P<n>\d\d?)")),
    ("week", ("week",), _NUMBERED),
    ("month", ("month",), (*_NUMBERED, rf"{_NAMED}[- ](?P<year>\d\d)")),
    ("month or day", ("time",), (rf"{_NAMED}[- ](?P<year>\d\d)",)),
    ("day of year", ("day",), (rf"{_YEAR}-(?P<n>\d{{1,3}})",)),
    ("week or month", ("time",), (rf"{_YEAR}[-/]?(?P<n>\d\d)", *_NUMBERED[1:])),
    ("week or month", None, (rf"{_YEAR}-(?P<n>\d\d)",)),
    ("year", ("year", "time"), (r"(?P<n>(?:1[2-9]|20)\d\d(?:[.,]\d+)?)",)),
    ("week number", ("week",), (rf"(?:{_WEEK} ?)?(?P<n>\d{{1,3}})",)),
    ("day number", ("day", "time"), (r"(?:day ?)?(?P<n>-?\d{1,4}(?:[.,]\d+)?)",)),
    ("day number", None, (r"day ?(?P<n>-?\d{1,4})",)),
]

Parts = tuple[int, float]  # a year, or 0 if there is none, and the number of the period


def unit_of(name: str) -> str | None:
    """The unit of time that a column's name gives. Names and cells come here as `layout.key`s."""
    if (
        re.search(r"\b(per|last|this|previous|past|in|age|bi-? ?week)\b|\d", name)
        and name[:3] != "day"
    ):
        return None
    name = re.sub(r" ?\((iso|mmwr|cdc)\)|\.$", "", name)
    return next((unit for unit, words in _UNITS.items() if re.search(f"({words})$", name)), None)


def spelling(sample: Sequence[str], unit: str | None) -> int | None:
    """The first spelling that fits most cells of a sample, under a header that gives `unit`."""
    for i, (_, allowed, _) in enumerate(_SPELLINGS):
        fitting = (parts(cell, i) is not None for cell in sample)
        if (allowed is None or unit in allowed) and sum(fitting) > len(sample) / 2:
            return i
    return None


def parts(cell: str, spelt: int) -> Parts | None:
    """The year and the number in a cell, if it has that spelling."""
    for pattern in _SPELLINGS[spelt][2]:
        if match := re.fullmatch(pattern, cell):
            year, n = match.groupdict().get("year", "0"), match["n"].replace(",", ".")
            century = 0 if len(year) != 2 else 2000 if int(year) < 69 else 1900
            return century + int(year), float(_MONTHS.get(n, n))
    return None


def joined(year: str, *rest: str) -> str:
    """A year and the week, month or day beside it, as one cell."""
    if not year[:4].isdecimal() or any(map(numbers.is_missing, rest)):
        return ""
    bare = [re.sub(rf"^{_WEEK} ?(?=\d)|[.,]0+$", "", cell) for cell in (year, *rest)]
    return "-".join(str(_MONTHS.get(cell, cell)) for cell in bare)


def resolve(
    cells: Sequence[str], spelt: int, header: str, weeks: str | None, notes: list[str]
) -> tuple[pd.Index, str | None]:
    """The first day or the day number of each distinct cell, and the span that they state."""
    unit, pairs = _SPELLINGS[spelt][0], [parts(cell, spelt) or (0, 0) for cell in cells]
    n = np.array([number for _, number in pairs])
    if unit == "week or month":
        unit = "week" if weeks or n.max() > 12 else "month"
        if unit == "month" and len({year for year, _ in pairs}) == 1:
            notes.append(f"{cells[0]!r} is read as a month. If it is a week, pass weeks='iso'.")
    if unit == "month or day":
        if set(np.diff(sorted(12 * year + month for year, month in pairs))) != {1}:
            raise EpilabError(f"{cells[0]!r} may be a day or a month. Write its year in full.")
        unit = "month"
        notes.append(f"{cells[0]!r} is read as a month of {pairs[0][0]}.")
    if unit == "day of year":
        notes.append("The day beside each year is read as the day of that year, from 1.")
        return as_index([dt.date(year, 1, 1) + dt.timedelta(day - 1) for year, day in pairs]), None
    if unit == "week number":
        if len(set(np.sign(np.diff(n)))) > 1 and np.abs(np.diff(n)).max() > 26:
            raise EpilabError("The week numbers start again. Add a column that gives the year.")
        start = min(1, n.min())
        notes.append(f"The weeks have no year, so days are numbered from 0 in week {start:g}.")
        return pd.Index((7 * (n - start)).astype(int)), "week"
    if unit == "day number":
        return pd.Index(n if (n % 1).any() else n.astype(int)), None
    if unit == "year":
        return _decimal_years(n)
    if unit == "week":
        return as_index(_weeks(cells, pairs, header, weeks, notes)), unit
    for cell, month in zip(cells, n, strict=True):
        if not 1 <= month <= 12:
            raise EpilabError(f"{cell!r} is not a month.")
    return as_index([dt.date(year, int(month), 1) for year, month in pairs]), unit


def as_index(days: Any) -> pd.DatetimeIndex:
    """Dates in seconds, since pandas' nanoseconds reach back only to 1677."""
    return pd.DatetimeIndex(np.array(days, "datetime64[s]"))


def _weeks(
    cells: Sequence[str], pairs: list[Parts], header: str, weeks: str | None, notes: list[str]
) -> list[dt.date]:
    stated = [system for system in WEEKS if re.search(rf"\b{system}\W*(w|y|$)", header)]
    if weeks or len(stated) == 1:
        systems = [weeks or stated[0]]
    elif re.fullmatch(r"\d{4}-?w\d\d", cells[0]) and "epi" not in header:
        systems = ["iso"]  # the standard's own spelling
    else:  # America's agencies write "epiweek", or a year beside a week
        american = re.search(r"epi|cdc|year \+ week", header)
        systems = ["mmwr", "iso"] if american else ["iso", "mmwr"]
    for system in systems:
        days = []
        try:
            for year, n in pairs:
                days.append(Week(year, int(n), "iso" if system == "iso" else "cdc").startdate())
        except ValueError:
            continue
        if len(systems) > 1:
            other = next(name for name in WEEKS if name != system)
            notes.append(
                f"The file does not say how its weeks are numbered. They are read as "
                f"{WEEKS[system]}. For {WEEKS[other]}, pass weeks={other!r}."
            )
        return days
    raise EpilabError(
        f"There is no week {cells[len(days)]!r} among {WEEKS[system]}. "
        "weeks='iso' or weeks='mmwr' says how the weeks are numbered."
    )


def _decimal_years(times: np.ndarray) -> tuple[pd.Index, str | None]:
    """Each time's nearest day, or its month or week where the steps are months or weeks."""
    years = (times // 1 - 1970).astype(int).astype("datetime64[Y]")
    if not (times % 1).any():
        return as_index(years), "year"
    months = 12 * (times - times.min())
    if np.abs(months - months.round()).max() < 0.07 and 1 in np.diff(np.unique(months.round())):
        first = int(12 * times.min() + 0.07) - 12 * 1970
        return as_index((first + months.round().astype(int)).astype("datetime64[M]")), "month"
    starts, ends = years.astype("datetime64[D]"), (years + 1).astype("datetime64[D]")
    days = starts + (times % 1 * (ends - starts).astype(int)).round().astype(int)
    passed = (days - days.min()).astype(int)
    even = 7 * (passed / 7).round().astype(int)
    if np.abs(passed - even).max() <= 2 and len(set(even)) == len(set(times)) > 1:
        days = days.min() + even  # the years' unequal lengths would make them uneven
    return as_index(days), None
