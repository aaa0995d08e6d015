"""Views of where the paths are, with time left out."""

from typing import Any

import numpy as np

from epilab.errors import EpilabError, finite, whole
from epilab.model.typeset import symbol
from epilab.plots import style
from epilab.plots.legend import ANY_COLOUR
from epilab.plots.study import Study
from epilab.plots.view import DASHED, View, chosen_one, joined, quantiles, spread


class Phase(View):
    """One compartment against another."""

    def set_up(
        self, study: Study, x: str | None = None, y: str | None = None, samples: int = 2
    ) -> None:
        names = self.model.compartments
        self.x = chosen_one(self.model, x, names)
        self.y = chosen_one(self.model, y, self.model.infected or names[::-1])
        self.samples = whole(samples, "samples", 0)
        colour, noisy = style.colour(self.y), self.has_noise(study)
        self.paths = self.line(colour, 0.8 if noisy else 1.6, alpha=0.55 if noisy else 1)
        dots = {"ls": "", "marker": "o", "ms": 3.5, "mew": 0, "alpha": 0.6}
        ring = {"ls": "", "marker": "o", "ms": 6.5, "mfc": "white", "mew": 1.4}
        self.ends = self.line(style.shade(colour, -0.35), 0, **dots)
        self.curve = self.line(style.INK, 1.3, ls=DASHED, zorder=4)
        self.start = self.line(style.INK, 0, zorder=5, **ring)
        self.outline += [self.paths, self.ends]
        self.key("start", style.INK, 0, **ring)
        self.key("paths" if noisy else "path", colour, 0.8)
        self.key("at the end", style.shade(colour, -0.35), 0, **dots)
        if self.has_noise(study):
            self.key("no noise", style.INK, 1.3, ls=DASHED)
        self.ax.set(xlabel=style.label(self.model, self.x), ylabel=style.label(self.model, self.y))
        self.ax.set_title("Phase plane")

    def update(self, study: Study) -> None:
        x, y, quiet = study.run[self.x], study.run[self.y], study.deterministic
        self.paths.set_data(joined(x[: self.samples]), joined(y[: self.samples]))
        self.ends.set_data(x[:1000, -1], y[:1000, -1])
        self.start.set_data(x[:1, 0], y[:1, 0])
        self.curve.set_data(([], []) if quiet is None else (quiet[self.x][0], quiet[self.y][0]))
        self.fit("x", *quantiles(x, (0.01, 0.99)), self.curve.get_xdata())
        self.fit("y", *quantiles(y, (0.01, 0.99)), self.curve.get_ydata())

    def describe(self, study: Study) -> str:
        x, y = (f"{symbol(name)} = {spread(study.run[name][:, -1])}" for name in (self.x, self.y))
        return f"{symbol(self.y)} against {symbol(self.x)}, ending at {x} and {y}"


class Distribution(View):
    """A histogram of one compartment over the paths, at one time."""

    def set_up(
        self,
        study: Study,
        compartment: str | None = None,
        time: float | None = None,
        log: bool = False,
        bins: int | None = None,
    ) -> None:
        self.name = chosen_one(
            self.model, compartment, self.model.infected or self.model.compartments
        )
        self.time = None if time is None else finite(time, "time")
        self.log = log
        usual = int(np.clip(1.5 * np.sqrt(study.run.paths), 10, 60))
        self.bins = usual if bins is None else whole(bins, "bins", 1)
        colour = style.colour(self.name)
        self.bars = self.area(colour, 0.45)
        self.outline.append(self.bars)
        looks = {"median": "-", "mean": (0, (1, 1.2)), "no noise": DASHED}
        if not self.has_noise(study):
            del looks["no noise"]
        self.marks = {}
        for word, dashes in looks.items():
            ink = style.INK if word == "no noise" else style.shade(colour, -0.25)
            self.marks[word] = self.line(ink, 1.4, ls=dashes)
            self.marks[word].set_transform(self.ax.get_xaxis_transform())
            if word == "median":  # as in a fan, so that the two share one entry
                self.key(word, colour, gid=ANY_COLOUR)
            else:
                self.key(word, ink, 1.4, ls=dashes)
        self.words = self.note()
        across = f"ln {symbol(self.name)}" if log else style.label(self.model, self.name)
        self.ax.set(xlabel=across, ylabel="probability density")
        when = "the end" if time is None else f"t = {study.run.t[self._index(study)]:.4g}"
        self.ax.set_title(f"{symbol(self.name)} at {when}")

    def _index(self, study: Study) -> int:
        t = study.run.t
        if self.time is not None and not 0 <= self.time <= t[-1]:
            raise EpilabError(
                f"time must lie between 0 and the horizon {t[-1]:g}, not {self.time:g}."
            )
        return -1 if self.time is None else int(np.abs(t - self.time).argmin())

    def update(self, study: Study) -> None:
        at = self._index(study)
        values, *quiet = (
            (run.log(self.name) if self.log else run[self.name])[:, at]
            for run in (study.run, study.deterministic)
            if run is not None
        )
        if not np.isfinite(values).all():
            raise EpilabError(f"{self.name} is zero on some paths, so it has no logarithm there.")
        self._values = values
        low, high = float(values.min()), float(values.max())
        top = float(np.quantile(values, 0.99))
        high = min(high, top + 0.5 * (top - low))  # a long tail would leave one bar
        if high - low <= max(1e-9 * abs(high), 1e-200):
            low, high = low - 0.05 * (abs(low) + 1e-9), high + 0.05 * (abs(high) + 1e-9)
        bins: Any = self.bins
        if study.whole_people and not self.log:  # every bar holds as many whole numbers
            width = np.ceil((high - low + 1) / self.bins)
            bins = np.arange(values.min() - 0.5, high + width, width)
        counts, edges = np.histogram(values, bins, (low, high))
        density = counts / len(values) / np.diff(edges)
        self.bars.set_xy(np.c_[np.repeat(edges, 2), np.r_[0, np.repeat(density, 2), 0]])
        mean = np.logaddexp.reduce(values) - np.log(len(values)) if self.log else values.mean()
        places = {
            "median": np.median(values),
            "mean": mean,
            "no noise": quiet[0][0] if quiet else np.nan,
        }
        for word, mark in self.marks.items():
            mark.set_data([places[word]] * 2, [0, 1])
        beyond = len(values) - counts.sum()
        self.words.set_text(f"further right: {beyond} of {len(values):,} paths" if beyond else "")
        self.fit("x", edges, list(places.values()))
        self.fit("y", 0, 1.08 * density)

    def describe(self, study: Study) -> str:
        return f"a histogram of {'ln ' * self.log}{symbol(self.name)}, about {spread(self._values)}"
