"""Reading the compartments that a user asks a view to show."""

from collections.abc import Iterable, Sequence

from epilab.errors import EpilabError, unknown
from epilab.model.model import Model

Names = str | Sequence[str] | None


def chosen(model: Model, names: Names, default: Sequence[str]) -> tuple[str, ...]:
    """The compartments that a user named, or else the default ones."""
    if names is None:
        if not default:
            raise EpilabError("The model lists no infected compartments, so name one to show.")
        return tuple(default)
    listed = (
        tuple(names) if isinstance(names, Iterable) and not isinstance(names, str) else (names,)
    )
    for name in listed or ("",):
        if name not in model.compartments:
            raise unknown("compartment", name, model.compartments)
    return tuple(map(str, listed))


def chosen_one(model: Model, name: str | None, default: Sequence[str]) -> str:
    """The one compartment that a user named, or else the first of the default ones."""
    first, *others = chosen(model, name, default)
    if others and name is not None:
        raise EpilabError(f"Name one compartment here, such as {first!r}, not {name!r:.60}.")
    return first
