"""Numbers with any usual decimal and thousands marks. The marks are settled for a whole column."""

import functools
import math
import re
import unicodedata
from collections.abc import Iterable, Sequence

from epilab.data.cells import Cell
from epilab.errors import EpilabError

_MISSING = {"", "na", "n/a", "#n/a", "n.a.", "nan", "null", "none", "nd", "n.d.", r"\n"}


def is_missing(cell: Cell) -> bool:
    """Whether the cell is empty, or holds one of the usual signs for no value."""
    return isinstance(cell, str) and cell.strip("-–—.…?").casefold() in _MISSING | {"n.a", "n.d"}


@functools.lru_cache(maxsize=200_000)
def readings(cell: Cell) -> dict[str, float]:
    """The number that a cell holds, for each decimal mark under which it holds one."""
    if not isinstance(cell, str):
        return {".": cell, ",": cell}
    if cell.isdecimal() and len(cell) < 300:
        return dict.fromkeys(".,", float(cell))
    text = re.sub(r"(?<=\d)\s*(\*+|†|‡|\[\w\]|[¹²³])$", "", cell)  # a footnote's mark
    text = unicodedata.normalize("NFKC", text).replace("−", "-").replace("–", "-")
    text = re.sub(r"^\((.*)\)$|^(\d.*)-$", r"-\1\2", text)
    found = {}
    for decimal, thousands in (".,", ",."):
        mark = f"[{thousands} '’_]"
        whole = rf"\d+|[1-9]\d{{0,2}}(?:(?:{mark}\d{{3}})*|(?:,\d\d)+){mark}\d{{3}}"
        if re.fullmatch(rf"[-+]?(?=.*\d)(?:{whole})?(?:[{decimal}]\d*)?(?:[eE][-+]?\d+)?", text):
            plain = re.sub(mark, "", text).replace(decimal, ".")
            if re.match(r"[-+]?\.?\d", plain) and math.isfinite(float(plain)):
                found[decimal] = float(plain)
    return found


def decimal_mark(column: Sequence[Cell], rest: Iterable[Cell], notes: list[str]) -> str:
    """The decimal mark of a column of numbers. `rest` is the file's other numbers."""
    unclear = [cell for cell in column if len(set(readings(cell).values())) > 1]
    for cells in (column, rest if unclear else ()):
        proof = {next(iter(each)): cell for cell in cells if len(each := readings(cell)) == 1}
        if len(proof) == 1:
            return next(iter(proof))
        if proof and cells is column:
            raise EpilabError(
                f"The column mixes decimal marks, as in {proof['.']!r} and {proof[',']!r}."
            )
    if not unclear:
        return "."
    example = str(unclear[0])
    mark, other = ".," if "." in example else ",."
    small, large = sorted(readings(example).values(), key=abs)
    # Rates would not be whole below 1000, or have exactly three decimals again and again.
    bare = [abs(readings(cell)["."]) for cell in column if len(set(readings(cell).values())) == 1]
    if (mark == "." and not any(bare) and len(set(unclear)) < 10) or max(bare, default=0) >= 1000:
        raise EpilabError(
            f"{example!r} may be {large:g} or {small:g}, and no other number settles it. Pass "
            f"decimal={other!r} for the first, or decimal={mark!r} for the second."
        )
    notes.append(
        f"Counts are whole, so {example!r} is read as {large:g}. If not, pass decimal={mark!r}."
    )
    return other
