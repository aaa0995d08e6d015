"""The explorer's picture: one lasting figure, of which an update draws only what moves."""

import io
import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.lines import Line2D
from matplotlib.text import Text
from PIL import Image

from epilab.errors import EpilabError, unknown
from epilab.plots import legend, style
from epilab.plots.figure import DRAWING, Picture, output
from epilab.plots.raster import Raster, png
from epilab.plots.ruler import LABEL_GAP, Ruler
from epilab.plots.study import Study
from epilab.plots.verdict import Verdict
from epilab.plots.view import View

WIDTH, HEIGHT = 9.375, 3.3125  # inches: with its sliders, this fits a screen of 1366 x 768
DENSITY = 2
LARGE = 1.25
PINNED = "pinned run"
FORMATS = ("png", "svg", "pdf")

Choice = tuple[type[View], Mapping[str, Any]]


class Screen:
    """A row of live views of one model. `large` type is for projectors, at the same outer size.

    The picture has three layers, each kept until it changes: the titles, labels and legend; the
    rulers, which follow the limits; and what moves.
    """

    def __init__(self, choices: Sequence[Choice], study: Study, large: bool = False) -> None:
        zoom = LARGE if large else 1
        self.figure = Picture(WIDTH / zoom, HEIGHT / zoom, DENSITY * zoom)
        panels = self.figure.add_panels(len(choices))
        self.figure.set_layout_engine("none")
        self.views = [
            kind(ax, study, live=True, **options)
            for (kind, options), ax in zip(choices, panels, strict=True)
        ]
        self._rulers = [Ruler(v.ax, axis) for v in self.views if not v.steady for axis in "xy"]
        self._excuses = [view.note(0.5, 0.5, ha="center", va="center") for view in self.views]
        self._study = study
        self._ghost: Study | None = None
        self._raster = _raster_for(self.figure)
        self._labels: Any = None
        self._ruled: Any = None
        self._limits: object = None
        self._lay_out()

    def _lay_out(self) -> None:
        """Put one legend at the foot, and the panels side by side above it."""
        width, height = self.figure.get_size_inches()
        samples, _ = legend.merged(
            pair for v in self.views for pair in zip(*v.ax.get_legend_handles_labels(), strict=True)
        )
        # Room is kept for this entry, so that pinning moves no panel.
        columns = legend.columns([*samples, PINNED], width - 0.1)
        rows = math.ceil((len(samples) + 1) / columns)
        if any(view.ghost for view in self.views):
            samples[PINNED] = Line2D([], [], color=style.GHOST, lw=2, alpha=0.8)
        self.figure.legends.clear()
        if samples:
            place: dict[str, Any] = {
                "loc": "lower center",
                "bbox_to_anchor": (0.5, 0.05 / height),
                "ncols": columns,
            }
            self.figure.legend(samples.values(), samples, **legend.LOOK, **legend.BELOW, **place)
        gutter, foot = LABEL_GAP["y"] + 0.2, LABEL_GAP["x"] + 0.27 + 0.18 * rows
        wide = (width - sum(gutter + view.margin for view in self.views)) / len(self.views)
        tall, left = height - foot - 0.3, gutter
        for view in self.views:
            ax = view.ax
            ax.set_position((left / width, foot / height, wide / width, tall / height))
            left += wide + view.margin + gutter
            _shorten(ax.xaxis.label, wide + 0.4)
            _shorten(ax.yaxis.label, tall + 0.4)
            _shorten(ax.title, wide + view.margin)
            view.stale = True

    def draw(self, study: Study, ghost: Study | None = None) -> bytes:
        """Show a study, with a pinned one in grey behind it, and return the picture as PNG."""
        if ghost is not self._ghost:
            for view in self.views:
                view.pin(ghost)
            self._lay_out()
        self._study, self._ghost = study, ghost
        for view, excuse in zip(self.views, self._excuses, strict=True):
            try:
                view.update(study)
                excuse.set_text("")
            except EpilabError as error:  # the other views may still have something to show
                letters = int(15 * view.ax.bbox.width / self.figure.dpi)
                excuse.set_text(style.literal(textwrap.fill(str(error), letters)))
            for artist in (*view.artists, *view.ghost):
                artist.set_visible(artist is excuse or not excuse.get_text())
        self._draw_background()
        for view in self.views:
            for artist in sorted([*view.ghost, *view.artists], key=lambda artist: artist.zorder):
                artist.draw(self._raster)
        return png(self._raster.image())

    def _draw_background(self) -> None:
        raster, whole = self._raster, self.figure.bbox
        limits = [view.ax.viewLim.bounds for view in self.views]
        if any(view.stale for view in self.views):
            raster.clear()
            self.figure.draw(raster)
            self._labels = raster.copy_from_bbox(whole)
            for view in self.views:
                view.stale = False
        elif limits != self._limits:
            raster.restore_region(self._labels)
        else:
            raster.restore_region(self._ruled)
            return
        for ruler in self._rulers:
            ruler.draw(raster)
        for view in self.views:  # the grid would otherwise cover them
            view.ax.spines["left"].draw(raster)
            view.ax.spines["bottom"].draw(raster)
        self._ruled, self._limits = raster.copy_from_bbox(whole), limits

    def describe(self) -> str:
        """The last picture in words, for those who cannot see it."""
        parts = []
        for view, excuse in zip(self.views, self._excuses, strict=True):
            words = " ".join(excuse.get_text().split()) or view.describe(self._study)
            parts.append(f"{view.ax.get_title()}: {words}")
        if any(view.ghost for view in self.views):
            parts.append("The pinned run is in grey")
        return " ".join(part.removesuffix(".") + "." for part in parts)

    def save(self, kind: str) -> bytes:
        """The last picture as the contents of a "png", "svg" or "pdf" file."""
        if kind not in FORMATS:
            raise unknown("format", kind, FORMATS)
        file = io.BytesIO()
        with DRAWING:
            self.figure.savefig(file, format=kind)
        return file.getvalue()


