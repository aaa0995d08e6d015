"""Views with time along the bottom."""

import numpy as np

from epilab.errors import EpilabError, finite, positive
from epilab.model.typeset import symbol
from epilab.plots import style
from epilab.plots.legend import ANY_COLOUR
from epilab.plots.study import Study, log_total, total_name
from epilab.plots.view import DASH_DOT, DASHED, DOTTED, Fan, Names, View, chosen


class Paths(View):
    """Sample paths, their band and their centre, beside the path without noise."""

    def set_up(
        self,
        study: Study,
        compartments: Names = None,
        log: bool = False,
        samples: int | None = None,
        band: float | None = 0.9,
        centre: str | None = "median",
        deterministic: bool = True,
        series: tuple[str, str] | None = None,
    ) -> None:
        """`series` is a label and a colour, for one run among several on these axes."""
        names = chosen(self.model, compartments, self.model.compartments)
        samples = (3 if len(names) == 1 else 1) if samples is None else samples
        colours = {name: series[1] if series else style.colour(name) for name in names}
        self.fans = {name: Fan(self, colours[name], samples, band, centre) for name in names}
        several = len(names) > 1
        self.curves = {
            name: self.line(
                style.shade(c, -0.4) if several else style.INK, 1.3, ls=DASHED, zorder=4
            )
            for name, c in colours.items()
            if deterministic
        }
        if series:
            self.key(*series)
        else:
            for name in names if several else ():
                self.key(symbol(name), colours[name])
            self.fans[names[0]].explain(
                style.INK if several else colours[names[0]], study.run.paths
            )
        if deterministic and self.has_noise(study):
            self.key("no noise", style.INK, 1.3, ls=DASHED)
        self.changes = self.line(style.GREY, 0.9, ls=DOTTED)
        self.changes.set_transform(self.ax.get_xaxis_transform())
        if len(study.scenario.phases) > 1 and not series:
            self.key("a rate changes", style.GREY, 0.9, ls=DOTTED)
        if log:
            self.log_scale("y")
        self.ax.set(xlabel=style.time_label(self.model), ylabel=style.label(self.model, *names))
        self.ax.set_title(", ".join(map(symbol, names)) + (", log scale" if log else " over time"))

    def update(self, study: Study) -> None:
        run = study.run
        heights = [fan.show(run.t, run[name]) for name, fan in self.fans.items()]
        for name, curve in self.curves.items():
            quiet = study.deterministic
            curve.set_data(([], []) if quiet is None else (quiet.t, quiet[name][0]))
            heights.append(np.asarray(curve.get_ydata()))
        times = study.scenario.phases[1:]
        self.changes.set_data(np.repeat(times, 3), np.tile([0, 1, np.nan], len(times)))
        self.fit("x", run.t, exact=True)
        self.fit("y", 0, *heights)

    def describe(self, study: Study) -> str:
        return "; ".join(
            f"{symbol(name)} goes from {style.number(study.run[name][0, 0])} to {fan.ending()}"
            for name, fan in self.fans.items()
        ) + _by_the_end(study)


class Growth(View):
    """The logarithm of the infected, against the slope that the invasion rate predicts."""

    def set_up(
        self, study: Study, compartments: Names = None, samples: int = 3, after: float | None = None
    ) -> None:
        self.names = chosen(self.model, compartments, self.model.infected)
        self.after = None if after is None else finite(after, "after")
        colour = style.colour("I" if len(self.names) > 1 else self.names[0])
        self.fan = Fan(self, colour, samples, 0.9, "median")
        self.slope = self.line(style.INK, 1.8, ls=DOTTED, zorder=4)
        self.words = self.note(y=0.99)
        total = total_name(self.names)
        total = f"ln({total})" if len(self.names) > 1 else f"ln {total}"
        if study.run.paths == 1 and not (self.live and self.model.drivers):
            self.key(total, colour)
        else:
            self.fan.explain(colour, study.run.paths)
        if self.live or study.rate:
            self.key("predicted slope", style.INK, 1.8, ls=DOTTED)
        self.ax.set(xlabel=style.time_label(self.model), ylabel=total)
        self.ax.set_title("Growth or decay")

    def update(self, study: Study) -> None:
        t, logs = study.run.t, log_total(study.run, self.names)
        alive = np.isfinite(logs).any(axis=0)
        if not alive.any():
            raise EpilabError(
                f"{total_name(self.names)} is zero throughout, so it has no logarithm."
            )
        seen = self.fan.show(t, logs)
        seen = np.r_[seen[np.isfinite(seen)], logs[:, alive.argmax()].max()]
        lines = []
        inches = self.ax.bbox.width / self.ax.figure.dpi
        self.slope.set_data([], [])
        if study.rate:
            first = int(alive.argmax())
            origin, rate, length = logs[:, first].max(), study.rate[0], t[-1] - t[first]
            rise = seen.max() + 0.1 * np.ptp(seen) - origin
            if rate * length > rise > 0:  # a rising line stops just above the paths
                length = rise / rate
            self.slope.set_data([t[first], t[first] + length], [origin, origin + rate * length])
            seen = np.r_[seen, origin + rate * length]
            lines.append(f"predicted if rare: {style.estimate(*study.rate)}")
        after = t[-1] / 2 if self.after is None else self.after
        if not 0 <= after < t[-1]:
            raise EpilabError(f"after must lie between 0 and the horizon {t[-1]:g}, not {after:g}.")
        start = min(int(np.abs(t - after).argmin()), len(t) - 2)
        if np.isfinite(logs[:, [start, -1]]).all():
            slopes = (logs[:, -1] - logs[:, start]) / (t[-1] - t[start])
            varied = np.ptp(slopes) > 0
            error = slopes.std(ddof=1) / np.sqrt(len(slopes)) if varied else 0
            since = f"after t = {t[start]:.4g}"
            if inches < 2.9:
                since = "late"  # a narrow panel has no room for more
            lines.append(f"measured {since}: {style.estimate(slopes.mean(), error)}")
        self.fit("x", t, exact=True)
        tall = self.ax.bbox.height / self.ax.figure.dpi
        self.fit("y", seen, free=min(0.4, 0.18 * len(lines) / tall))  # for the words
        size = min(8.5, int(238 * inches / max(map(len, lines), default=1)) / 2)
        self.words.set(text="\n".join(lines), size=size)

    def describe(self, study: Study) -> str:
        slopes = self.words.get_text().replace("\n", ", ")
        ending = f"{self.ax.get_ylabel()} reaches {self.fan.ending()}{_by_the_end(study)}"
        return f"{ending}; slope {slopes}" if slopes else ending


