"""The limit on SymPy's time stops its own thread only, and leaves nothing behind."""

import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

import epilab as el
from epilab.model import deadline

WATCHED = """
import cProfile, sys, threading
import epilab as el
from epilab.model import deadline

def trace(frame, event, argument):
    return trace

def watch():
    {}

def spin():
    while True:
        abs(1)

def work():
    print(deadline.within_time("Adding", lambda: 1 + 1))
    try:
        deadline.within_time("Spinning", spin)
    except el.EpilabError as error:
        print(error)

el.Model(["S -> I: b*S*I", "I -> R: g*I"], infected=["I"]).r0
deadline.SECONDS = 0.05
work()
watch()
work()
watch()
print(sum(abs(i) for i in range(10)))
"""


def spin(seconds=20):
    end = time.thread_time() + seconds
    while time.thread_time() < end:
        pass


@pytest.fixture(autouse=True)
def short_limit(monkeypatch):
    monkeypatch.setattr(deadline, "SECONDS", 0.05)


@pytest.fixture(params=["this system's clock", "psutil, as on Windows"])
def clock(request, monkeypatch):
    if "psutil" in request.param:
        monkeypatch.delattr(time, "pthread_getcpuclockid", raising=False)


@pytest.mark.parametrize(
    "watch",
    [
        "globals().setdefault('profile', cProfile.Profile()).disable(); profile.enable()",
        "threading.settrace(trace); sys.settrace(trace)",
    ],
    ids=["profiler", "tracer"],
)
def test_a_profiler_or_a_tracer_runs_during_and_after_a_limit(watch):
    command = [sys.executable, "-c", WATCHED.format(watch)]
    lines = subprocess.check_output(command, text=True, timeout=120).splitlines()
    assert lines == [*["2", "Spinning takes more than 0.05 seconds."] * 2, "45"]


def test_work_off_the_main_thread_is_stopped(clock):
    with ThreadPoolExecutor(1) as pool, pytest.raises(el.EpilabError, match="Spinning takes"):
        pool.submit(deadline.within_time, "Spinning", spin).result()


def test_another_threads_time_is_not_counted(clock):
    def wait_for_a_busy_thread():
        busy = threading.Thread(target=spin, args=(0.5,))
        busy.start()
        busy.join()
        return "done"

    assert deadline.within_time("Waiting", wait_for_a_busy_thread) == "done"


def test_an_outer_limit_is_not_taken_for_an_inner_one():
    def many_quick_steps():
        for _ in range(1000):
            deadline.within_time("A step", lambda: spin(0.02))

    with pytest.raises(el.EpilabError, match="The whole takes"):
        deadline.within_time("The whole", many_quick_steps)


def test_an_interruption_sent_as_the_work_ends_does_not_reach_the_caller(monkeypatch):
    send, due, sent = deadline.ctypes.pythonapi.PyThreadState_SetAsyncExc, threading.Event(), []

    def send_slowly(*arguments):
        due.set()
        time.sleep(0.1)
        sent.append(send(*arguments))

    monkeypatch.setattr(deadline, "SECONDS", 0)
    monkeypatch.setattr(deadline.ctypes.pythonapi, "PyThreadState_SetAsyncExc", send_slowly)
    with pytest.raises(el.EpilabError, match="Ending takes"):
        deadline.within_time("Ending", due.wait)
    spin(0.3)
    assert sent == [1]
