"""Views of observed counts beside what a model expects of them."""

import numpy as np
import pandas as pd

from epilab.data.spans import DAYS_IN
from epilab.data.timing import Timing
from epilab.model.scenario import Scenario
from epilab.model.typeset import symbol
from epilab.plots import style
from epilab.plots.study import Study
from epilab.plots.view import View

DOTS = {"ls": "", "marker": "o", "ms": 4, "mew": 0, "alpha": 0.8}


class Comparison(Study):
    """A scenario beside counts. `table` has the columns of `Fit.table`; the band is optional."""

    def __init__(
        self, scenario: Scenario, observe: str, table: pd.DataFrame, timing: Timing
    ) -> None:
        super().__init__(scenario)
        self.observe, self.table, self.timing = observe, table[timing.known], timing
        self.days = (timing.ends if timing.span == "since_last" else timing.starts)[timing.known]
        margin = np.diff(self.days).min() / 2 if len(self.days) > 1 else 0.5
        self.edges = self.days[0] - margin, self.days[-1] + margin

    @property
    def time_label(self) -> str:
        """The label of the axis of time."""
        if self.timing.origin != 0:
            return style.literal(f"{self.timing.unit}s from {self.timing.origin_in_words}")
        return style.time_label(self.model)

    @property
    def count_label(self) -> str:
        """The label of the axis of counts."""
        parts = [part.replace("→", "->").split("->") for part in self.observe.split("+")]
        names = " + ".join(" → ".join(symbol(e.strip()) for e in ends).strip() for ends in parts)
        if len(parts[0]) > 1:
            span = self.timing.span
            per = span if span in DAYS_IN or span[0].isdigit() else "span"
            return f"{names} (people per {per})"
        return f"{names} (people)" if parts[1:] else style.label(self.model, self.observe.strip())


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
