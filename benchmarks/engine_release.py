"""Timing the same code in this tree and in the released commit, turn about."""

import contextlib
import io
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
COMMIT = "ed1face"
_WORKER = """
import sys, time
import epilab as el
for line in sys.stdin:
    job, start = compile(line, "job", "eval"), time.process_time()
    result = eval(job)
    print(time.process_time() - start, float(result), flush=True)
"""


class Pair:
    """Two Pythons on one thread each, with the released epilab and with this one."""

    def __init__(self, workers: list[subprocess.Popen[str]]) -> None:
        self._workers = workers

    def compare(self, jobs: list[str]) -> tuple[float, float, float, float]:
        """Time expressions in `el` that give a number. The first compiles, and is not counted.

        Returns the median CPU seconds then and now, the median of their ratios, and the largest
        relative difference between the numbers.
        """
        rounds = [[self._run(worker, job) for worker in self._workers] for job in jobs][1:]
        return (
            statistics.median(then[0] for then, _ in rounds),
            statistics.median(now[0] for _, now in rounds),
            statistics.median(then[0] / now[0] for then, now in rounds),
            max(abs(now[1] / then[1] - 1) for then, now in rounds),
        )

    @staticmethod
    def _run(worker: subprocess.Popen[str], job: str) -> list[float]:
        assert worker.stdin
        assert worker.stdout
        print(job, file=worker.stdin, flush=True)
        return [float(word) for word in worker.stdout.readline().split()]


@contextlib.contextmanager
def beside_release() -> Iterator[Pair]:
    """Unpack the released commit from git, and start both Pythons."""
    archive = subprocess.check_output(["git", "archive", COMMIT, "epilab"], cwd=ROOT)
    with tempfile.TemporaryDirectory() as released, contextlib.ExitStack() as stack:
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(released, filter="data")
        workers = [
            subprocess.Popen(
                [sys.executable, "-W", "ignore", "-c", _WORKER],
                cwd=root,
                env=os.environ | {"PYTHONPATH": root, "EPILAB_THREADS": "1"},
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                text=True,
            )
            for root in (released, str(ROOT))
        ]
        yield Pair([stack.enter_context(worker) for worker in workers])
