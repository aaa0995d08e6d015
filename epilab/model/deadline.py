"""A limit on the time that SymPy may take, since its cost cannot be told from a formula's size."""

import ctypes
import threading
from collections.abc import Callable
from typing import TypeVar

from epilab.errors import EpilabError

T = TypeVar("T")

SECONDS = 4.0


class _Late(BaseException):
    """Not an Exception, so that no handler inside SymPy swallows it."""


def within_time(what: str, function: Callable[[], T], advice: str = "") -> T:
    """The result of `function()`, or an error that says that `what` takes too long.

    A timer interrupts the calling thread. Unlike a signal, that works on any thread and on Windows.
    """
    thread, lock, running = ctypes.c_ulong(threading.get_ident()), threading.Lock(), True

    def interrupt() -> None:
        with lock:
            if running:
                ctypes.pythonapi.PyThreadState_SetAsyncExc(thread, ctypes.py_object(_Late))

    timer = threading.Timer(SECONDS, interrupt)
    try:
        try:
            timer.start()
            return function()
        finally:
            with lock:
                running = False
                ctypes.pythonapi.PyThreadState_SetAsyncExc(thread, None)  # withdraws a late one
            timer.cancel()
    except _Late:
        raise EpilabError(f"{what} takes more than {SECONDS:g} seconds. {advice}".strip()) from None
