"""What all views share. A view makes its artists once, and then only moves them."""

import copy
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any, TypeVar

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Polygon
from matplotlib.text import Text
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from epilab.errors import EpilabError, finite, unknown, whole
from epilab.model.model import Model
from epilab.model.numeric import Array
from epilab.plots import style
from epilab.plots.legend import ANY_COLOUR
from epilab.plots.study import Study

A = TypeVar("A", bound=Artist)
Names = str | Sequence[str] | None

DASHED = (0, (4, 2))
DOTTED = (0, (1, 1.4))
DASH_DOT = (0, (5, 1.5, 1, 1.5))


class View:
    """One panel. A subclass makes its artists in `set_up` and gives them data in `update`.

    A live view belongs to an explorer: it holds its axes steady while the data still fit, and
    sets `stale` when something other than its `artists` and its limits must be drawn again.
    """

    margin = 0.2  # inches that it needs on its right
    steady = False  # whether its limits never change

    def __init__(
        self, ax: Axes, study: Study, live: bool = False, title: str | None = None, **options: Any
    ) -> None:
        self.ax = ax
        self.model = study.model
        self.live = live
        self.stale = True
        self.artists: list[Artist] = []
        self.outline: list[Line2D | Polygon] = []  # the artists that a ghost keeps
        self.ghost: list[Line2D | Polygon] = []
        self._ghost_points = np.empty((0, 2))
        self._fitted: set[str] = set()
        self.set_up(study, **options)
        if title is not None:
            ax.set_title(title)

    def set_up(self, study: Study, *args: Any, **options: Any) -> None:
        """Make the artists, the labels and the entries of the legend."""
        raise NotImplementedError

    def update(self, study: Study) -> None:
        """Show a study of the same model."""
        raise NotImplementedError

    def describe(self, study: Study) -> str:
        """What the view shows of the study that it was last given, in a sentence."""
        raise NotImplementedError

    def pin(self, study: Study | None) -> None:
        """Keep a study's outline in grey, if the view can show it. `update` must follow."""
        for artist in self.ghost:
            artist.remove()
        self.ghost, self._ghost_points = [], np.empty((0, 2))
        if study is None:
            return
        limits, fitted = self.ax.axis(), set(self._fitted)
        try:
            self.update(study)
        except (EpilabError, KeyError):  # another model may lack a compartment or a parameter
            return
        finally:
            self.ax.axis(limits)
            self._fitted = fitted
        for artist in self.outline:
            twin = copy.copy(artist)
            twin.set(color=style.GHOST, zorder=0.9, alpha=0.8, visible=True)
            if isinstance(twin, Polygon):
                twin.set(alpha=None, facecolor=(style.GHOST, 0.13), linewidth=0.5)
            else:
                twin.set(linewidth=min(twin.get_linewidth(), 2))
            self.ax.add_artist(twin)
            self.ghost.append(twin)
        shapes = [np.asarray(twin.get_path().vertices) for twin in self.ghost]
        self._ghost_points = np.vstack([self._ghost_points, *(s for s in shapes if len(s) > 2)])

    def has_noise(self, study: Study) -> bool:
        """Whether the view shows noise, or may come to when a switch is thrown."""
        return study.random or bool(self.live and self.model.drivers)

    def moving(self, artist: A) -> A:
        """Register an artist that `update` changes."""
        artist.set_animated(self.live)
        artist.set_in_layout(False)
        self.artists.append(artist)
        return artist

    def line(self, colour: str, width: float, **look: Any) -> Line2D:
        """An empty line that moves."""
        return self.moving(self.ax.plot([], [], color=colour, lw=width, **look)[0])

    def area(self, colour: str, alpha: float) -> Polygon:
        """An empty filled shape that moves."""
        shape = Polygon(np.zeros((1, 2)), facecolor=colour, alpha=alpha, lw=0)
        self.ax.add_artist(shape)
        return self.moving(shape)

    def note(self, x: float = 0.98, y: float = 0.97, **look: Any) -> Text:
        """An empty text in a corner of the panel."""
        backing = {"fc": "white", "ec": "none", "alpha": 0.85, "pad": 2}
        look = {"ha": "right", "va": "top", "size": 8.5, "color": style.INK, "zorder": 9, **look}
        return self.moving(
            self.ax.text(x, y, "", transform=self.ax.transAxes, bbox=backing, **look)
        )

    def key(self, label: str, colour: str, width: float = 2, **look: Any) -> None:
        """Add an entry to the legend, unless it has one of that name."""
        if label not in self.ax.get_legend_handles_labels()[1]:
            self.ax.plot([], [], color=colour, lw=width, label=label, solid_capstyle="butt", **look)

    def log_scale(self, axis: str) -> None:
        """Make the "x" or "y" axis logarithmic, with plain Unicode ticks."""
        self.ax.set(**{f"{axis}scale": "log"})
        target = getattr(self.ax, f"{axis}axis")
        target.set_major_locator(LogLocator(numticks=7))
        target.set_major_formatter(FuncFormatter(style.log_tick))
        target.set_minor_formatter(NullFormatter())

    def fit(self, axis: str, *values: Any, exact: bool = False, free: float = 0) -> None:
        """Make the "x" or "y" axis hold the values, with a margin unless it is to be `exact`.

        `free` is the share of the axis to keep clear at its upper end.
        """
        log = getattr(self.ax, f"get_{axis}scale")() == "log"
        x, y = self._ghost_points.T
        if not exact:
            values += (x if axis == "x" else y[x <= self.ax.get_xlim()[1]],)
        with np.errstate(all="ignore"):
            data = (np.log10 if log else np.asarray)(np.concatenate([np.ravel(v) for v in values]))
            old = (np.log10 if log else np.asarray)(getattr(self.ax, f"get_{axis}lim")())
        data = data[np.abs(data) < 1e300]
        if not data.size:
            return
        low, high = float(data.min()), float(data.max())
        if log:  # a dying path would otherwise flatten everything else
            low = np.floor(max(low, high - 12))
            high = max(high, low + 1)
        if high - low <= 1e-9 * abs(high):
            high = low + (abs(low) or 1)
        span = high - low
        if self.live and not exact:
            usable = (1 - free) * (old[1] - old[0])
            holds = old[0] <= low and high <= old[0] + usable and span > 0.4 * usable
            if holds and axis in self._fitted:
                return
            floor = -0.02 * span if low >= 0 and not log else -np.inf
            low, high = max(low - 0.2 * span, floor), high + (0.2 - free / 2) * span
        high += (high - low) * free / (1 - free)
        limits = 10 ** np.clip([low, high], -300, 300) if log else np.array([low, high])
        if not self.live:  # leave room for whatever else is drawn on these axes
            self.ax.update_datalim(np.c_[limits, limits], updatex=axis == "x", updatey=axis == "y")
            self.ax.set(**{f"{axis}margin": 0 if exact else 0.04})
            self.ax.autoscale_view()
        elif axis not in self._fitted or (old != (low, high)).any():
            self.ax.set(**{f"{axis}lim": limits})
            self._fitted.add(axis)


