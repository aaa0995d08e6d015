"""Pixels at the pace of a slider: lettering that is kept, and PNG with little effort."""

import struct
import zlib
from functools import lru_cache
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.font_manager import FontProperties, findfont
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont

Pixels = NDArray[np.uint8]


class Raster(RendererAgg):
    """Agg, but each level word is rendered once and then stamped. Agg renders every letter anew."""

    def get_text_width_height_descent(
        self, s: str, prop: FontProperties, ismath: Any
    ) -> tuple[float, float, float]:
        if ismath:
            return super().get_text_width_height_descent(s, prop, ismath)
        words = self._words(s, prop)
        top, bottom = min(w[2] for w in words), max(w[2] + len(w[0]) for w in words)
        return sum(w[3] for w in words), bottom - top, bottom

    def draw_text(
        self,
        gc: Any,
        x: float,
        y: float,
        s: str,
        prop: FontProperties,
        angle: float,
        ismath: Any = False,
        mtext: Any = None,
    ) -> None:
        if ismath or angle:
            return super().draw_text(gc, x, y, s, prop, angle, ismath, mtext)
        *ink, alpha = gc.get_rgb()
        for mask, left, top, advance in self._words(s, prop):
            stamp = np.empty((*mask.shape, 4), np.uint8)
            stamp[..., :3], stamp[..., 3] = np.round(np.multiply(ink, 255)), alpha * mask[::-1]
            self.draw_image(gc, round(x) + left, self.height - round(y) - top - len(mask), stamp)
            x += advance
        return None

    def _words(self, text: str, prop: FontProperties) -> list[tuple[Pixels, int, int, float]]:
        font = _font(prop.copy(), self.dpi)
        *most, last = text.split(" ")
        return [_word(word, font) for word in (*(word + " " for word in most), last)]

    def image(self) -> Image.Image:
        """What has been drawn, without a copy."""
        size = int(self.width), int(self.height)
        return Image.frombuffer("RGBX", size, self.buffer_rgba(), "raw", "RGBX", 0, 1)


@lru_cache(maxsize=64)
def _font(prop: FontProperties, dpi: float) -> ImageFont.FreeTypeFont:
    size = prop.get_size_in_points() * dpi / 72
    return ImageFont.truetype(str(findfont(prop)), size, layout_engine=ImageFont.Layout.BASIC)


@lru_cache(maxsize=1024)
def _word(word: str, font: ImageFont.FreeTypeFont) -> tuple[Pixels, int, int, float]:
    """A word's coverage, its left and top from the pen on the baseline, and the pen's advance."""
    left, top, right, bottom = map(int, font.getbbox(word, anchor="ls"))
    mask = Image.new("L", (max(right - left, 1), max(bottom - top, 1)))
    ImageDraw.Draw(mask).text((-left, -top), word, 255, font, anchor="ls")
    return np.asarray(mask), left, top, font.getlength(word)


def png(image: Image.Image) -> bytes:
    """An RGB image as a lossless PNG.

    Pillow tries several filters on every row. For a chart, none at all is smaller and quicker.
    """
    # Each row starts with a zero, for no filter, which is the padding of the row before.
    rows = b"\0" + image.tobytes("raw", "RGB", 3 * image.width + 1)[:-1]
    header = struct.pack(">2I5B", *image.size, 8, 2, 0, 0, 0)
    chunks = b"IHDR" + header, b"IDAT" + zlib.compress(rows, 1), b"IEND"
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
        for chunk in chunks
    )
