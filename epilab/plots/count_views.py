"""Views of observed counts beside what a model expects of them."""

import numpy as np

from epilab.plots import style
from epilab.plots.observed import Comparison
from epilab.plots.view import View

DOTS = {"ls": "", "marker": "o", "ms": 4, "mew": 0, "alpha": 0.8}


class Counts(View):
    """The counts, the curve and its predictive band."""

    def set_up(self, study: Comparison, log: bool = False) -> None:  # type: ignore[override]
        ends = [end.strip() for end in study.observe.split("+")[0].replace("→", "->").split("->")]
        colour = style.colour(ends[-1] or ends[0])
        self.band, self.curve = self.area(colour, 0.18), self.line(colour, 2.1, zorder=3)
        self.dots = self.line(style.INK, 0, zorder=4, **DOTS)
        self.key("observed", style.INK, 0, **DOTS)
        self.key("model", colour)
        if "low" in study.table:
            self.key("95% predictive band", colour, 8, alpha=0.2)
        if log:
            self.log_scale("y")
        self.ax.set(xlabel=study.time_label, ylabel=study.count_label)
        self.ax.set_title("Counts and model")

    def update(self, study: Comparison) -> None:  # type: ignore[override]
        days, table = study.days, study.table
        observed, expected = table["observed"].to_numpy(), table["expected"].to_numpy()
        self.dots.set_data(days, observed)
        self.curve.set_data(days, expected)
        top = np.nanmax(observed)
        seen = [
            0,
            observed,
            np.clip(expected, 0.1, 1.6 * top),
        ]  # a wild guess may leave the picture
        if "low" in table:
            heights = np.r_[table["low"], table["high"][::-1]]
            self.band.set_xy(np.c_[np.r_[days, days[::-1]], heights])
            seen.append(np.minimum(heights, 1.6 * top))
        self.fit("x", *study.edges, exact=True)
        self.fit("y", *seen)

    def describe(self, study: Comparison) -> str:  # type: ignore[override]
        when = "on day" if study.timing.unit == "day" else f"in {study.timing.unit}"
        peaks = (
            f"{style.number(column.max())} {when} {study.days[column.argmax()]:g}"
            for column in (study.table["observed"], study.table["expected"])
        )
        return "the counts peak at {}, and the model at {}".format(*peaks)


class Residuals(View):
    """How far each count is from the curve, in units of its expected scatter."""

    def set_up(self, study: Comparison) -> None:  # type: ignore[override]
        self.zone, self.zero = self.area(style.GREY, 0.13), self.line(style.GREY, 1)
        self.dots = self.line(style.INK, 0, zorder=4, **DOTS)
        self.key("where 95% should fall", style.GREY, 8, alpha=0.2)
        self.ax.set(xlabel=study.time_label, ylabel="residual (standard deviations)")
        self.ax.set_title("Counts minus model")

    def update(self, study: Comparison) -> None:  # type: ignore[override]
        left, right = study.edges
        self.zone.set_xy([(left, -1.96), (right, -1.96), (right, 1.96), (left, 1.96)])
        self.zero.set_data([left, right], [0, 0])
        self.dots.set_data(study.days, study.table["residual"].to_numpy())
        self.fit("x", left, right, exact=True)
        self.fit("y", -3, 3, self.dots.get_ydata())

    def describe(self, study: Comparison) -> str:  # type: ignore[override]
        residuals = study.table["residual"].dropna()
        outside = (residuals.abs() > 1.96).sum()
        return f"{outside} of {len(residuals)} residuals lie outside the band"
