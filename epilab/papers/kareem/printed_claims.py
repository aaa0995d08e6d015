"""What the paper prints, set against what we compute."""

import functools
from decimal import Decimal

import numpy as np

from epilab.model.positivity import leaks
from epilab.model.scenario import Scenario
from epilab.papers._claims import MAJOR, MINOR, SLIP, Claim, Finding, truth
from epilab.papers.kareem.models import (
    DATES,
    POPULATION,
    REMOVED,
    ROWS,
    TABLE,
    letters,
    running_total,
    scenarios,
    sir,
    sis,
    stochastic_r0,
    xi,
)
from epilab.simulation.ensemble import Ensemble
from epilab.simulation.simulate import simulate
from epilab.simulation.solve import solve
from epilab.theory.estimate import Estimate, mean
from epilab.theory.invasion import invasion_rate
from epilab.theory.reproduction import r0

_SIS_FOR_SIR = Finding(
    "The proofs treat an SIS model, and the paper states an SIR model",
    MAJOR,
    "Putting S = N - I lets the removed be infected again. The theorems are true of that model. "
    "In the SIR systems (1.1) and (3.1) nothing persists, and in (3.1) I can pass N. The "
    "threshold still says whether a rare infection grows. Section 3 reads N as the changing S(t), "
    "but that gives no persistence either: R₀ˢ then falls below 1 as the wave passes.",
)
_COUNT_FOR_RATE = Finding(
    "A count a day stands where a rate per person is needed",
    MAJOR,
    "The tables take ρ + γ to be the day's deaths plus recoveries, so an infection lasts about 25 "
    "seconds and the new cases play no part. The examples illustrate the theorems, but their "
    "reproduction numbers are not Iraq's.",
)
_FROZEN_S = Finding(
    "S is held constant",
    MINOR,
    "The solution in Section 3, and equations (6.1) and (6.3), are right only while I is rare. "
    "That is enough for the threshold and for Figure 1, but (6.3) cannot level off at ξ.",
)
_CHANGING_N = Finding(
    "N stands for the changing S(t) in Section 3, and is a constant elsewhere",
    MINOR,
    "So read, R₀ˢ rightly says whether ln I tends to rise at that moment. The proofs and the "
    "tables need a constant N, and the other findings stand under either reading.",
)
_POPULATION = Finding(
    "The captions give another population than the calculations use",
    MINOR,
    "The tables and Section 6 agree with each other at N = 1,000,000. Reading N as S(t) does not "
    "close the gap, since equation (3.2) starts S at nearly the whole population.",
)
_CONDITION = Finding(
    "The extinction example is outside Theorem 5.1",
    MINOR,
    "σ² is above a/N. The drift of ln I is negative everywhere even so, and the disease dies out "
    "at the printed rate.",
)
_NO_DRAG = Finding(
    "Equation (6.4) leaves out Itô's drag",
    MINOR,
    "The exponent is 2% too large, and keeps its sign.",
)
_LEVEL = Finding(
    "The printed ξ does not follow from its formula",
    MINOR,
    "It is 7% too low. The formula itself is right.",
)
_SEPTEMBER = Finding(
    "The row of 5 September", SLIP, "Its R₀ is off, and both R₀ˢ inherit the slip. None crosses 1."
)
_REPEAT = Finding("Table 3's first R₀ˢ repeats R₀", SLIP, "The right value is above 1 too.")
_DIGITS = Finding(
    "Late digits in the tables", SLIP, "No cell is off by more than about a millionth."
)
_LETTER = Finding("Equation (5.4) has σ for γ", SLIP, "The next line has it right.")

_fig1, _fig2 = scenarios["fig1"], scenarios["fig2"]
_PRINTED_XI = Decimal("382762.65")


def _rate(scenario: Scenario) -> float:
    return invasion_rate(scenario).value


def _threshold(scenario: Scenario) -> float:
    """R₀ˢ from the invasion rate, without the paper's formula."""
    return 1 + _rate(scenario) / scenario.params["k"]


@functools.cache
def _cell(column: str, day: int) -> float:
    scenario = (_fig2 if column == "ReS_table3" else _fig1).replace(params={"k": REMOVED[day]})
    return r0(scenario) if column == "Re" else _threshold(scenario)


def _cell_from_its_row(column: str, day: int) -> float:
    """R₀ˢ is taken from the row's printed R₀, so that a slip or a rounding in R₀ counts once."""
    return float(_cell(column, day) + (column != "Re") * (TABLE["Re"][day] - _cell("Re", day)))


def _column(column: str) -> list[float]:
    return [_cell(column, day) for day in range(len(DATES))]


