"""The grid, ticks and numbers of an axis whose limits change under the hand."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.font_manager import FontProperties
from matplotlib.path import Path
from matplotlib.ticker import NullLocator
from matplotlib.transforms import IdentityTransform, ScaledTranslation

from epilab.model.numeric import Array
from epilab.plots import style

LABEL_GAP = {"x": 0.25, "y": 0.53}  # inches from the axis to its label
_TICK, _PAD, _SIZE = 3, 5.5, 9  # points


class Ruler(Artist):
    """Takes over an axis's ticks, and draws them without an artist for each.

    The axis's label keeps its place and the numbers shrink to fit, so nothing needs a new layout.
    """

    zorder = 0.5

    def __init__(self, ax: Axes, name: str) -> None:
        super().__init__()
        self.ax, self.along = ax, "xy".index(name)
        axis = (ax.xaxis, ax.yaxis)[self.along]
        self.locator, self.formatter = axis.get_major_locator(), axis.get_major_formatter()
        axis.set_major_locator(NullLocator())
        axis.set_minor_locator(NullLocator())
        place, gap = np.roll([0.5, 0], self.along), np.roll([0, -LABEL_GAP[name]], self.along)
        aside = ScaledTranslation(gap[0], gap[1], ax.figure.dpi_scale_trans)
        axis.set_label_coords(place[0], place[1], ax.transAxes + aside)
        self.set_animated(True)
        ax.add_artist(self)

    def draw(self, renderer: RendererBase) -> None:
        along, corners, point = self.along, self.ax.bbox.get_points(), self.ax.figure.dpi / 72
        (start, end), (edge, far) = corners[:, along], corners[:, 1 - along]
        values = np.asarray(self.locator())
        places = self.ax.transData.transform(np.c_[values, values])[:, along]
        inside = (places > start - 0.5) & (places < end + 0.5)
        if not inside.any():
            return
        places, words = places[inside], self.formatter.format_ticks(list(values[inside]))
        self._rule(renderer, places, edge, far, style.FAINT)
        self._rule(renderer, places, edge, edge - _TICK * point, style.EDGE)

        font = FontProperties(size=_SIZE)
        widths = np.array(
            [renderer.get_text_width_height_descent(w, font, False)[0] for w in words]
        )
        room = (72 * LABEL_GAP["y"] - _PAD) * point if along else 0.9 * (end - start) / len(words)
        scale = min(1, room / widths.max())
        font.set_size(round(_SIZE * scale, 1))
        height = 0.73 * _SIZE * scale * point  # of a digit
        pen = renderer.new_gc()
        pen.set_foreground(style.GREY)
        for place, word, width in zip(places, words, scale * widths, strict=True):
            near = edge - _PAD * point
            x, y = (
                (near - width, place - height / 2) if along else (place - width / 2, near - height)
            )
            x = min(x, self.ax.figure.bbox.width - width - point)
            y = renderer.get_canvas_width_height()[1] - y if renderer.flipy() else y
            renderer.draw_text(pen, round(x), round(y), word, font, 0)
        pen.restore()

    def _rule(self, renderer: RendererBase, places: Array, a: float, b: float, ink: str) -> None:
        """A line across the axis at each place, from `a` to `b`."""
        ends = np.c_[places.repeat(2), np.tile([a, b], len(places))]
        path = Path(np.roll(ends, self.along, 1), [Path.MOVETO, Path.LINETO] * len(places))
        pen = renderer.new_gc()
        pen.set_foreground(ink)
        pen.set_linewidth(0.75)
        renderer.draw_path(pen, path, IdentityTransform())
        pen.restore()