class Fan:
    """An ensemble over time: a few of its paths, a band between two quantiles, and its centre."""

    def __init__(
        self, view: View, colour: str, samples: int, band: float | None, centre: str | None
    ) -> None:
        if centre not in ("median", "mean", None):
            raise unknown("centre", centre, ["median", "mean"])
        if band and not 0 < finite(band, "band") <= 1:
            raise EpilabError(f"band is a share of the paths, such as 0.9, not {band:g}.")
        self.samples, self.share, self.centre = whole(samples, "samples", 0), band, centre
        self.view = view
        self.band = view.area(colour, 0.16)
        alone = not centre and samples == 1
        self.paths = view.line(colour, 1.3 if alone else 0.85, alpha=1 if alone else 0.62)
        self.middle = view.line(style.shade(colour, -0.12), 2.1, zorder=3)
        view.outline += [self.band, self.middle] if centre or band else [self.paths, self.middle]

    def explain(self, colour: str, paths: int) -> None:
        """Add the parts of a fan to the legend."""
        if self.view.live and self.view.model.drivers:  # the noise may be switched on later
            paths = max(paths, self.samples, 2)
        key = partial(self.view.key, colour=colour, gid=ANY_COLOUR)
        if paths > 1 and self.centre:
            key(self.centre)
        if paths > 1 and self.share:
            key(f"{100 * self.share:g}% of paths", width=8, alpha=0.2)
        if paths > 1 and self.samples:
            key(
                "single paths" if self.samples > 1 or self.view.live else "one path",
                width=0.85,
                alpha=0.62,
            )

    def show(self, t: Array, values: Array) -> Array:
        """Draw `values`, one row a path, and return the heights that should be in view."""
        self._last = values[:, -1]
        if len(values) == 1:
            self.band.set_xy(np.zeros((1, 2)))
            self.paths.set_data([], [])
            self.middle.set_data(t, values[0])
            return values.ravel()
        tail = (1 - (self.share or 0)) / 2
        low, middle, high = quantiles(values, (tail, 0.5, 1 - tail))
        some = values[: self.samples]
        self.paths.set_data(joined(np.broadcast_to(t, some.shape)), joined(some))
        seen = [some.ravel()]
        if self.share:
            outline = np.c_[np.r_[t, t[::-1]], np.r_[low, high[::-1]]]
            known = outline[np.isfinite(outline[:, 1]), 1]
            if known.size:  # the logarithm of a path that has ended is below the picture
                outline[np.isneginf(outline[:, 1]), 1] = known.min() - 50 * (np.ptp(known) + 1)
            self.band.set_xy(outline[np.isfinite(outline[:, 1])].reshape(-1, 2))
            # One wild path may leave the picture, rather than flatten the band.
            if known.size and not self.view.live:
                reach = 0.5 * np.ptp(known)
                seen = [known, some[(some > known.min() - reach) & (some < known.max() + reach)]]
            else:
                seen = [known]
        if self.centre:
            middle = values.mean(axis=0) if self.centre == "mean" else middle
            self.middle.set_data(t, middle)
            seen.append(middle)
        return np.concatenate(seen)

    def ending(self) -> str:
        """Where the paths end, in words."""
        return spread(self._last)


