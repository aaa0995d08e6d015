"""A mapping that cannot change, and that can be hashed and pickled."""

from collections.abc import ItemsView, Iterator, Mapping, ValuesView
from typing import Any, TypeVar

from epilab.errors import EpilabError, unknown

V = TypeVar("V")


class FrozenDict(Mapping[str, V]):
    """A read-only dictionary whose missing keys get a helpful error."""

    def __init__(self, items: Mapping[str, V], kind: str = "entry") -> None:
        self._items = dict(items)
        self._kind = kind

    def __getitem__(self, key: str) -> V:
        if not isinstance(key, str) or key not in self._items:
            raise MissingKey(str(unknown(self._kind, key, self._items)))
        return self._items[key]

    def get(self, key: str, default: Any = None) -> Any:
        """The value or the default, without the search for a near name that an error needs."""
        return self._items.get(key, default)

    def __contains__(self, key: object) -> bool:
        return key in self._items

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def items(self) -> ItemsView[str, V]:
        """The pairs, without a checked look-up for each."""
        return self._items.items()

    def values(self) -> ValuesView[V]:
        """The values, without a checked look-up for each."""
        return self._items.values()

    def __hash__(self) -> int:
        return hash(frozenset(self._items.items()))

    def __or__(self, other: Mapping[str, V]) -> dict[str, V]:
        return {**self._items, **other}

    def __repr__(self) -> str:
        return repr(self._items)


class MissingKey(EpilabError, KeyError):
    """A failed look-up, which code may catch as either of its parents."""

    def __str__(self) -> str:
        return str(self.args[0])