def _raster_for(figure: Picture) -> Raster:
    width, height = map(round, figure.bbox.size)
    return Raster(width, height, figure.dpi)


def _shorten(label: Text, inches: float) -> None:
    """Fit a label to a length, by smaller type or else by dropping the words before its symbol."""
    size = float(label.get_fontsize())
    width = 0.0083 if label.get_fontweight() == "bold" else 0.0072  # inches a letter and point
    if len(label.get_text()) * width * 8 > inches and label.get_rotation():
        label.set_text(label.get_text().rpartition(", ")[2])
    label.set_fontsize(min(size, inches / (width * len(label.get_text()) or 1)))


def still(picture: bytes, verdict: Verdict, lines: Sequence[str]) -> tuple[Any, Any]:
    """A picture with its verdict and other lines beneath, as a notebook output."""
    rows = [row for line in lines for row in textwrap.wrap(line, 130)]
    height = 0.36 + 0.21 * len(rows)
    strip = Picture(WIDTH, height, DENSITY)
    raster = _raster_for(strip)
    place: dict[str, Any] = {"transform": strip.dpi_scale_trans, "parse_math": False}
    first = strip.text(0.1, height - 0.22, verdict.numbers, size=10.5, color=style.INK, **place)
    x = first.get_window_extent(raster).x1 / strip.dpi + 0.2
    strip.text(
        x, height - 0.22, verdict.conclusion, size=10.5, c=verdict.colour, weight="bold", **place
    )
    for i, row in enumerate(rows):
        strip.text(0.1, height - 0.45 - 0.21 * i, row, size=9, color=style.GREY, **place)
    strip.draw(raster)
    above, below = Image.open(io.BytesIO(picture)), raster.image()
    whole = Image.new("RGB", (above.width, above.height + below.height))
    whole.paste(above)
    whole.paste(below, (0, above.height))
    return output(png(whole), WIDTH, f"{verdict.numbers}. {verdict.conclusion}")