def spread(values: Array) -> str:
    """One value a path, in words: "12 (median; 90% of paths from 3 to 40)"."""
    low, middle, high = (style.number(float(q)) for q in quantiles(values, (0.05, 0.5, 0.95)))
    return middle if low == high else f"{middle} (median; 90% of paths from {low} to {high})"


def quantiles(values: Array, shares: Iterable[float]) -> list[Array]:
    """Quantiles over the paths. Unlike NumPy's, they stay quiet about a logarithm of zero."""
    ranked = np.sort(values, axis=0)
    places = [divmod(share * (len(values) - 1), 1) for share in shares]
    return [
        (1 - part) * ranked[int(at)] + part * ranked[int(at) + 1] if part else ranked[int(at)]
        for at, part in places
    ]


def joined(rows: Array) -> Array:
    """Rows as one line, with a gap after each."""
    return np.asarray(np.c_[rows, np.full(len(rows), np.nan)].ravel())


def chosen(model: Model, names: Names, default: Sequence[str]) -> tuple[str, ...]:
    """The compartments that a user named, or else the default ones."""
    if names is None:
        if not default:
            raise EpilabError("The model lists no infected compartments, so name one to show.")
        return tuple(default)
    listed = (
        tuple(names) if isinstance(names, Iterable) and not isinstance(names, str) else (names,)
    )
    for name in listed or ("",):
        if name not in model.compartments:
            raise unknown("compartment", name, model.compartments)
    return tuple(map(str, listed))


def chosen_one(model: Model, name: str | None, default: Sequence[str]) -> str:
    """The one compartment that a user named, or else the first of the default ones."""
    first, *others = chosen(model, name, default)
    if others and name is not None:
        raise EpilabError(f"Name one compartment here, such as {first!r}, not {name!r:.60}.")
    return first
