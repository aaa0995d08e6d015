"""The API reference, from the plain docstrings that `help()` shows."""

import inspect
import re
import textwrap
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import epilab

ARGUMENT = re.compile(r"(\*{0,2}\w+(?:, \*{0,2}\w+)*): ")


def sources() -> dict[str, bytes]:
    """The page for Sphinx, by its path."""
    parts = ["# API reference", "Every name follows `import epilab as el`."]
    for name in sorted(epilab.__all__, key=str.lower):
        parts += [f"## {name}", *_entries(f"el.{name}", getattr(epilab, name))]
    return {"api.md": "\n\n".join(parts).encode()}


def _entries(name: str, value: Any) -> Iterator[str]:
    """An object's entry, and those of its public members."""
    words = _markdown(inspect.getdoc(value) or "")
    if inspect.ismodule(value):
        yield words
        for member in getattr(value, "__all__", sorted(vars(value))):
            found = getattr(value, member)
            if inspect.ismodule(found) and found.__name__ == f"{value.__name__}.{member}":
                yield f"### {member}\n\n{_markdown(inspect.getdoc(found) or '')}"
            elif inspect.isfunction(found) and not member.startswith("_"):
                own = hasattr(value, "__all__") or found.__module__ == value.__name__
                yield from _entries(f"{name}.{member}", found) if own else ()
        return
    if not callable(value):
        yield f"````{{py:property}} {name}\n{words}\n````"
        return
    kind = "class" if inspect.isclass(value) else "function"
    yield f"````{{py:{kind}}} {name}{_signature(value)}\n\n{words}\n````"
    if inspect.isclass(value):
        for member, found in inspect.getmembers(value):
            written = inspect.isfunction(found) or inspect.ismethod(found)
            shown = written or isinstance(found, property | cached_property)
            if shown and not member.startswith("_") and found.__doc__:
                yield from _entries(f"{name}.{member}", found)


def _signature(value: Any) -> str:
    """The arguments and their defaults. The docstring says what each may be."""
    try:
        arguments = inspect.signature(value).parameters.values()
    except ValueError:  # an exception has none of its own
        return ""
    bare = [a.replace(annotation=a.empty) for a in arguments if a.name != "self"]
    return re.sub(r"<[^<>]*>", "...", str(inspect.Signature(bare)))


def _markdown(docstring: str) -> str:
    """Paragraphs stay prose, "name: words" becomes a list, and examples become code."""
    parts: list[str] = []
    for paragraph in re.split(r"\n\s*\n|\n(?= *>>> )", docstring):
        if paragraph.startswith((" ", ">>>")):
            code = textwrap.dedent(paragraph)
            if parts and parts[-1].startswith("```"):
                code = parts.pop().removeprefix("```text\n").removesuffix("```") + code
            parts.append(f"```text\n{code}\n```")
            continue
        lines = []
        for line in paragraph.splitlines():
            named = ARGUMENT.match(line)
            rest = line[named.end() :] if named else line.strip()
            rest = re.sub(r"(`[^`]*`)|[\\*_<>$\[\]#]", lambda m: m[1] or "\\" + m[0], rest)
            lines.append(f"- `{named[1]}`: {rest}" if named else rest)
        parts.append("\n".join(lines))
    return "\n\n".join(parts)
