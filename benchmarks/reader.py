"""What `el.read_cases` costs on large files, beside pandas: `python benchmarks/reader.py`.

The wide file is shaped like JHU's for US counties, and the long one has a row for each county and
day. Each is read in a fresh process, whose peak memory includes Python and the imports (Linux).
"""

import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from timing import machine

import epilab as el


def write(folder: Path) -> None:
    """Two files of about 21 MB."""
    rng, n = np.random.default_rng(0), np.arange(3342)
    days = pd.date_range("2020-01-22", periods=1143)
    totals = rng.poisson(rng.lognormal(3.8, 1.2, (len(n), 1)), (len(n), len(days))).cumsum(axis=1)
    places = pd.DataFrame(
        {"FIPS": 1000 + n, "County": [f"County {k}" for k in n], "Lat": rng.uniform(25, 49, len(n))}
    ).assign(State=[f"State {k % 58}" for k in n])
    counts = pd.DataFrame(totals, columns=[f"{d.month}/{d.day}/{d:%y}" for d in days])
    places.join(counts).to_csv(folder / "wide.csv", index=False)
    long = places.drop(columns="Lat").merge(pd.DataFrame({"date": days[:160]}), how="cross")
    long.assign(cases=totals[:, :160].ravel()).to_csv(folder / "long.csv", index=False)


def measure(path: Path) -> None:
    """Print the times of pandas, of a first read and of a second, and the peak memory."""
    warnings.simplefilter("ignore", el.EpilabWarning)
    read, column = el.read_cases, "cases" if path.stem == "long" else None
    times = [time.perf_counter()]
    for state in ("State 7", "State 8"):
        read(path, state, column, duplicates="sum")
        times.append(time.perf_counter())
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    pd.read_csv(path)
    first, second, plain = np.diff([*times, time.perf_counter()])
    print(
        f"{path.stem}, {path.stat().st_size / 1e6:.0f} MB: {first:.2f} s, {first / plain:.1f} "
        f"times pandas' {plain:.2f} s; again {second:.2f} s; peak {peak:.0f} MB"
    )


if __name__ == "__main__":
    if sys.argv[1:]:
        target = Path(sys.argv[1])
        (write if target.is_dir() else measure)(target)
    else:
        print(machine())
        with tempfile.TemporaryDirectory() as name:
            for path in (Path(name), Path(name, "wide.csv"), Path(name, "long.csv")):
                subprocess.run([sys.executable, __file__, path], check=True)