class Averages(View):
    """Running time averages, against the limits that theory gives them."""

    def set_up(
        self, study: Study, compartments: Names = None, after: float = 0, samples: int = 0
    ) -> None:
        names = chosen(self.model, compartments, self.model.compartments)
        self.after = after
        self.fans = {name: Fan(self, style.colour(name), samples, 0.9, "median") for name in names}
        self.limits = {name: self.line(style.INK, 1.1, ls=DASH_DOT, zorder=4) for name in names}
        for name in names:
            # Where two averages agree, the infected show as a thin line on a thick one.
            on_top = name in self.model.infected
            self.fans[name].middle.set(linewidth=1.9 if on_top else 3.4, zorder=3 + on_top / 2)
            self.key(symbol(name) if self.live else f"⟨{symbol(name)}⟩", style.colour(name))
        if study.run.paths > 1 and not self.live:
            self.key("90% of paths", style.INK, 8, alpha=0.2, gid=ANY_COLOUR)
        if self.live or study.limits:
            self.key("predicted limit", style.INK, 1.1, ls=DASH_DOT)
        self.ax.set(xlabel=style.time_label(self.model), ylabel=style.label(self.model, *names))
        self.ax.set_title("Average so far")
        self.words = self.note(color=style.GREY)

    def update(self, study: Study) -> None:
        run = study.run
        heights = []
        for name, fan in self.fans.items():
            limit = study.limits.get(name, np.nan)
            self.limits[name].set_data(run.t[[0, -1]], [limit, limit])
            averages = run.running_average(name, after=self.after)
            heights += [limit, fan.show(run.t[-averages.shape[1] :], averages)]
        self.words.set_text("no limit from theory" if self.live and not study.limits else "")
        self.fit("x", run.t, exact=True)
        self.fit("y", 0, *heights)

    def describe(self, study: Study) -> str:
        ends = (f"{symbol(name)} averages {fan.ending()}" for name, fan in self.fans.items())
        return "; ".join(ends) + _by_the_end(study)


class Extinct(View):
    """The share of paths on which the infected are below a level."""

    def set_up(self, study: Study, level: float | None = None, compartments: Names = None) -> None:
        self.names = chosen(self.model, compartments, self.model.infected)
        if level is None:
            level = 1e-3 * (sum(study.scenario.initial[name] for name in self.names) or 1)
        self.level = positive(level, "level")
        colour = style.colour("I" if len(self.names) > 1 else self.names[0])
        self.band, self.curve = self.area(colour, 0.2), self.line(colour, 1.9)
        self.outline.append(self.curve)
        ended = study.whole_people and self.level <= 1
        state = f"{total_name(self.names)} {'= 0' if ended else '< ' + style.number(self.level)}"
        self.key(
            "share of paths" if self.live else f"{state}, of {study.run.paths:,} paths", colour
        )
        self.key("its 95% interval", colour, 5, alpha=0.3)
        self.ax.set(
            xlabel=style.time_label(self.model), ylabel="share of paths (%)", ylim=(-2, 102)
        )
        self.ax.set_title(f"Paths with {state}")

    def update(self, study: Study) -> None:
        run = study.run
        share = (np.sum([run[name] for name in self.names], axis=0) < self.level).mean(axis=0)
        # Wilson's interval, which stays honest when no path or every path is below the level.
        pull = 1.96**2 / run.paths
        reach = np.sqrt(pull * share * (1 - share) + pull**2 / 4)
        low, high = (100 * (share + pull / 2 + sign * reach) / (1 + pull) for sign in (-1, 1))
        self.band.set_xy(np.c_[np.r_[run.t, run.t[::-1]], np.r_[low, high[::-1]]])
        self.curve.set_data(run.t, 100 * share)
        self.fit("x", run.t, exact=True)

    def describe(self, study: Study) -> str:
        return f"{np.asarray(self.curve.get_ydata())[-1]:.3g}% of paths{_by_the_end(study)}"


def _by_the_end(study: Study) -> str:
    return f" at t = {style.number(study.run.t[-1], 4)}"
