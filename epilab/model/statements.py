"""Cutting a model's text into statements, and blaming a line for an error."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from epilab.errors import EpilabError
from epilab.model.expression import respelt

MAX_CHARACTERS = 100_000

_CLOSING = re.compile(r"\s*(?:[,;.]\s+\(\d+(?:\.\d+)?\)|[,;]|(?<![\d.])\.)$")  # as in ", (2.1)"


class LineError(EpilabError):
    """An error in one line of a text. `line` counts from 1."""

    def __init__(self, line: int, cause: str) -> None:
        super().__init__(f"Line {line}: {cause}")
        self.line = line


@contextmanager
def at_line(line: int | None) -> Iterator[None]:
    """Put any error that has no line yet on this one."""
    try:
        yield
    except EpilabError as error:
        if line is None or isinstance(error, LineError):
            raise
        raise LineError(line, str(error)) from None


def statements(text: str) -> list[tuple[int, str, str]]:
    """Each statement's first line, its words less any closing punctuation, and its comment."""
    if not isinstance(text, str):
        raise EpilabError(f"Expected the model as one text, not {text!r:.60}.")
    if len(text) > MAX_CHARACTERS:
        raise EpilabError(f"The text passes the limit of {MAX_CHARACTERS:,} characters.")
    found: list[tuple[int, str, str]] = []
    for number, line in enumerate(text.removeprefix("\ufeff").splitlines(), 1):
        words, _, comment = (part.strip() for part in line.partition("#"))
        if command := re.search(r"\\(?!(?:wide)?tilde)[A-Za-z]+", words):
            raise LineError(
                number, f"LaTeX such as {command[0]} is not read. Write dS/dt = -beta*S*I."
            )
        if words and found and _continues(found[-1][1], words):
            first, start, earlier = found.pop()
            found.append((first, f"{start} {words}", earlier or comment))
        elif words:
            found.append((number, words, comment))
    return [(number, _CLOSING.sub("", words), comment) for number, words, comment in found]


def _continues(before: str, line: str) -> bool:
    before, line = respelt(before), respelt(line)
    if "=" not in before or re.search("[=:→]|->", line):
        return False
    unclosed = sum(map(before.count, "([{")) > sum(map(before.count, ")]}"))
    return unclosed or before[-1] in "+-*/=" or bool(re.match(r"[-+*/∘∫]|dt\b", line))
