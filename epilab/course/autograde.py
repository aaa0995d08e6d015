"""Let nbgrader tell a right answer from a wrong one.

nbgrader gives a test cell no marks if it raises an error or writes to stderr, and otherwise all.
"""

import contextlib
import functools
import os
import sys
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

_Arguments = ParamSpec("_Arguments")
_Reply = TypeVar("_Reply")


def heard_by_nbgrader(check: Callable[_Arguments, _Reply]) -> Callable[_Arguments, _Reply]:
    """Under nbgrader, make a check write to stderr exactly when the answer is not correct.

    An error would do too, but would cut short a cell in which a student left a first attempt.
    """

    @functools.wraps(check)
    def heard(*arguments: _Arguments.args, **options: _Arguments.kwargs) -> _Reply:
        if not os.environ.get("NBGRADER_EXECUTION"):
            return check(*arguments, **options)
        from IPython.core.getipython import get_ipython

        os.environ["EPILAB_PROGRESS"] = "off"
        with contextlib.redirect_stderr(sys.stdout):  # a warning or a progress bar costs no mark
            feedback = check(*arguments, **options)
        if not feedback:
            print("This check earns no mark.", file=sys.stderr, flush=True)
        if shell := get_ipython():
            formatters: Any = shell.display_formatter
            formatters.ipython_display_formatter.for_type(type(feedback), _show)
        return feedback

    return heard


def _show(feedback: Any) -> None:
    """Show feedback, but not as the cell's value, which nbgrader would try to read as marks."""
    from IPython.display import display

    display({"text/plain": repr(feedback), "text/html": feedback._repr_html_()}, raw=True)