@functools.cache
def _run(name: str) -> Ensemble:
    return simulate(scenarios[name], paths=128, seed=0, points=401, progress=False)


def _slope(name: str) -> Estimate:
    return mean(_run(name).growth_rate("I", after=scenarios[name].t_end / 2))


def _returns_to(level: float, name: str) -> str:
    """Whether every path is on both sides of the level in the second half of its run."""
    run = simulate(scenarios[name].replace(t_end=0.02), 128, seed=0, points=401, progress=False)
    late = run["I"][:, 200:]
    return truth(late.min(axis=1).max() < level < late.max(axis=1).min())


def _root() -> float:
    from scipy.optimize import brentq

    a, k, sigma, n = letters(_fig2)
    return float(brentq(lambda x: a * (n - x) - k - (sigma * (n - x)) ** 2 / 2, 0, n))


def _lyapunov_bound() -> str:
    a, k, sigma, n = letters(_fig1)
    x = n / (1 + np.exp(np.linspace(-15, 15, 601)))
    s = n - x
    lv = (a * s - k) * x * (s**-2 - x**-2) + (sigma * s * x) ** 2 * (x**-3 + s**-3)
    return truth(bool((lv <= (max(k, a * n) + (sigma * n) ** 2) * (1 / x + 1 / s)).all()))


def _frozen_solution() -> str:
    a, k, _, _ = letters(_fig2)
    run = solve(scenarios["fig2_printed"])
    return truth(np.allclose(run.log("I"), (a * run["S"] - k) * run.t, atol=0.01))


def _fate(run: Ensemble) -> str:
    return "dies out" if np.median(run["I"][:, -1]) < 1e-3 else "persists"


def _meets_condition(scenario: Scenario) -> str:
    a, _, sigma, n = letters(scenario)
    return truth(_threshold(scenario) < 1 and sigma**2 <= a / n)


def _stays_below_n() -> str:
    """Theorem 4.1 is for every start, so one start that breaks it is enough."""
    half = scenarios["fig1_printed"].replace(initial={"S": 5e5, "I": 5e5}, t_end=0.001)
    return truth(bool(simulate(half, 256, seed=0, progress=False)["I"].max() < half.start.sum()))


def _removal_in_table_2() -> str:
    """By (3.4) each row gives k = (σN)²/2(R₀ - R₀ˢ), and equation (6.1) prints σN = 100."""
    k = np.median(100**2 / 2 / (TABLE["Re"] - TABLE["ReS_table2"]) / REMOVED)
    return "the day's count" if np.isclose(k, 1) else "per person"


def _n_in_table_2() -> str:
    """By (3.4) each row gives N, which as S(t) would fall by thousands of new cases a day."""
    n = np.sqrt(2 * REMOVED * (TABLE["Re"] - TABLE["ReS_table2"])) / _fig1.params["sigma"]
    return "constant" if np.ptp(n) < TABLE["new_cases"].min() else "changing"


def _threshold_at(susceptible: float) -> float:
    """R₀ˢ of Figure 2's SIR system, once all but these people have been removed."""
    sir_system = scenarios["fig2_printed"]
    removed = sir_system.start.sum() - susceptible
    return _threshold(sir_system.replace(initial={"S": susceptible, "I": 0, "R": removed}))


def _euler_below_zero() -> Estimate:
    scenario = scenarios["fig1_linear"].replace(t_end=0.008)
    run = simulate(scenario, 256, seed=0, points=801, method="euler", dt=1e-5, progress=False)
    return mean((run["I"] < 0).any(axis=1))


_COLUMNS = {
    "Re": ("Tables 2 and 3", "R₀"),
    "ReS_table2": ("Table 2", "R₀ˢ"),
    "ReS_table3": ("Table 3", "R₀ˢ"),
}


def _cell_claim(column: str, day: int) -> Claim:
    where, name = _COLUMNS[column]
    reason = "With aN = 6000, N = 1,000,000 and k = the day's deaths plus recoveries."
    finding = _DIGITS
    if column != "Re":
        reason = "From the row's printed R₀, with N = 1,000,000 and k = deaths plus recoveries."
    if (column, DATES[day]) == ("Re", "2020-09-05"):
        reason = "That day's R₀ uses k = 3454 where its row gives 3954."
        finding = _SEPTEMBER
    elif (column, day) == ("ReS_table3", 0):
        reason, finding = "The cell repeats R₀.", _REPEAT
    return Claim(
        where,
        f"{name} on {DATES[day]}",
        Decimal(ROWS[day][column]),
        functools.partial(_cell_from_its_row, column, day),
        reason,
        inferred=True,
        finding=finding,
    )


