"""Run a submission's cells in a process of their own, within limits on time and memory."""

import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

_SETTINGS = {
    "MPLBACKEND": "agg",
    "PIP_NO_INDEX": "1",  # a leftover `%pip install` fetches nothing into the grader's Python
    "PYTHONBREAKPOINT": "0",
    "PYTHONUTF8": "1",
}


class Outcome(NamedTuple):
    """The subjects of the worker's events by kind, and why it stopped early, if it did."""

    events: defaultdict[str, list[str]]
    stopped: str | None


def run(cells: Sequence[str], seconds: float, megabytes: float) -> Outcome:
    """Run the cells in an empty scratch folder, and then stop every process that they started."""
    with tempfile.TemporaryDirectory(prefix="epilab-", ignore_cleanup_errors=True) as name:
        folder = Path(name)
        (folder / "cells.json").write_text(json.dumps(cells), encoding="ascii")
        (folder / "events").touch()
        events: defaultdict[str, list[str]] = defaultdict(list)
        family: set[psutil.Process] = set()
        deadline = time.monotonic() + seconds
        with (folder / "events").open("rb") as log:
            worker = _start(folder)
            try:
                stopped, unread = None, b""
                while not (stopped or events["end"]):
                    time.sleep(0.05)
                    if worker.poll() is not None:
                        stopped = "crashed"
                    elif _resident_bytes(worker, family) > megabytes * 1e6:
                        stopped = "out of memory"
                    elif time.monotonic() > deadline:
                        stopped = "out of time"
                    *lines, unread = (unread + log.read()).split(b"\n")
                    for line in dict.fromkeys(lines):
                        kind, _, subject = line.decode(errors="replace").partition(" ")
                        if subject not in events[kind]:
                            events[kind].append(subject)
            finally:
                _stop(worker, family)
        return Outcome(events, None if events["end"] else stopped)


def _start(folder: Path) -> psutil.Popen:
    (folder / "work").mkdir()
    (folder / "temp").mkdir()
    private = dict.fromkeys(["IPYTHONDIR", "TEMP", "TMP", "TMPDIR"], str(folder / "temp"))
    # The worker uses this very copy of epilab, whether or not it is the installed one.
    search = [str(Path(__file__).parents[2]), os.environ.get("PYTHONPATH")]
    private["PYTHONPATH"] = os.pathsep.join(filter(None, search))
    if cache := os.environ.get("EPILAB_CACHE"):
        private["EPILAB_CACHE"] = str(Path(cache).absolute())
    return psutil.Popen(
        [sys.executable, "-m", "epilab.course.worker", str(folder), str(os.getpid())],
        cwd=folder / "work",
        env=os.environ | _SETTINGS | private,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )


def _resident_bytes(worker: psutil.Popen, family: set[psutil.Process]) -> int:
    """The memory of the worker and its descendants, which `family` remembers even as orphans."""
    with suppress(psutil.Error):
        family.update([worker, *worker.children(recursive=True)])
    family -= {process for process in family if not process.is_running()}
    total = 0
    for process in family:
        with suppress(psutil.Error):
            total += process.memory_info().rss
    return total


def _stop(worker: psutil.Popen, family: set[psutil.Process]) -> None:
    with suppress(psutil.Error):
        family.update(worker.children(recursive=True))
    if sys.platform != "win32":
        with suppress(OSError):
            os.killpg(worker.pid, signal.SIGKILL)
    for process in [worker, *family]:
        with suppress(psutil.Error):
            process.kill()
    worker.wait()
