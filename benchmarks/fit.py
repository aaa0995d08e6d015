"""How often `el.fit`'s 95% intervals cover the truth: `python benchmarks/fit.py [SERIES [KIND]]`.

Each series is about 120 days of an SIR epidemic, with negative-binomial scatter of dispersion 0.1
on each count. The curve comes from SciPy, and the fit starts far from the truth.
"""

import statistics
import sys
import time
import warnings

import numpy as np
import pandas as pd
from timing import machine

import epilab as el

SIR = el.Model(["S -> I: beta*S*I/N", "I -> R: gamma*I"], {"N": "S + I + R"}, ["I"])
TRUTH = el.Scenario(SIR, {"beta": 0.3, "gamma": 0.15}, {"S": 100_000, "I": 20}, 120)
GUESS = TRUTH.replace(params={"beta": 1.5, "gamma": 0.02}, initial={"I": 500})
FREE = {"beta": (0.01, 2), "gamma": (0.01, 1), "I": (1, 1000)}
VALUES = {"beta": 0.3, "gamma": 0.15, "I": 20, "R0": 2, "reporting": 0.3}


def kinds() -> dict[str, tuple[pd.Series, dict]]:
    """Each kind of series: its means, and the arguments that fit it."""
    run = el.solve(TRUTH, 121)
    susceptible, ill = run["S"][0], run["I"][0]
    mondays = pd.date_range("2023-10-02", periods=17, freq="7D")
    weekly = pd.Series(-np.diff(susceptible[::7]), mondays)
    days = np.cumsum([0, *[2, 5, 3, 7] * 7])
    flow = {"observe": "S -> I", "free": FREE}
    return {
        "daily": (pd.Series(-np.diff(susceptible)), flow),
        "weekly": (weekly, flow),
        "uneven flow": (
            pd.Series(-np.diff(susceptible[days]), days[1:]),
            flow | {"span": "since_last", "start": 0},
        ),
        "uneven sizes": (pd.Series(ill[days], days), flow | {"observe": "I"}),
        "weekly, reporting": (0.3 * weekly, flow | {"reporting": (0.01, 1)}),
    }


def measure(means: pd.Series, arguments: dict, replicates: int) -> tuple[list[str], list[float]]:
    """A cell of the table for each value, and the seconds that each fit took."""
    rng, seconds, estimates, hits = np.random.default_rng(2020), [], [], []
    for _ in range(replicates):
        counts = pd.Series(rng.negative_binomial(10, 10 / (10 + means)), means.index)
        start = time.perf_counter()
        with warnings.catch_warnings(action="ignore"):  # a fit that warns is counted too
            result = el.fit(GUESS, counts, **arguments)
        seconds.append(time.perf_counter() - start)
        intervals = result.intervals | {"R0": result.r0_interval}
        estimates.append(result.params | {"R0": result.r0})
        hits.append({name: a <= VALUES[name] <= b for name, (a, b) in intervals.items()})
    found, covered = pd.DataFrame(estimates).median(), pd.DataFrame(hits).mean()
    cells = [f"{covered[n]:.3f} ({found[n]:.3g})" if n in found else "" for n in VALUES]
    return cells, seconds


if __name__ == "__main__":
    replicates = int(sys.argv[1]) if sys.argv[1:] else 200
    print(machine())
    print(f"Coverage, with a standard error of {(0.95 * 0.05 / replicates) ** 0.5:.3f}", end=" ")
    print(f"(and the median estimate).\n\n| Series | Counts | {' | '.join(VALUES)} | Seconds |")
    print("|---" * (len(VALUES) + 3) + "|")
    for kind, (means, arguments) in kinds().items():
        if kind in (sys.argv[2:] or [kind]):
            cells, seconds = measure(means, arguments, replicates)
            row = [kind, str(len(means)), *cells, f"{statistics.median(seconds):.2f}"]
            print(f"| {' | '.join(row)} |", flush=True)