_NEEDS = "Needs aN = 6000, N = 1,000,000 and k = the mean of deaths plus recoveries."
_NO_CLAIM = "no claim"

claims = [
    Claim(
        "Section 3",
        "The solution for I(t), in the case σ = 0",
        "holds",
        _frozen_solution,
        "The integral treats S as a constant, which it nearly is only while I is rare.",
        inferred=True,
        finding=_FROZEN_S,
    ),
    Claim(
        "Equation (3.4)",
        "R₀ˢ is R₀ - σ²N²/2k: its value in Figure 1",
        stochastic_r0(_fig1),
        lambda: _threshold(_fig1),
        "It is 1 + r/k, where r is the invasion rate, so it is the exact threshold.",
        1e-9,
        inferred=True,
        from_formula=True,
    ),
    Claim(
        "Equation (3.4)",
        "R₀ˢ with N read as S(t): its value in Figure 2 when S is 800,000",
        (0.006 * 8e5 - (1e-5 * 8e5) ** 2 / 2) / float(REMOVED.mean()),
        lambda: _threshold_at(8e5),
        "In the SIR system (3.1) it says whether a rare infection grows among those people.",
        1e-9,
        inferred=True,
        from_formula=True,
    ),
    Claim(
        "Section 3",
        "N stands for S(t), and so changes with time throughout the paper",
        "changing",
        _n_in_table_2,
        "Every row of Table 2 gives N = 1,000,000, through a month of some 4000 new cases a day.",
        inferred=True,
        finding=_CHANGING_N,
    ),
    Claim(
        "Theorem 4.1",
        "I stays between 0 and N, in the SIS model of the proof",
        "holds",
        lambda: truth(not leaks(sis, sis.drivers)),
        "With S = N - I, neither S nor I can go negative.",
        inferred=True,
    ),
    Claim(
        "Theorem 4.1",
        "I stays between 0 and N from every start, in the SIR system (3.1)",
        "holds",
        _stays_below_n,
        "Simulated, with Figure 1's rates. From I = N/2, some paths pass N while R is negative.",
        inferred=True,
        finding=_SIS_FOR_SIR,
    ),
    Claim(
        "Equation (4.4)",
        "LV is at most CV",
        "holds",
        _lyapunov_bound,
        "On a grid of I in Figure 1, with V = 1/I + 1/(N - I), as equation (4.3) implies.",
        inferred=True,
    ),
    Claim(
        "Equation (5.4)",
        "The drift f of ln I has -ρ - σ: its value at I = 0 in Figure 1",
        6000 - float(TABLE["deaths"].mean()) - 1e-4 - 5000,
        lambda: _rate(_fig1),
        "σ stands where γ is meant.",
        1e-6,
        inferred=True,
        from_formula=True,
        finding=_LETTER,
    ),
    Claim(
        "Theorem 5.1",
        "The bound aN - k - σ²N²/2 on the slope of ln I, at our σ = 0.000075",
        6000 - float(REMOVED.mean()) - 75**2 / 2,
        functools.partial(_slope, "extinction"),
        "Simulated, in the SIS model, where both conditions hold. The bound is attained.",
        guessed=True,
        from_formula=True,
    ),
    Claim(
        "Section 5",
        "Without noise and with R₀ above 1, the disease in the SIR system (1.1)",
        "persists",
        lambda: _fate(solve(scenarios["fig2_printed"])),
        "S never refills, so there is one wave. The statement is true of the SIS model.",
        inferred=True,
        finding=_SIS_FOR_SIR,
    ),
    Claim(
        "Theorem 5.2",
        "I keeps returning to ξ, in the SIS model of the proof",
        "holds",
        lambda: _returns_to(xi(_fig2), "fig2"),
        "Simulated: every path of Figure 2 crosses ξ in the second half of its run.",
        inferred=True,
    ),
    Claim(
        "Theorem 5.2",
        "I keeps returning to ξ, in the SIR system (3.1)",
        "holds",
        lambda: _returns_to(xi(_fig2), "fig2_printed"),
        "Simulated: one wave passes, and it peaks well below ξ.",
        inferred=True,
        finding=_SIS_FOR_SIR,
    ),
    Claim(
        "Equation (5.10)",
        "The formula for ξ solves equation (5.11): its value in Figure 2",
        xi(_fig2),
        _root,
        "The root is found numerically.",
        1e-4,
        inferred=True,
        from_formula=True,
    ),
    *(_cell_claim(column, day) for column in _COLUMNS for day in range(len(DATES))),
    Claim(
        "Tables 1 and 2",
        "The rate of death or recovery, ρ + γ",
        "per person",
        _removal_in_table_2,
        "Table 1 defines a rate per person. Each row's R₀ - R₀ˢ gives the whole country's count.",
        inferred=True,
        finding=_COUNT_FOR_RATE,
    ),
    Claim(
        "Tables 2 and 3",
        "The population in the captions",
        Decimal(POPULATION),
        lambda: 100 / _fig1.params["sigma"],
        "Equation (6.1) has σN = 100 at σ = 0.0001, and Section 6 takes I below 1,000,000.",
        finding=_POPULATION,
    ),
    *(
        Claim(where, claim, Decimal(printed), compute, _NEEDS, inferred=True)
        for where, claim, printed, compute in [
            (
                "Equations (6.1) and (6.3)",
                "The drift",
                "2481.5625",
                lambda: _rate(_fig1.without_noise()),
            ),
            ("Equation (6.2)", "The exponent", "-2518.4375", lambda: _rate(_fig1)),
        ]
    ),
    Claim(
        "Section 6", "R₀ is above 1", "holds", lambda: truth(r0(_fig1) > 1), _NEEDS, inferred=True
    ),
    Claim(
        "Section 6",
        "Theorem 5.1 applies to Figure 1",
        "holds",
        lambda: _meets_condition(_fig1),
        "σ² is above a/N. The disease dies out all the same.",
        inferred=True,
        finding=_CONDITION,
    ),
    Claim(
        "Section 6",
        "The bound on the slope of ln I in Figure 1",
        Decimal("-2518.4375"),
        functools.partial(_slope, "fig1"),
        "Simulated, in the SIS model. The bound is attained.",
        inferred=True,
    ),
    Claim(
        "Equation (6.4)",
        "The exponent",
        Decimal("2481.5625"),
        lambda: _rate(_fig2),
        "Itô's drag of 50 is left out.",
        inferred=True,
        finding=_NO_DRAG,
    ),
    Claim(
        "Section 6",
        "The level ξ",
        _PRINTED_XI,
        _root,
        "The printed value needs k = 3684.375, where equation (6.3) has 3518.4375.",
        inferred=True,
        finding=_LEVEL,
    ),
    Claim(
        "Section 6",
        "The solution of equation (6.3) keeps returning to the printed ξ",
        "holds",
        lambda: _returns_to(float(_PRINTED_XI), "fig2_linear"),
        "Simulated. The equation holds S at N, so I passes the whole population and keeps growing.",
        finding=_FROZEN_S,
    ),
    Claim("Figures 1 and 2", "The paths drawn", "one path each", None, "We saw only the captions."),
    Claim(
        "Section 7",
        "R₀ˢ is below 1 on every day of Table 2, and above 1 on every day of Table 3",
        "holds",
        lambda: truth(max(_column("ReS_table2")) < 1 < min(_column("ReS_table3"))),
        "None of the slips in the tables changes this.",
        inferred=True,
    ),
    Claim(
        "Abstract",
        "Noise can end a disease that would persist without it",
        "holds",
        lambda: truth((_fate(solve(_fig1)), _fate(_run("fig1"))) == ("persists", "dies out")),
        "Simulated, in the SIS model of Figure 1.",
        inferred=True,
    ),
    Claim(
        "Theorem 5.2",
        "R₀ˢ with N read as S(t), after the wave in Figure 2's SIR system",
        _NO_CLAIM,
        lambda: _threshold_at(solve(scenarios["fig2_printed"].replace(t_end=0.05))["S"][0, -1]),
        "With S from the wave without noise. It is below 1, so the theorem's hypothesis is lost.",
        ours=True,
    ),
    Claim(
        "System (3.1)",
        "R is never negative",
        _NO_CLAIM,
        lambda: truth(not leaks(sir, sir.drivers)),
        "The noise on R does not vanish at R = 0. The paper claims positivity only for I.",
        ours=True,
    ),
    Claim(
        "Tables 2 and 3",
        "The last day's active cases, from the first day's and the daily counts",
        _NO_CLAIM,
        lambda: running_total(TABLE["active_cases"][0])[-1],
        "The column ends at 564, so it is not the number infected. No calculation uses it.",
        ours=True,
    ),
    Claim(
        "Figure 1",
        "The share of paths that Euler's method sends below zero in 800 steps",
        _NO_CLAIM,
        _euler_below_zero,
        "With the caption's step of 0.00001. The exact solution stays positive.",
        ours=True,
    ),
]
