"""The invasion rate over a plane of two parameters."""

from collections import deque
from collections.abc import Mapping
from typing import Any

import numpy as np
from contourpy import contour_generator
from numpy.typing import ArrayLike

from epilab.errors import EpilabError, unknown
from epilab.model.numeric import Array
from epilab.model.scenario import Scenario
from epilab.model.typeset import symbol
from epilab.model.varying import Schedule
from epilab.plots import style
from epilab.plots.panel import Axis, Grid, Line, Mark, Panel, Points, Scale
from epilab.plots.study import Study
from epilab.theory.invasion import invasion_rate

MAX_CELLS = 10_000
# The most values of a parameter on a quick map, where the rate is exact and where it is simulated.
QUICK_EXACT, QUICK_SIMULATED = 9, 4
SHADES = 64  # cells along each side, into which the computed rates are blended

# The last quick maps, each with all that it depends on. Moving along a side changes none of that.
_recent: deque[tuple[object, tuple[Mark, ...]]] = deque(maxlen=4)


def threshold_map(
    study: Study, grid: Mapping[str, ArrayLike] | None = None, title: str | None = None
) -> Panel:
    """Where a rare infection grows, where it dies out, and where R0 would draw the line."""
    scenario = study.scenario
    sides = _sides(scenario, grid)
    if study.quick:
        rest = {name: value for name, value in scenario.params.items() if name not in sides}
        chance = scenario.regimes, scenario.white_noise, scenario.jumps
        key = study.model, rest, scenario.initial, chance, [(n, *v) for n, v in sides.items()]
        marks = next((marks for known, marks in list(_recent) if known == key), ())
        if not marks:
            marks = _shades_and_lines(scenario, _thinned(study, sides))
            _recent.append((key, marks))
    else:
        marks = _shades_and_lines(scenario, sides)
    x, y = (
        Axis(style.label(study.model, name), v[0], v[-1], log=_is_geometric(v), exact=True)
        for name, v in sides.items()
    )
    across, up = (np.array([scenario.params[name]], float) for name in sides)
    ring = Points(
        across, up, colour=style.INK, size=8, hollow=True, legend="this scenario", outline=True
    )
    point = " and ".join(f"{symbol(n)} = {style.number(scenario.params[n])}" for n in sides)
    rate = (
        f", where it is {style.estimate(study.rate.value, study.rate.stderr)}" if study.rate else ""
    )
    return Panel(
        "Where a rare infection grows" if title is None else title,
        x,
        y,
        (*marks, ring),
        f"a map of the invasion rate, marked at {point}{rate}",
    )


def _sides(scenario: Scenario, grid: Mapping[str, ArrayLike] | None) -> dict[str, Array]:
    """The two parameters of a grid, each with its values in rising order."""
    if not isinstance(grid, Mapping) or len(grid) != 2:
        raise EpilabError(
            "A threshold map needs a grid of two parameters and their values, such as "
            "{'beta': np.linspace(0, 1, 21), 'sigma': np.linspace(0, 1, 21)}."
        )
    sides = {}
    for name, given in grid.items():
        if name not in scenario.model.parameters:
            raise unknown("parameter", name, scenario.model.parameters)
        switches = scenario.regimes and name in scenario.regimes.params
        if switches or isinstance(scenario.params[name], Schedule):
            raise EpilabError(
                f"{symbol(name)} varies during a run, so it cannot be a side of a map."
            )
        try:
            sides[name] = np.unique(np.asarray(given, dtype=float))
        except (TypeError, ValueError):
            sides[name] = np.array([])
        if len(sides[name]) < 2 or not np.isfinite(sides[name]).all():
            raise EpilabError(f"The grid needs at least two different finite values of {name}.")
    if (cells := np.prod([len(values) for values in sides.values()])) > MAX_CELLS:
        raise EpilabError(f"The grid has {cells:,} points, and the limit is {MAX_CELLS:,}.")
    return sides


def _is_geometric(values: Array) -> bool:
    """Whether values rise by a constant factor, far enough to call for a log axis."""
    wide = len(values) > 2 and values[-1] >= 20 * values[0] > 0
    return bool(wide and np.allclose(values[1:] / values[:-1], values[1] / values[0]))


def _respaced(values: Array, count: int) -> Array:
    spaced = np.geomspace if _is_geometric(values) else np.linspace
    return np.asarray(spaced(values[0], values[-1], count))


def _thinned(study: Study, sides: dict[str, Array]) -> dict[str, Array]:
    corner = _study_at(study.scenario, {name: values[-1] for name, values in sides.items()})
    simulated = any(one and one.rate and one.rate.route == "simulation" for one in (study, corner))
    most = QUICK_SIMULATED if simulated else QUICK_EXACT
    return {name: _respaced(v, most) if len(v) > most else v for name, v in sides.items()}


def _study_at(scenario: Scenario, params: dict[str, float]) -> Study | None:
    try:
        return Study(scenario.replace(params=params), quick=True)
    except EpilabError:
        return None


def _shades_and_lines(scenario: Scenario, sides: dict[str, Array]) -> tuple[Mark, ...]:
    (across, xs), (up, ys) = sides.items()
    rates, r0s = np.full((2, len(ys), len(xs)), np.nan)
    for row, column in np.ndindex(rates.shape):
        if there := _study_at(scenario, {across: float(xs[column]), up: float(ys[row])}):
            rates[row, column] = there.rate.value if there.rate else np.nan
            r0s[row, column] = np.nan if there.r0 is None else there.r0
    if np.isnan(rates).all():
        invasion_rate(scenario)  # says why, if the model has no such rate
        raise EpilabError("The model allows no point of this grid. Try other ranges.")
    known = rates[np.isfinite(rates)]  # an infinite rate takes the deepest shade of its sign
    deepest = float(np.abs(known).max(initial=0)) or 1.0
    rates = rates.clip(-deepest, deepest)
    least = 1e-3 * deepest
    low, high = min(float(np.nanmin(rates)), -least), max(float(np.nanmax(rates)), least)
    blue, red = style.shade(style.colour("S"), 0.25), style.shade(style.colour("I"), 0.2)
    scale = Scale(
        f"invasion rate ({style.per_time(scenario.model)})",
        ((low, blue), (0.0, "#fbfbf8"), (high, red)),
        tuple((v, style.number(v, 2, signed=True)) for v in (low, 0.0, high) if abs(v) != least),
    )
    x_edges, y_edges = _respaced(xs, SHADES + 1), _respaced(ys, SHADES + 1)
    rows = np.array([np.interp((x_edges[1:] + x_edges[:-1]) / 2, xs, row) for row in rates])
    shades = np.array([np.interp((y_edges[1:] + y_edges[:-1]) / 2, ys, part) for part in rows.T]).T
    ink: dict[str, Any] = {"colour": style.INK}
    return (
        Grid(x_edges, y_edges, shades, scale, name="invasion rate, roughly", **ink),
        Line(*_zero_line(xs, ys, rates), width=1.8, legend="invasion rate = 0", **ink),
        Line(*_zero_line(xs, ys, r0s - 1), width=1.3, dash="dashed", legend="R₀ = 1", **ink),
    )


def _zero_line(xs: Array, ys: Array, field: Array) -> tuple[Array, Array]:
    """Where a field changes sign, as one line with a gap after each piece."""
    crosses = (field < 0).any() and (field > 0).any()
    pieces: Any = contour_generator(xs, ys, field, line_type="Separate").lines(0) if crosses else []
    gap = np.full((1, 2), np.nan)
    x, y = np.vstack([gap, *(np.vstack([piece, gap]) for piece in pieces), gap]).T
    return x, y
