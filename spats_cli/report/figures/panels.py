"""Heat maps and histograms on a canvas."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib import colormaps

from spats_cli.common.arrays import Floats
from spats_cli.common.text import printable, shortened
from spats_cli.report.figures.canvas import MUTED, Box, Canvas, Heading

# Both are safe for colour-blind readers. The diverging one has a yellow middle, so that white means no plot.
SEQUENTIAL, DIVERGING = "viridis", "RdYlBu"
AREA = 130_000  # of a panel, in pixels
LONGEST_SIDE = 1200
LEFT, RIGHT, ABOVE, BELOW = 74, 112, 36, 56
TICK = 4
MOST_NAMED_LEVELS = 8
_OKABE_ITO = ("0072b2", "e69f00", "009e73", "cc79a7", "56b4e9", "d55e00", "f0e442", "555555")


@dataclass(frozen=True)
class Scale:
    colours: str
    low: float
    high: float

    @classmethod
    def over(cls, *values: Floats) -> "Scale":
        known = np.concatenate([each[np.isfinite(each)] for each in values])
        low, high = (float(known.min()), float(known.max())) if known.size else (0.0, 0.0)
        pad = 0.0 if high - low > 1e-7 * abs(high) else abs(high) / 100 or 1.0
        return cls(SEQUENTIAL, low - pad, high + pad)

    @classmethod
    def about_zero(cls, *values: Floats) -> "Scale":
        reach = max(float(np.abs(each[np.isfinite(each)]).max(initial=0.0)) for each in values) or 1.0
        return cls(DIVERGING, -reach, reach)

    def pixels(self, values: Floats) -> np.ndarray:
        return colormaps[self.colours]((values - self.low) / (self.high - self.low), bytes=True)


def round_values(low: float, high: float, most: float, least_step: float = 0.0) -> Floats:
    """Multiples of 1, 2 or 5 times a power of ten."""
    rough = max((high - low) / max(most, 2), least_step, 1e-300)
    step = next(step for times in (1, 2, 5, 10) if (step := times * 10.0 ** math.floor(math.log10(rough))) >= rough)
    return np.arange(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1) * step


def _label(value: float) -> str:
    return f"{value + 0.0:.8g}".replace("-", "−")


def page(heading: Heading, shape: tuple[int, ...], count: int) -> tuple[Canvas, Iterator[Box]]:
    """A canvas with boxes for some panels of a field, which is stretched if it is very narrow."""
    aspect = min(max(shape[1] / shape[0], 0.5), 3.2)
    sides = []
    for cells, side in zip(shape, (math.sqrt(AREA / aspect), math.sqrt(AREA * aspect)), strict=True):
        sides.append(min(cells * max(round(side / cells), 2), LONGEST_SIDE))
    height, width = sides
    across = min(count, 2 if width > 470 or count == 4 else 3)
    wide, tall = LEFT + width + RIGHT, ABOVE + height + BELOW
    boxes = (Box(LEFT + wide * (n % across), ABOVE + tall * (n // across), width, height) for n in range(count))
    return Canvas(heading, max(wide * across, 760), tall * math.ceil(count / across)), boxes


def _bottom_ticks(canvas: Canvas, box: Box, at: Floats, values: Floats, name: str) -> None:
    bottom = box.top + box.height
    for x, value in zip(box.left + at * box.width, values, strict=True):
        canvas.stroke((x, bottom), (x, bottom + TICK))
        canvas.text(x, bottom + 14, _label(value))
    canvas.text(box.left + box.width / 2, bottom + 34, name, colour=MUTED)


def _side_ticks(canvas: Canvas, box: Box, at: Floats, values: Floats, name: str = "") -> None:
    """On the left if they have a name, and otherwise on the right."""
    edge, outward = (box.left - 1, -1) if name else (box.left + box.width, 1)
    for y, value in zip(box.top + (1 - at) * box.height, values, strict=True):
        canvas.stroke((edge, y), (edge + outward * TICK, y))
        canvas.text(edge + outward * 7, y, _label(value), anchor="rm" if name else "lm")
    widest = max((len(_label(value)) for value in values), default=0)
    if name and widest < 6:
        canvas.upright_text(edge - 22 - 9 * widest, box.top + box.height / 2, name)


def _position_ticks(centres: Floats, most: float) -> tuple[Floats, Floats]:
    """Cells need not be evenly spaced in their coordinates, since wide gaps are closed up."""
    step = float(np.median(np.diff(centres))) if len(centres) > 1 else 1.0
    if centres[-1] - centres[0] > 1.5 * step * len(centres) or len(centres) < 3:
        cells = np.unique(np.linspace(0, len(centres) - 1, max(int(most), 2)).round().astype(int))
        return (cells + 0.5) / len(centres), centres[cells].round(2)
    values = round_values(centres[0], centres[-1], most, step)
    return (np.interp(values, centres, np.arange(len(centres))) + 0.5) / len(centres), values


def _title(canvas: Canvas, box: Box, title: str) -> None:
    canvas.text(box.left - 1, box.top - 10, title, size=16, anchor="ls")
    canvas.frame(box)


def _grid(canvas: Canvas, box: Box, title: str, pixels: np.ndarray, axes: Sequence[Floats], unit: str = "") -> None:
    """The first row is at the bottom."""
    canvas.image(box, pixels[::-1])
    _title(canvas, box, title)
    digits = len(_label(round(axes[1][-1])))
    _bottom_ticks(canvas, box, *_position_ticks(axes[1], box.width / (40 + 9 * digits)), f"column {unit}".strip())
    _side_ticks(canvas, box, *_position_ticks(axes[0], box.height / 45), f"row {unit}".strip())


def heat_map(
    canvas: Canvas, box: Box, title: str, values: Floats, scale: Scale, axes: Sequence[Floats], unit: str = ""
) -> None:
    _grid(canvas, box, title, scale.pixels(values), axes, unit)
    bar = Box(box.left + box.width + 12, box.top, 14, box.height)
    canvas.image(bar, scale.pixels(np.linspace([scale.high], scale.low, bar.height)))
    canvas.frame(bar)
    ticks = round_values(scale.low, scale.high, min(box.height / 36, 7))
    _side_ticks(canvas, bar, (ticks - scale.low) / (scale.high - scale.low), ticks)


def level_map(
    canvas: Canvas, box: Box, title: str, codes: Floats, levels: Sequence[str], axes: Sequence[Floats]
) -> None:
    """A factor's levels, outlined. Colours repeat when there are many."""
    colours = np.array([[*bytes.fromhex(colour), 255] for colour in _OKABE_ITO], dtype=np.uint8)
    known = np.nan_to_num(codes, nan=-1).round().astype(int)
    fine = known.repeat(max(box.height // len(known), 1), axis=0).repeat(max(box.width // known.shape[1], 1), axis=1)
    edges = (np.diff(fine, axis=0, prepend=fine[:1]) != 0) | (np.diff(fine, axis=1, prepend=fine[:, :1]) != 0)
    _grid(canvas, box, title, colours[fine % len(colours)] * ((fine >= 0) & ~edges)[..., None], axes)
    left = box.left + box.width + 12
    for number, level in enumerate(levels if len(levels) <= MOST_NAMED_LEVELS else ()):
        canvas.image(Box(left, box.top + 22 * number, 14, 14), colours[None, None, number])
        canvas.text(left + 20, box.top + 22 * number + 7, shortened(printable(level), 9), anchor="lm")


def histogram(canvas: Canvas, box: Box, title: str, values: Floats, scale: Scale, counted: str) -> None:
    """Bars take the colours of the map that they sum up."""
    bins = int(np.clip(np.sqrt(len(values)) * 1.4, 5, 30))
    counts = np.histogram(values, bins, (scale.low, scale.high))[0]
    tallest, bar = 1.05 * max(counts.max(), 1), np.arange(box.width) * bins // box.width
    filled = np.arange(box.height)[::-1, None] < np.ceil(counts[bar] * box.height / tallest)
    colours = scale.pixels(scale.low + (bar + 0.5) * (scale.high - scale.low) / bins)
    canvas.image(box, colours * (filled & (np.diff(bar, prepend=0) == 0))[..., None])
    _title(canvas, box, title)
    digits = max(len(_label(value)) for value in round_values(scale.low, scale.high, 6))
    ticks = round_values(scale.low, scale.high, max(box.width / (25 + 9 * digits), 3))
    _bottom_ticks(canvas, box, (ticks - scale.low) / (scale.high - scale.low), ticks, "value")
    ticks = round_values(0, tallest, box.height / 50, 1)
    _side_ticks(canvas, box, ticks / tallest, ticks, counted)
