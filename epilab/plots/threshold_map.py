"""The invasion rate over a plane of two parameters."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, TwoSlopeNorm
from numpy.typing import ArrayLike

from epilab.errors import EpilabError, unknown
from epilab.model.numeric import Array
from epilab.model.scenario import Scenario
from epilab.model.typeset import symbol
from epilab.plots import style
from epilab.plots.settings import settings
from epilab.plots.study import Study
from epilab.plots.view import DASHED, View
from epilab.theory.invasion import invasion_rate

MAX_CELLS = 10_000
# The most values of a parameter on a live map, where the rate is exact and where it is simulated.
LIVE_EXACT, LIVE_SIMULATED = 9, 4
_COLOURS = LinearSegmentedColormap.from_list(
    "invasion",
    [style.shade(style.colour("S"), 0.25), "#fbfbf8", style.shade(style.colour("I"), 0.2)],
)


class ThresholdMap(View):
    """Where a rare infection grows, where it dies out, and where R0 would draw the line."""

    margin = 0.9
    steady = True

    def set_up(self, study: Study, grid: Mapping[str, ArrayLike] | None = None) -> None:
        if not isinstance(grid, Mapping) or len(grid) != 2:
            raise EpilabError(
                "A threshold map needs a grid of two parameters and their values, such as "
                "{'beta': np.linspace(0, 1, 21), 'sigma': np.linspace(0, 1, 21)}."
            )
        self.grid = {name: self._values(name, values) for name, values in grid.items()}
        cells = np.prod([len(values) for values in self.grid.values()])
        if cells > MAX_CELLS:
            raise EpilabError(f"The grid has {cells:,} points, and the limit is {MAX_CELLS:,}.")
        for axis, (name, values) in zip("xy", self.grid.items(), strict=True):
            self.ax.set(**{f"{axis}label": style.label(self.model, name)})
            geometric = values[0] > 0 and np.allclose(
                values[1:] / values[:-1], values[1] / values[0]
            )
            if geometric and len(values) > 2 and values[-1] >= 20 * values[0]:
                self.log_scale(axis)
            self.ax.set(**{f"{axis}lim": values[[0, -1]]})
        ring: dict[str, Any] = {"ls": "", "marker": "o", "ms": 8, "mfc": "white", "mew": 1.8}
        self.point = self.line(style.INK, 0, zorder=6, **ring)
        self.pinned = self.ax.plot([], [], color=style.GHOST, animated=True, **ring)[0]
        self.key("invasion rate = 0", style.INK, 1.8)
        self.key("R₀ = 1", style.INK, 1.3, ls=DASHED)
        self.key("this scenario", style.INK, 0, **ring)
        self.scale = ScalarMappable(TwoSlopeNorm(0, -1, 1), _COLOURS)
        self.bar = self.ax.figure.colorbar(self.scale, cax=self.ax.inset_axes((1.03, 0, 0.035, 1)))
        self.bar.ax.tick_params(labelsize=8.5, labelcolor=style.GREY, length=0)
        self.bar.ax.spines[:].set_visible(False)
        self.bar.set_label(style.literal(f"invasion rate ({style.per_time(self.model)})"), size=9.5)
        self.ax.grid(False)
        self.ax.set_title("Where a rare infection grows")
        self._drawn: list[Artist] = []
        self._drawn_for: object = None

    def _values(self, name: str, given: ArrayLike) -> Array:
        if name not in self.model.parameters:
            raise unknown("parameter", name, self.model.parameters)
        try:
            values = np.unique(np.asarray(given, dtype=float))
        except (TypeError, ValueError):
            values = np.array([])
        if len(values) < 2 or not np.isfinite(values).all():
            raise EpilabError(f"The grid needs at least two different finite values of {name}.")
        return values

    def update(self, study: Study) -> None:
        scenario = study.scenario
        for name in self.grid.keys() - settings(scenario).keys():
            raise EpilabError(
                f"{symbol(name)} varies during a run, so it cannot be a side of a map."
            )
        rest = {name: value for name, value in scenario.params.items() if name not in self.grid}
        inputs = (rest, scenario.initial, scenario.regimes, scenario.white_noise, scenario.jumps)
        if inputs != self._drawn_for:
            self._paint(study)
            self._drawn_for, self.stale = inputs, True
        self.point.set_data(*([scenario.params[name]] for name in self.grid))

    def pin(self, study: Study | None) -> None:
        """Mark the pinned point, without painting its map."""
        params = {k: v.value for k, v in settings(study.scenario).items()} if study else {}
        self.pinned.set_data(*([params.get(name, np.nan)] for name in self.grid))
        self.ghost = [self.pinned] if self.grid.keys() <= params.keys() else []

    def describe(self, study: Study) -> str:
        params = study.scenario.params
        point = " and ".join(f"{symbol(name)} = {style.number(params[name])}" for name in self.grid)
        rate = f", where it is {style.estimate(*study.rate)}" if study.rate else ""
        return f"a map of the invasion rate, marked at {point}{rate}"

    def _paint(self, study: Study) -> None:
        scenario = study.scenario
        xs, ys = self.grid.values()
        if self.live:
            corner = self._study_at(scenario, xs[-1], ys[-1])
            simulated = any(s and s.rate and s.rate[1] for s in (study, corner))
            most = LIVE_SIMULATED if simulated else LIVE_EXACT
            xs, ys = (self._thinned(axis, v, most) for axis, v in (("x", xs), ("y", ys)))
        rates, r0s = np.array([[self._at(scenario, x, y) for y in ys] for x in xs]).T
        if np.isnan(rates).all():
            invasion_rate(scenario)  # says why, if the model has no such rate
            raise EpilabError("The model allows no point of this grid. Try other ranges.")
        for artist in self._drawn:
            artist.remove()
        reach = float(np.nanmax(np.abs(rates))) or 1.0
        low, high = min(np.nanmin(rates), -1e-3 * reach), max(np.nanmax(rates), 1e-3 * reach)
        self.scale.set_norm(TwoSlopeNorm(0, low, high))
        levels = np.r_[np.linspace(low, 0, 9), np.linspace(0, high, 9)[1:]]
        self._drawn = [self.ax.contourf(xs, ys, rates, levels, cmap=_COLOURS, norm=self.scale.norm)]
        ticks = [0.0, *(end for end in (low, high) if abs(end) > 1e-3 * reach)]
        self.bar.set_ticks(ticks, labels=[style.number(tick, 2, signed=True) for tick in ticks])
        for field, width, dashes in ((rates, 1.8, "-"), (r0s - 1, 1.3, DASHED)):
            if (field < 0).any() and (field > 0).any():
                look: dict[str, Any] = {"colors": style.INK, "linewidths": width}
                self._drawn.append(self.ax.contour(xs, ys, field, [0], linestyles=[dashes], **look))

    def _thinned(self, axis: str, values: Array, most: int) -> Array:
        if len(values) <= most:
            return values
        log = getattr(self.ax, f"get_{axis}scale")() == "log"
        return np.asarray((np.geomspace if log else np.linspace)(values[0], values[-1], most))

    def _study_at(self, scenario: Scenario, x: float, y: float) -> Study | None:
        try:
            there = scenario.replace(params=dict(zip(self.grid, (x, y), strict=True)))
        except EpilabError:
            return None
        return Study(there, quick=True)

    def _at(self, scenario: Scenario, x: float, y: float) -> tuple[float, float]:
        study = self._study_at(scenario, x, y)
        if study is None:
            return np.nan, np.nan
        return study.rate[0] if study.rate else np.nan, np.nan if study.r0 is None else study.r0
