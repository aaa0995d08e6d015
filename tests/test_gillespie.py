"""The Markov chain against exact results."""

import _thread
import signal
import threading
from pathlib import Path

import numpy as np
import pytest
import scipy.optimize

import epilab as el

DSMTS = Path(__file__).parents[2] / "shared" / "data" / "dsmts"
BIRTH_DEATH = el.Model(["-> X: a + b*X", "X ->: d*X"])
SIR = el.Model(["S -> I: beta*S*I/N", "I -> R: I"], {"N": "S + I + R"}, ["I"])


def chain(scenario, paths, seed=1, **options):
    return el.simulate(scenario, paths, seed, method="gillespie", **options)


def assert_mean(samples, expected):
    estimate = el.mean(samples)
    assert abs(estimate.value - expected) < 4 * estimate.stderr, (estimate, expected)


@pytest.mark.skipif(not DSMTS.is_dir(), reason="the SBML stochastic test suite is not at hand")
@pytest.mark.parametrize(
    ("name", "a", "b", "d", "start"),
    [
        ("001-01", 0, 0.1, 0.11, 100),
        ("001-03", 0, 1, 1.1, 100),
        ("002-01", 1, 0, 0.1, 0),
        ("002-04", 1000, 0, 0.1, 0),
    ],
)
def test_the_sbml_discrete_stochastic_suite(name, a, b, d, start):
    mean, sd = (
        np.loadtxt(DSMTS / f"dsmts-{name}-{kind}.csv", delimiter=",", skiprows=1)[1:, -1]
        for kind in ("mean", "sd")
    )
    n = 1000 if a == 1000 else 10_000
    x = chain(el.Scenario(BIRTH_DEATH, {"a": a, "b": b, "d": d}, {"X": start}, 50), n, points=51)[
        "X"
    ][:, 1:]
    # The suite allows 3 at each time. Over 50 times, 4 keeps a false alarm below 1 in 300.
    assert np.abs(np.sqrt(n) * (x.mean(axis=0) - mean) / sd).max() < 4
    squares = (x - mean) ** 2  # judged by their own spread, since 001-03 is far from normal
    assert np.abs(np.sqrt(n) * (squares.mean(axis=0) - sd**2) / squares.std(axis=0)).max() < 5


def test_arrivals_and_deaths_give_a_poisson_law():
    x = chain(el.Scenario(BIRTH_DEATH, {"a": 3, "b": 0, "d": 1}, {}, 1), 20_000, points=2)["X"][
        :, -1
    ]
    assert_mean(x, 3 * (1 - np.exp(-1)))
    assert_mean(x == 0, np.exp(-3 * (1 - np.exp(-1))))


@pytest.mark.parametrize("first", [1, 3])
def test_minor_outbreaks_and_the_final_size(first):
    people = 10_000
    run = chain(
        el.Scenario(SIR, {"beta": 2}, {"S": people - first, "I": first}, 100), 2000, points=2
    )
    sizes = run["R"][:, -1] / people
    assert np.array_equal(run["S"][:, -1] + run["R"][:, -1], np.full(2000, people))
    assert_mean(sizes < 0.1, 0.5**first)
    final = scipy.optimize.brentq(lambda z: 1 - z - (1 - first / people) * np.exp(-2 * z), 0.1, 1)
    assert_mean(sizes[sizes > 0.1], final)


def test_schedules_and_seasons_are_exact():
    model = el.Model(["-> X: a*(1 + sin(2*pi*t))"])
    scenario = el.Scenario(model, {"a": el.Schedule({0: 10, 0.5: 0, 0.75: 40})}, {}, 1)
    x = chain(scenario, 20_000, points=2)["X"][:, -1]
    expected = 10 * (0.5 + 1 / np.pi) + 40 * (0.25 - 0.5 / np.pi)
    assert_mean(x, expected)
    assert_mean((x - expected) ** 2, expected)


def test_regimes_switch_the_chain():
    regimes = el.Regimes([[-1, 1], [3, -3]], {"a": [0, 8]}, start=0)
    x = chain(el.Scenario(BIRTH_DEATH, {"b": 0, "d": 0}, {}, 2, regimes=regimes), 5000, points=2)[
        "X"
    ]
    assert_mean(x[:, -1], 2 * (2 - (1 - np.exp(-8)) / 4))


def test_seeds_behave_as_in_the_other_methods(monkeypatch):
    scenario = el.Scenario(SIR, {"beta": 2}, {"S": 200, "I": 5}, 10)
    many = chain(scenario, 200)["I"]
    monkeypatch.setenv("EPILAB_THREADS", "1")
    assert np.array_equal(chain(scenario, 70)["I"], many[:70])


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        (el.papers.tesfay.scenarios["fig2"], r"without_noise\(\)"),
        (el.Scenario(SIR, {"beta": 2}, {"S": 0.9, "I": 1}, 1), "S starts at 0.9"),
        (el.Scenario(SIR, {"beta": 2}, {"S": 1e12, "I": 1e9}, 50), "about .* events"),
        (
            el.Scenario(el.Model(["-> X: 9", "X ->: X*(2.5 - X)"]), {}, {}, 9),
            r"2\.5 - X.* is negative",
        ),
    ],
)
def test_what_the_chain_cannot_do_is_named(scenario, message):
    with pytest.raises(el.EpilabError, match=message):
        chain(scenario, 10)


def test_an_explosion_is_stopped_by_the_limit_or_by_the_user():
    scenario = el.Scenario(el.Model(["-> X: X^2"]), {}, {"X": 5}, 9)
    with pytest.raises(el.EpilabError, match="too many events"):
        chain(scenario, 1, max_work=1e6)
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    threading.Timer(3, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        chain(scenario, 1, progress=False)
