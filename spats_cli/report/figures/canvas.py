"""A picture that is drawn on in pixels from its top left corner.

A matplotlib figure costs more than a fit does, so only the charts that need axes have one.
"""

import io
import textwrap
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from matplotlib import font_manager
from PIL import Image, ImageDraw, ImageFont

from spats_cli.common.text import printable, shortened

INK, MUTED, BLUE, ORANGE = "#1a1a1a", "#555555", "#0072b2", "#d55e00"
MARGIN = 20
RING = 10  # its radius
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


@cache
def _typeface(family: str, size: int) -> ImageFont.FreeTypeFont:
    return ImageFont.truetype(str(font_manager.findfont(family)), size)


@cache
def _characters(family: str) -> set[int]:
    return set(font_manager.get_font(font_manager.findfont(family)).get_charmap())


def _font_for(text: str, size: int) -> ImageFont.FreeTypeFont:
    if text.isascii():
        return _typeface(fonts()[0], size)
    return _typeface(max(fonts(), key=lambda family: len(_characters(family) & set(map(ord, text)))), size)


class Canvas:
    """`width` and `height` are those of the part under the heading, where y starts."""

    def __init__(self, heading: Heading, width: int, height: int) -> None:
        room = width - 2 * MARGIN
        lines = textwrap.wrap(printable(heading.model), int(room / 7.6), max_lines=3, placeholder="…")
        self.top = top = 50 + 18 * len(lines)
        self._picture = Image.new("RGB", (width, height + top), "white")
        self._pen = ImageDraw.Draw(self._picture)
        self.text(MARGIN, 32 - top, shortened(printable(heading.title), int(room / 12.5)), size=21, anchor="ls")
        for number, line in enumerate(lines):
            self.text(MARGIN, 54 + 18 * number - top, line, anchor="ls", colour=MUTED)

    def text(self, x: float, y: float, text: str, size: int = 14, anchor: str = "mm", colour: str = INK) -> None:
        """The anchor is left, middle or right, and then middle or baseline (s)."""
        self._pen.text((round(x), round(y) + self.top), text, colour, _font_for(text, size), anchor)

    def upright_text(self, x: float, y: float, text: str) -> None:
        mask = Image.new("L", (100, 20))
        ImageDraw.Draw(mask).text((50, 10), text, 255, _font_for(text, 14), "mm")
        self._picture.paste(MUTED, (round(x) - 10, round(y) - 50 + self.top), mask.rotate(90, expand=True))

    def image(self, box: Box, pixels: np.ndarray) -> None:
        """RGBA, stretched over the box."""
        picture = Image.fromarray(pixels).resize((box.width, box.height), Image.Resampling.NEAREST)
        self._picture.paste(picture, (box.left, box.top + self.top), picture)

    def stroke(self, *points: tuple[float, float]) -> None:
        self._pen.line([(int(x), int(y) + self.top) for x, y in points], MUTED)

    def frame(self, box: Box) -> None:
        left, top, right, bottom = box.left - 1, box.top - 1, box.left + box.width, box.top + box.height
        self.stroke((left, top), (right, top), (right, bottom), (left, bottom), (left, top))

    def ring(self, x: float, y: float) -> None:
        """Black on white, which shows on any colour."""
        y += self.top
        for colour, radius, width in (("white", RING + 1, 4), ("black", RING, 2)):
            self._pen.ellipse((x - radius, y - radius, x + radius, y + radius), outline=colour, width=width)

    def png(self) -> bytes:
        file = io.BytesIO()
        self._picture.save(file, "png", compress_level=1)
        return file.getvalue()
