"""Finding the table among a file's rows, long or wide, and the cells that hold its times."""

import itertools
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from epilab.data import dates, numbers, periods
from epilab.data.cells import Cell, Rows, check_size, each
from epilab.errors import EpilabError, unknown

_SAMPLE = 200  # rows that are searched for the header
_DATE_NAME = re.compile(r"date|datum|fecha|onset|^(data|day|jour|giorno|dia|tag|time|timestamp)$")
_CODE_NAME = re.compile(r"(^| )(dep|code|codice|id|fips|region|state|country|lat|long|lon)( |$)")


@dataclass
class Table:
    """`frame` has the file's columns, indexed by line. `times` has a cell for each row, which is
    empty if the row has no date. In a wide table it has one for each column of `block` instead."""

    frame: pd.DataFrame
    times: np.ndarray
    labels: list[str]  # the columns that say which series a row belongs to
    values: list[str]
    header: str  # what the file says about its times
    spelling: int | None = None  # one of those in `periods`, or None for whole dates
    block: pd.DataFrame | None = None


class _Clock(NamedTuple):
    """The header's row in a long table, and the columns that hold the time."""

    top: int
    columns: list[int]
    spelling: int | None = None


def key(name: object) -> str:
    """A name without its case, accents, underscores or leading zeros."""
    text = f"{name:.15g}" if isinstance(name, float) else str(name)
    letters = (c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    text = " ".join("".join(letters).replace("_", " ").replace("’", "'").casefold().split())
    return re.sub(r"^0+(?=\d+$)", "", text)


def named(name: object, columns: list[str]) -> str:
    """The column that a user means."""
    for column in sorted(columns, key=lambda column: column != name):
        if key(column) == key(name):
            return column
    raise unknown("column", name, columns)


def find_table(rows: Rows, date: str | None) -> Table | None:
    """The table, or None if the rows hold no times."""
    width = max(map(len, rows.values()), default=0)
    check_size(len(rows), width)
    padded = [row + ("",) * (width - len(row)) for row in rows.values()]
    grid = pd.DataFrame(np.array(padded, object), list(rows), dtype=object, copy=False)
    return _wide(grid, False) or _long(grid, rows, date) or _wide(grid, True)


def _is_number(cell: Cell) -> bool:
    return bool(numbers.readings(cell))


def _names(cells: Sequence[Cell]) -> list[str]:
    seen: Counter[str] = Counter()
    names = []
    for position, cell in enumerate(cells, 1):
        name = (
            " ".join((cell if isinstance(cell, str) else key(cell)).split()) or f"column {position}"
        )
        seen[name] += 1
        names.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    return names


def _wide(grid: pd.DataFrame, by_period: bool) -> Table | None:
    """A column for each time, and a row for each series."""
    sample, spelling = grid.head(20 if by_period else _SAMPLE).to_numpy().tolist(), None
    for top, header in enumerate(sample):
        if by_period:
            spelling, days = _periods_across(header)
        else:
            serial = _are_day_numbers(header) and not any(map(dates.readings, header))
            days = [i for i, cell in enumerate(header) if dates.readings(cell, serial)]
        below = sample[top + 1 :] if len({header[i] for i in days}) > 1 else []
        if any(_is_number(row[i]) for row in below[:3] for i in days):
            break
    else:
        return None
    if sum(bool(dates.readings(row[days[0]])) for row in below) > 1:
        return None  # those were dates in a title, above a long table
    names, others = _names(header), sorted(set(range(len(header))) - set(days))
    for i in others:
        if days[0] < i < days[-1] and re.search(r"\d", str(header[i])):
            raise EpilabError(f"Line {grid.index[top]}: {header[i]!r} is not a date.")
    body = grid.iloc[top + 1 :]
    body = body[
        [r.tolist() != header and any(_is_number(r[i]) for i in days) for r in body.to_numpy()]
    ]
    labels = [names[i] for i in others]
    times = np.array([key(header[i]) if by_period else header[i] for i in days], object)
    frame, values = body[others].set_axis(labels, axis=1), _names([*labels, "value"])[-1:]
    return Table(frame, times, labels, values, _titles(sample[:top]), spelling, body[days])


def _titles(rows: list[list[Cell]]) -> str:
    """What the rows above a table say about the numbering of weeks."""
    return " ".join(re.findall(r"\b(?:iso|mmwr) ?week", key(" ".join(map(str, rows)))))


def _periods_across(header: list[Cell]) -> tuple[int | None, list[int]]:
    """The spelling of the periods in a header, and their columns. Bare numbers must count up."""
    cells = [key(cell) for cell in header]
    timed = [cell for cell in cells if re.search(r"\d", cell)]
    unit = "week" if all(cell.startswith("w") for cell in timed) else "time"
    spelling = periods.spelling(timed, unit)
    if spelling is None:
        return None, []
    days = [i for i, cell in enumerate(cells) if periods.parts(cell, spelling)]
    bare = [int(cells[i]) for i in days if cells[i].isdecimal() and len(cells[i]) < 6]
    if _is_number(cells[days[0]]) and (len(days) < 3 or not days[0] or set(np.diff(bare)) - {1}):
        return None, []
    return spelling, days


def _are_day_numbers(cells: list[Cell]) -> bool:
    """Whether a header ends in a run of days, as a spreadsheet or YYYYMMDD numbers them."""
    days = [each["ymd"] for cell in cells if "ymd" in (each := dates.readings(cell, True))]
    return len(days) >= max(5, len(cells) / 2) and all(
        (b - a).days == 1 for a, b in itertools.pairwise(days)
    )


def _long(grid: pd.DataFrame, rows: Rows, date: str | None) -> Table | None:
    """A row for each time."""
    sample = grid.head(_SAMPLE).to_numpy().tolist()
    clock, other = _date_columns(sample, date), _period_columns(sample, date)
    if clock and other:  # the date may be only the day of publication, in a title or a column
        days = {row[clock.columns[0]] for row in sample}
        stated = {row[other.columns[-1]] for row in sample[other.top + 1 :]}
        if date or sum(bool(dates.readings(day, True)) for day in days) < min(3, len(stated)):
            clock = None
    if not (found := clock or other):
        return None
    top, used, spelling = found
    header = sample[top] if top >= 0 else [""] * grid.shape[1]
    names, body = _names(header), grid.iloc[top + 1 :]
    body = body[(body.to_numpy() != np.array(header, object)).any(axis=1)]
    if clock:
        chosen = [names.index(named(date, names)) if date else _one_date_column(used, names, body)]
        times, used = body[chosen[0]].to_numpy(), [*used, *chosen]
    else:
        chosen, keys = used, each(body[used], key, object)
        times = (
            keys[:, 0] if len(used) == 1 else np.array([periods.joined(*k) for k in keys], object)
        )
    dated = each(times, lambda cell: _is_time(cell, spelling))

    beyond = body.iloc[dated, len(rows[grid.index[top]]) :].ne("").any(axis=1)
    if top >= 0 and beyond.any():
        raise EpilabError(
            f"Line {beyond.idxmax()} has more cells than the header. Does a name or a number "
            "hold the separator, without quotes round it?"
        )
    counted = each(body[~dated].drop(columns=chosen), _is_number).any(axis=1)
    for line, cell in zip(body.index[~dated][counted], times[~dated][counted], strict=True):
        if re.search(r"\d", str(cell)) and not re.search("total|sum", key(cell)):
            raise EpilabError(f"Line {line}: {cell!r} is not a date.")
    frame = body.set_axis(names, axis=1)
    filled = {n: frame[n].to_numpy()[dated] for i, n in enumerate(names) if i not in used}
    filled = {name: cells for name, column in filled.items() if len(cells := column[column != ""])}
    labels = [name for name, cells in filled.items() if _is_label(name, cells)]
    values = [name for name in filled if name not in labels]
    about = f"{_titles(sample[: max(top, 0)])} {' + '.join(key(names[i]) for i in chosen)}"
    return Table(frame, np.where(dated, times, ""), labels, values, about, spelling)


def _is_time(cell: Cell, spelling: int | None) -> bool:
    return bool(
        dates.readings(cell, True) if spelling is None else periods.parts(str(cell), spelling)
    )


def _date_columns(sample: list[list[Cell]], date: str | None) -> _Clock | None:
    """The columns of whole dates."""
    columns = list(zip(*sample, strict=True))
    hinted = [
        any(
            _DATE_NAME.search(key(cell)) or (date and key(cell) == key(date))
            for cell in column[:20]
            if len(key(cell)) < 40
        )
        for column in columns
    ]
    counts = [
        sum(bool(dates.readings(c, hint)) for c in col)
        for col, hint in zip(columns, hinted, strict=True)
    ]
    if not any(counts) or (max(counts) == 1 and sum(counts) > 2):
        return None
    candidates = [i for i, count in enumerate(counts) if count >= 0.8 * max(counts)]
    first = columns[candidates[0]]
    dated = [bool(dates.readings(cell, hinted[candidates[0]])) for cell in first]
    last = max(i for i, is_dated in enumerate(dated) if is_dated)

    def like_a_header(i: int) -> tuple[int, bool, int]:
        words = sum(not numbers.is_missing(cell) and not _is_number(cell) for cell in sample[i])
        return words, bool(_DATE_NAME.search(key(first[i]))), -i if sum(dated[:i]) > 1 else i

    above = [i for i in range(last) if not dated[i] and sum(dated[:i]) <= max(counts) / 3]
    return _Clock(max(above, key=like_a_header, default=-1), candidates)


def _period_columns(sample: list[list[Cell]], date: str | None) -> _Clock | None:
    """The column, or the year and the columns beside it, that give the finest time."""
    rows = [[key(cell) for cell in row] for row in sample[:60]]
    widths = [sum(cell != "" and not _is_number(cell) for cell in row) for row in rows[:20]]
    if not widths:
        return None
    top = widths.index(max(widths))
    header, body = rows[top], rows[top + 1 :]
    units = [periods.unit_of(name) for name in header]
    at = {unit: units.index(unit) for unit in units}
    asked = header.index(key(date)) if date and key(date) in header else None
    if asked is not None:
        units[asked] = units[asked] or "time"
        at[units[asked]] = asked
    groups = [("year", "month", "day"), ("year", "week"), ("week",), ("time",), ("year", "month")]
    groups += [("month",), ("year", "day"), ("day",), ("year",)]
    choices = [[at[unit] for unit in group] for group in groups if set(group) <= set(at)]
    for columns in choices + [[i] for i in range(len(header)) if not units[i]]:
        unit = units[columns[-1]]
        cells = [
            periods.joined(*(r[i] for i in columns)) if columns[1:] else r[columns[0]] for r in body
        ]
        cells = [cell for cell in cells if not numbers.is_missing(cell)]
        if (date and asked not in columns) or (unit == "day" and "month" in at and not columns[2:]):
            continue  # a day of the month is no day number
        if len(columns) == 3:
            if any(map(dates.readings, cells)):
                return _Clock(top, columns)
        elif (spelling := periods.spelling(cells, unit)) is not None:
            return _Clock(top, columns, spelling)
    return None


def _one_date_column(candidates: list[int], names: list[str], body: pd.DataFrame) -> int:
    """The fullest and clearest of the date columns, if they all hold the same dates."""
    distinct = body[candidates].drop_duplicates().to_numpy()
    read = [[dates.readings(cell, True) for cell in row] for row in distinct]
    rows = [[set(found.values()) for found in row] for row in read if all(row)]
    if not all(set.intersection(*row) for row in rows):
        choices = ", ".join(repr(names[i]) for i in candidates)
        raise EpilabError(f"The columns {choices} hold different dates. Choose one with date=.")
    doubts = [
        (sum(not row[k] for row in read), sum(len(row[k]) for row in rows))
        for k in range(len(candidates))
    ]
    return candidates[doubts.index(min(doubts))]


def _is_label(name: str, column: np.ndarray) -> bool:
    spread = column[np.linspace(0, len(column) - 1, min(len(column), 1000)).astype(int)]
    cells = [cell for cell in spread if not numbers.is_missing(cell)]
    mostly_text = sum(map(_is_number, cells)) < 0.6 * len(cells)
    coded = _CODE_NAME.search(key(name)) and cells
    return mostly_text or bool(coded and len(set(column)) <= len(column) / 2)
