"""Scenarios that code can reach by name. Content lists them here, so the library knows no paper."""

from collections.abc import Callable, Iterable, Iterator

from epilab.model.model import Model
from epilab.model.scenario import Scenario

Named = tuple[str, Scenario]
_listings: list[Callable[[], Iterable[Named]]] = []


def publish(listing: Callable[[], Iterable[Named]]) -> None:
    """Add a function that lists scenarios, each after the Python expression that gives it."""
    _listings.append(listing)


def published(model: Model) -> Iterator[Named]:
    """The listed scenarios of a model."""
    return (named for listing in _listings for named in listing() if named[1].model == model)
