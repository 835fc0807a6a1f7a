"""Ticks at round values along the sides of a box."""

import math

import numpy as np

from spats_cli.common.arrays import Floats
from spats_cli.report.figures.canvas import Box, Canvas
from spats_cli.report.figures.colours import MUTED, Scale

TICK = 4  # its length
DIGIT = 9  # the width of one


def round_values(low: float, high: float, most: float, least_step: float = 0.0) -> Floats:
    """Multiples of 1, 2 or 5 times a power of ten."""
    rough = max((high - low) / max(most, 2), least_step, 1e-300)
    step = next(step for times in (1, 2, 5, 10) if (step := times * 10.0 ** math.floor(math.log10(rough))) >= rough)
    return np.arange(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1) * step


def label(value: float) -> str:
    return f"{value + 0.0:.8g}".replace("-", "−")


def values_across(low: float, high: float, width: int) -> Floats:
    """As many round values as fit side by side."""
    digits = max(len(label(value)) for value in round_values(low, high, 6))
    return round_values(low, high, min(max(width / (25 + DIGIT * digits), 3), 10))


def bottom_ticks(canvas: Canvas, box: Box, shares: Floats, values: Floats, name: str) -> None:
    for x, value in zip((box.left + shares * box.width).tolist(), values.tolist(), strict=True):
        canvas.stroke((x, box.bottom), (x, box.bottom + TICK))
        canvas.text(x, box.bottom + 14, label(value))
    canvas.text(box.left + box.width / 2, box.bottom + 34, name, colour=MUTED)


def side_ticks(canvas: Canvas, box: Box, shares: Floats, values: Floats, name: str = "") -> None:
    """On the left if they have a name, and otherwise on the right."""
    edge, outward = (box.left - 1, -1) if name else (box.right, 1)
    labels = [label(value) for value in values.tolist()]
    for y, text in zip((box.bottom - shares * box.height).tolist(), labels, strict=True):
        canvas.stroke((edge, y), (edge + outward * TICK, y))
        canvas.text(edge + outward * 7, y, text, anchor="rm" if name else "lm")
    widest = max(map(len, labels), default=0)
    if name and widest < 6:
        canvas.text(edge - 22 - DIGIT * widest, box.top + box.height / 2, name, colour=MUTED, upright=True)


def colour_bar(canvas: Canvas, beside: Box, scale: Scale) -> None:
    bar = Box(beside.right + 12, beside.top, 14, beside.height)
    canvas.image(bar, scale.codes(np.linspace(scale.high, scale.low, bar.height)[:, None]))
    canvas.frame(bar)
    ticks = round_values(scale.low, scale.high, min(bar.height / 36, 7))
    side_ticks(canvas, bar, scale.share(ticks), ticks)
