"""Widgets stay in the kernel until they are closed, so a cell's are closed when it runs again."""

from collections.abc import Callable
from typing import Any

import ipywidgets as widgets
from IPython.core.getipython import get_ipython

_closers: dict[str, list[Callable[[], None]]] = {}


def running_cell() -> str:
    """The id of the notebook cell that is running, or "" if there is none."""
    shell: Any = get_ipython()
    parent = shell.get_parent() if getattr(shell, "kernel", None) else {}
    return str(parent.get("metadata", {}).get("cellId") or "")


def close_with_cell(closer: Callable[[], None]) -> bool:
    """Call `closer` when the running cell next runs. Returns whether this is a notebook at all."""
    shell: Any = get_ipython()
    if getattr(shell, "kernel", None) is None:
        return False
    if cell := running_cell():
        _closers.setdefault(cell, []).append(closer)
        if _before_cell not in shell.events.callbacks["pre_run_cell"]:
            shell.events.register("pre_run_cell", _before_cell)
    return True


def close(*parts: widgets.Widget | None) -> None:
    """Close widgets with their children, layouts and styles, which are all widgets too."""
    for part in filter(None, parts):
        close(*getattr(part, "children", ()))
        close(getattr(part, "layout", None), getattr(part, "style", None))
        part.close()


def _before_cell(info: Any) -> None:
    for closer in _closers.pop(info.cell_id, ()):
        closer()
