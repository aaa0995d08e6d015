"""A CSV, TSV or xlsx file as rows of cells, whatever its encoding and separator."""

import codecs
import csv
import datetime as dt
import functools
import io
import os
import re
import zipfile
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from epilab.errors import EpilabError

MAX_BYTES = 50 * 2**20  # for the file, and for a workbook once unpacked
MAX_CELLS = 20_000_000

Source = str | os.PathLike[str] | bytes | IO[bytes] | IO[str]
Cell = str | float  # a float is a spreadsheet's own number, whose marks need no reading
Rows = dict[int, tuple[Cell, ...]]  # those that are not empty, by their line in the file

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060\x1a\x00]")
_WEB_PAGE = re.compile(
    r"\s*(<[?!][^>]*>\s*)*<(!doctype html|html|head|body|meta|table|div)\b", re.IGNORECASE
)
_PLAIN = re.compile(r"[-.0-9]*")
_FILLED_CELL = re.compile(rb"""[<:]c\s[^>]*?\br=["']([A-Z]+)(\d+)[^>]*(?<!/)>""")


def each(cells: Any, function: Callable[[Any], Any], dtype: Any = bool) -> np.ndarray:
    """`function` of every cell in an array, worked out once for each distinct cell."""
    array = np.asarray(cells, object)
    codes, distinct = pd.factorize(array.ravel())
    return np.array([function(cell) for cell in distinct], dtype)[codes].reshape(array.shape)


def content(source: Source) -> bytes:
    """The bytes of a path or of an open file, up to the limit."""
    try:
        if isinstance(source, str | os.PathLike):
            with Path(source).expanduser().open("rb") as file:
                data: bytes | str = file.read(MAX_BYTES + 1)
        elif isinstance(source, bytes | bytearray | memoryview):
            data = bytes(source)
        else:
            data = source.read(MAX_BYTES + 1)
    except (OSError, AttributeError, ValueError) as error:
        cause = getattr(error, "strerror", None) or "it is not a path or an open file"
        raise EpilabError(f"Cannot read {str(source)!r:.200}: {cause}.") from None
    _within_limit(len(data))
    return data.encode() if isinstance(data, str) else data


@functools.lru_cache(maxsize=1)
def sheets(data: bytes, encoding: str | None) -> dict[str, Rows]:
    """The rows of each sheet. A text file has one sheet, with an empty name."""
    sheets.cache_clear()  # so that two large files are never held at once
    if data.startswith(b"PK\x03\x04"):
        return _workbook(data)
    if data.startswith((b"\xd0\xcf\x11\xe0", b"%PDF", b"\x1f\x8b", b"\x89PNG")):
        raise EpilabError("This is not a CSV, TSV or xlsx file. Unpack it, or save it as one.")
    text = _INVISIBLE.sub("", _decode(data, encoding))
    if _WEB_PAGE.match(text[:5000]):
        raise EpilabError(
            "This is a saved web page (HTML), not a table. Download the raw file: look for a "
            "button named Raw, Download or Export."
        )
    return {"": _delimited(text)}


def check_size(rows: int, columns: int) -> None:
    """Refuse a table that would be too large once its empty cells are filled in."""
    if rows * columns > MAX_CELLS:
        raise EpilabError(f"The table passes the limit of {MAX_CELLS:,} cells.")


def _within_limit(size: int) -> None:
    if size > MAX_BYTES:
        raise EpilabError(
            f"The file's contents pass the limit of {MAX_BYTES // 2**20} MB. Keep only the region "
            "and the columns that you need."
        )


def _decode(data: bytes, encoding: str | None) -> str:
    chosen = encoding or next(
        (name for mark, name in _MARKS.items() if data.startswith(mark)), None
    )
    if chosen is None and data[:200].count(0) > len(data[:200]) / 4:
        chosen = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    try:
        return data.decode(str(chosen or "utf-8"))
    except (LookupError, UnicodeDecodeError) as error:
        if chosen:
            raise EpilabError(f"Cannot read the file as {chosen}: {error}.") from None
    # Digits and separators are the same in the old code pages, so at worst a name looks wrong.
    return data.decode("cp1252", errors="replace")


def _delimited(text: str) -> Rows:
    text = re.sub(r"\r+\n|\r", "\n", text) if "\r" in text else text
    declared = re.match(r'"?sep=(.)"?\n', text)
    sample = "\n".join(text[:1_000_000].split("\n")[:300])

    def regularity(separator: str) -> tuple[int, int]:
        widths = Counter(len(row) for row in _split(sample, separator).values() if len(row) > 1)
        return widths.total(), max(widths.values(), default=0)

    # A tie goes to the earlier one, since commas also stand inside numbers and names.
    scores = {separator: regularity(separator) for separator in "\t;|,"}
    most = max(rows for rows, _ in scores.values())
    close = [separator for separator, (rows, _) in scores.items() if rows >= 0.6 * most]
    separator = declared[1] if declared else max(close, key=lambda s: scores[s][1]) if most else " "
    if not declared and separator == " " and " " not in sample.strip().partition("\n")[0]:
        separator = ","  # one column, whose cells may hold spaces
    return _split(text, separator)


def _split(text: str, separator: str) -> Rows:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    tidy = functools.lru_cache(maxsize=None)(_tidy)  # a long table's labels share their memory

    def tidied(cells: list[str]) -> tuple[Cell, ...]:
        plain = len(cells) > 100 and _PLAIN.fullmatch("".join(cells[20:]))  # a wide table's counts
        return (*map(tidy, cells[:20]), *cells[20:]) if plain else tuple(map(tidy, cells))

    try:
        rows = ((reader.line_num, tidied(cells)) for cells in reader)
        return {line: row for line, row in rows if any(row)}
    except csv.Error as error:
        raise EpilabError(f"Line {reader.line_num}: {error}. Is a quote left open?") from None


def _tidy(text: str) -> str:
    text = text.strip()
    if text.startswith(("=", "'")):  # how spreadsheets are told to keep a cell as text
        return re.sub(r"""^="(.*)"$|^'(.*?)'?$""", r"\1\2", text)
    return text


def _workbook(data: bytes) -> dict[str, Rows]:
    from python_calamine import CalamineWorkbook

    found: dict[str, Rows] = {}
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        _within_limit(sum(item.file_size for item in archive.infolist()))
        if "xl/workbook.xml" not in archive.namelist():
            raise ValueError("it is another kind of archive. Unpack it, or save it as xlsx")
        # Calamine fills the rectangle round a sheet's cells, and aborts Python if it cannot.
        for part in archive.namelist():
            places = _FILLED_CELL.findall(archive.read(part)) or [(b"A", b"1")]
            last = max({letters for letters, _ in places}, key=lambda x: (len(x), x))
            width = functools.reduce(lambda n, letter: 26 * n + letter - 64, last, 0)
            check_size(max(int(line) for _, line in places), width)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        for name in book.sheet_names:
            values = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            rows = enumerate((tuple(map(_from_spreadsheet, row)) for row in values), 1)
            found[name] = {line: row for line, row in rows if any(cell != "" for cell in row)}
    except (EpilabError, MemoryError):
        raise
    except Exception as error:  # a damaged archive or its XML can raise anything
        raise EpilabError(f"This is not an xlsx workbook that opens: {error}.") from None
    return found


def _from_spreadsheet(value: object) -> Cell:
    if isinstance(value, dt.date):
        return value.isoformat()[:10]
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return _tidy(_INVISIBLE.sub("", str(value)))
