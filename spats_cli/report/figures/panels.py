"""Heat maps of a field, and histograms, on a canvas."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from spats_cli.common.arrays import Floats
from spats_cli.common.text import printable, shortened
from spats_cli.report.figures.canvas import Box, Canvas, Heading
from spats_cli.report.figures.colours import BLANK, LEVELS, Codes, Scale
from spats_cli.report.figures.ticks import (
    DIGIT,
    bottom_ticks,
    colour_bar,
    label,
    round_values,
    side_ticks,
    values_across,
)

AREA = 130_000  # of a panel, in pixels
LONGEST_SIDE = 1200
LEFT, RIGHT, ABOVE, BELOW = 74, 112, 36, 56
MOST_NAMED_LEVELS = len(LEVELS)


def _side(cells: int, ideal: float) -> int:
    """Whole pixels for each cell, so that cells are equal."""
    return min(cells * max(round(ideal / cells), 2), LONGEST_SIDE)


def page(heading: Heading, shape: tuple[int, ...], count: int) -> tuple[Canvas, Iterator[Box]]:
    """A canvas with boxes for some panels of a field, which is stretched if it is very narrow."""
    aspect = min(max(shape[1] / shape[0], 0.5), 3.2)
    height = _side(shape[0], math.sqrt(AREA / aspect))
    width = _side(shape[1], math.sqrt(AREA * aspect))
    across = min(count, 2 if width > 470 or count == 4 else 3)
    wide, tall = LEFT + width + RIGHT, ABOVE + height + BELOW
    boxes = (Box(LEFT + wide * (n % across), ABOVE + tall * (n // across), width, height) for n in range(count))
    return Canvas(heading, max(wide * across, 760), tall * math.ceil(count / across)), boxes


def _position_ticks(centres: Floats, most: float) -> tuple[Floats, Floats]:
    """Cells need not be evenly spaced in their coordinates, since wide gaps are closed up."""
    gaps = np.sort(np.diff(centres))
    step = float(gaps[len(gaps) // 2]) if gaps.size else 1.0
    if centres[-1] - centres[0] > 1.5 * step * len(centres) or len(centres) < 3:
        cells = np.unique(np.linspace(0, len(centres) - 1, max(int(most), 2)).round().astype(int))
        return (cells + 0.5) / len(centres), centres[cells].round(2)
    values = round_values(centres[0], centres[-1], most, step)
    return (np.interp(values, centres, np.arange(len(centres))) + 0.5) / len(centres), values


def _title(canvas: Canvas, box: Box, title: str) -> None:
    canvas.text(box.left - 1, box.top - 10, title, size=16, anchor="ls")
    canvas.frame(box)


def _grid(canvas: Canvas, box: Box, title: str, codes: Codes, axes: Sequence[Floats], unit: str = "") -> None:
    """The first row is at the bottom."""
    canvas.image(box, codes[::-1])
    _title(canvas, box, title)
    rows, cols = axes
    room = 40 + DIGIT * len(label(round(cols[-1])))
    bottom_ticks(canvas, box, *_position_ticks(cols, box.width / room), f"column {unit}".strip())
    side_ticks(canvas, box, *_position_ticks(rows, box.height / 45), f"row {unit}".strip())


def heat_map(
    canvas: Canvas, box: Box, title: str, values: Floats, scale: Scale, axes: Sequence[Floats], unit: str = ""
) -> None:
    _grid(canvas, box, title, scale.codes(values), axes, unit)
    colour_bar(canvas, box, scale)


def level_map(
    canvas: Canvas, box: Box, title: str, codes: Floats, levels: Sequence[str], axes: Sequence[Floats]
) -> None:
    """A factor's levels, outlined. Colours repeat when there are many."""
    colours = np.array(LEVELS, dtype=np.uint8)
    known = np.nan_to_num(codes, nan=-1).round().astype(int)
    fine = known.repeat(max(box.height // len(known), 1), axis=0).repeat(max(box.width // known.shape[1], 1), axis=1)
    is_edge = (np.diff(fine, axis=0, prepend=fine[:1]) != 0) | (np.diff(fine, axis=1, prepend=fine[:, :1]) != 0)
    _grid(canvas, box, title, np.where(is_edge | (fine < 0), BLANK, colours[fine % len(colours)]), axes)
    for number, level in enumerate(levels if len(levels) <= MOST_NAMED_LEVELS else ()):
        swatch = Box(box.right + 12, box.top + 22 * number, 14, 14)
        canvas.image(swatch, colours[None, None, number])
        canvas.text(swatch.right + 6, swatch.top + 7, shortened(printable(level), 9), anchor="lm")


def histogram(canvas: Canvas, box: Box, title: str, values: Floats, scale: Scale, counted: str) -> None:
    """Bars take the colours of the map that they sum up."""
    bins = int(min(max(math.sqrt(len(values)) * 1.4, 5), 30))
    counts, edges = np.histogram(values, bins, (scale.low, scale.high))
    tallest = 1.05 * max(counts.max(), 1)
    heights = np.ceil(counts * box.height / tallest).astype(int)
    lefts = np.arange(bins + 1) * box.width // bins
    bars = np.full((box.height, box.width), BLANK, dtype=np.uint8)
    for number, colour in enumerate(scale.codes((edges[:-1] + edges[1:]) / 2)):
        bars[box.height - heights[number] :, lefts[number] + 1 : lefts[number + 1]] = colour
    canvas.image(box, bars)
    _title(canvas, box, title)
    ticks = values_across(scale.low, scale.high, box.width)
    bottom_ticks(canvas, box, scale.share(ticks), ticks, "value")
    ticks = round_values(0, tallest, box.height / 50, 1)
    side_ticks(canvas, box, ticks / tallest, ticks, counted)
