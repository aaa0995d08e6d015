"""The compiled functions, and the cache that holds them."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pytest

import epilab as el
from epilab.simulation import compiler, fastmath, source

# Compiles one small function through the cache, and calls it.
CLIENT = """
import ctypes, sys
from epilab.simulation import compiler
address = compiler.address("def step(x, p, w, t, h, n):\\n    return 6 * n\\n")
arguments = [ctypes.c_void_p] * 3 + [ctypes.c_double] * 2 + [ctypes.c_int64]
kind = ctypes.CFUNCTYPE(ctypes.c_int64, *arguments)
print(kind(address)(None, None, None, 0, 0, 7))
"""


def client(cache, **settings):
    environment = os.environ | {"EPILAB_CACHE": str(cache)} | settings
    done = subprocess.run(
        [sys.executable, "-c", CLIENT], env=environment, capture_output=True, check=False
    )
    return done.stdout.strip(), done.stderr


def test_fast_functions_match_numpy():
    exp = numba.njit(lambda x: [fastmath.exp(value) for value in x])
    x = np.random.default_rng(0).uniform(-700, 700, 10_000)
    assert np.array(exp(x)) == pytest.approx(np.exp(x), rel=1e-11, abs=0)
    ends = exp(np.array([np.nan, -1e300, 1e300, 0]))
    assert np.array_equal(ends, [np.nan, 0, np.inf, 1], equal_nan=True)


@pytest.mark.parametrize("method", ["positive", "gillespie"])
def test_the_way_for_long_functions_gives_the_same_paths(monkeypatch, method):
    flows = [
        "S -> I: (2 + cos(t))*S*(1 - exp(-I/50))",
        "I -> R: min(9, I^p)",
        "R -> S: max(R - 3, 0)",
    ]
    noise = [
        el.WhiteNoise({"S -> I": "0.002*S*I", "R": "sqrt(R)/9"}),
        el.Jumps({"I": "I/9"}, el.Poisson(1)),
    ]
    model = el.Model(flows, noise=noise if method == "positive" else [])
    scenario = el.Scenario(model, {"p": 0.9}, {"S": 50, "I": 5, "R": 5}, 3)
    runs = []
    for lines in (source.LONG, 0):
        monkeypatch.setattr(source, "LONG", lines)
        compiler.address_of.cache_clear()
        runs.append(el.simulate(scenario, 8, seed=1, method=method)["I"])
    assert runs[1] == pytest.approx(runs[0], rel=1e-9)


def test_two_simulations_at_once_are_both_right():
    scenarios = [el.papers.tesfay.scenarios["fig2"], el.papers.kareem.scenarios["fig2"]] * 2

    def run(scenario):
        return el.simulate(scenario, 300, seed=1)["I"]

    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(run, scenarios))
    assert all(np.array_equal(a, run(s)) for a, s in zip(together, scenarios, strict=True))


def test_a_cache_that_cannot_be_written_costs_only_time(tmp_path):
    (tmp_path / "file").touch()  # not even root can make a folder inside a file
    assert client(tmp_path / "file" / "cache") == (b"42", b"")


@pytest.mark.parametrize(
    "settings",
    [
        {"NUMBA_CACHE_DIR": "{}"},
        {"NUMBA_CACHE_LOCATOR_CLASSES": "UserWideCacheLocator", "XDG_CACHE_HOME": "{}"},
    ],
)
def test_a_damaged_cache_costs_only_time_wherever_numba_keeps_it(tmp_path, settings):
    elsewhere = tmp_path / "numba"
    settings = {name: value.format(elsewhere) for name, value in settings.items()}
    assert client(tmp_path / "own", **settings) == (b"42", b"")
    for pattern, start in [("*.nbc", 200), ("*.nbi", 30)]:
        (file,) = elsewhere.rglob(pattern)
        data = file.read_bytes()
        file.write_bytes(damaged := data[:start] + bytes(300) + data[start + 300 :])
        assert client(tmp_path / "own", **settings) == (b"42", b"")
        assert file.read_bytes() != damaged
    written = file.stat().st_mtime_ns
    assert client(tmp_path / "own", **settings) == (b"42", b"")
    assert file.stat().st_mtime_ns == written  # a sound cache is used, and not made again


def test_a_cache_filled_by_many_at_once_and_then_damaged_costs_only_time(tmp_path):
    with ThreadPoolExecutor(6) as pool:
        assert set(pool.map(client, [tmp_path] * 6)) == {(b"42", b"")}
    for pattern, damage in [
        ("*.nbc", lambda data: data[:200] + bytes(300) + data[500:]),
        ("*.*", lambda data: data[:40]),
    ]:
        assert client(tmp_path) == (b"42", b"")
        files = list(tmp_path.rglob(pattern))
        assert files
        for file in files:
            file.write_bytes(damage(file.read_bytes()))
        assert client(tmp_path) == (b"42", b"")
