"""A figure that is drawn on in pixels from its top left corner.

Axes cost more than a fit does, so the field maps do without them.
"""

import io
import textwrap
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.transforms import Affine2D
from PIL import Image

from spats_cli.text import printable, shortened

DPI = 100
INK, MUTED, BLUE, ORANGE = "#1a1a1a", "#555555", "#0072b2", "#d55e00"
MARGIN = 20
_WIDE_FONTS = ("Noto Sans CJK JP", "Microsoft YaHei", "Malgun Gothic", "Arial Unicode MS", "WenQuanYi Zen Hei")


@dataclass(frozen=True)
class Heading:
    title: str
    model: str


class Box(NamedTuple):
    left: int
    top: int
    width: int
    height: int


@cache
def fonts() -> list[str]:
    """With any installed font that covers the scripts which matplotlib's own lacks."""
    installed = {font.name for font in font_manager.fontManager.ttflist}
    return ["DejaVu Sans", *(name for name in _WIDE_FONTS if name in installed)]


class Canvas:
    """`width` and `height` are those of the part under the heading, where y starts."""

    def __init__(self, heading: Heading, width: int, height: int) -> None:
        room = width - 2 * MARGIN
        lines = textwrap.wrap(printable(heading.model), int(room / 7.6), max_lines=3, placeholder="…")
        top = 50 + 18 * len(lines)
        self.width, self.height, self.total = width, height, height + top
        self.figure = Figure(figsize=((width + 0.1) / DPI, (self.total + 0.1) / DPI), dpi=DPI)
        self._pixels = Affine2D().scale(1, -1).translate(0, height)
        self._strokes: list[tuple[float, float]] = []
        title = shortened(printable(heading.title), int(room / 12.5))
        self.text(MARGIN, 32 - top, title, size=15, ha="left", va="baseline", family=fonts())
        for number, line in enumerate(lines):
            self.text(MARGIN, 54 + 18 * number - top, line, ha="left", va="baseline", color=MUTED, family=fonts())

    def text(self, x: float, y: float, text: str, size: float = 10, **style: Any) -> None:
        style = {"ha": "center", "va": "center_baseline", "color": INK} | style
        self.figure.text(x, y, text, transform=self._pixels, size=size, **style)

    def image(self, left: int, top: int, pixels: np.ndarray) -> None:
        self.figure.figimage(pixels, left, self.height - top - len(pixels), origin="upper", zorder=-1)

    def stroke(self, *points: tuple[float, float]) -> None:
        self._strokes += [*points, (np.nan, np.nan)]

    def frame(self, box: Box) -> None:
        left, top, right, bottom = box.left - 1, box.top - 1, box.left + box.width, box.top + box.height
        self.stroke((left, top), (right, top), (right, bottom), (left, bottom), (left, top))

    def rings(self, x: np.ndarray, y: np.ndarray) -> None:
        for colour, width in (("white", 3.5), ("black", 1.5)):
            style: dict[str, Any] = {"marker": "o", "ms": 12, "mfc": "none", "mec": colour, "mew": width, "ls": ""}
            self.figure.add_artist(Line2D(x, y, transform=self._pixels, **style))

    def axes(self, box: Box, title: str, xlabel: str, ylabel: str) -> Axes:
        left, bottom = box.left / self.width, (self.height - box.top - box.height) / self.total
        axes = self.figure.add_axes((left, bottom, box.width / self.width, box.height / self.total))
        axes.set_title(title, loc="left", size=11.5, family=fonts())
        axes.set(xlabel=xlabel, ylabel=ylabel)
        return axes

    def png(self) -> bytes:
        if self._strokes:
            x, y = np.transpose(self._strokes)
            self.figure.add_artist(Line2D(x, y, transform=self._pixels, color=MUTED, linewidth=0.72, snap=True))
        agg, file = FigureCanvasAgg(self.figure), io.BytesIO()
        agg.draw()
        Image.fromarray(np.asarray(agg.buffer_rgba())).convert("RGB").save(file, "png", compress_level=2)
        return file.getvalue()
