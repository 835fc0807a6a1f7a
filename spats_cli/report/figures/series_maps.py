"""The heat maps of a series: trial by trial, and genotype by trial."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spats_cli.common.arrays import Floats, Ints
from spats_cli.report.figures.canvas import MARGIN, Box, ColourCanvas
from spats_cli.report.figures.colours import DIVERGING, INK, MUTED, ORANGE, Scale
from spats_cli.report.figures.lettering import fitted, text_width
from spats_cli.report.figures.series_view import SeriesView
from spats_cli.report.figures.ticks import colour_bar

WIDTH, BAR = 720, 90  # the least width of a figure, and the room for its colour bar
NAME_SIZE, WIDEST_NAME = 13, 200
NARROWEST, WIDEST = 15, 130  # of a cell; a name fits along the narrowest
LONGEST_SIDE = 1800  # of a map, past which cells narrow further and only some are named
TALLEST = 510  # of the correlations, unless their names need more
NUMBERED = 34  # the width of a cell from which it holds its value
DARK = 0.7  # the share of the way to an end of the scale from which a cell needs white text
BEST, ROW, OVERVIEW = 20, 18, 150  # the genotypes named, the height of each, and that of the map of all
_IMPOSED = {
    "compound": "The compound structure makes them all equal.",
    "diagonal": "Under the diagonal structure they differ only by each trial's own variance.",
}


def _short(names: Sequence[str]) -> list[str]:
    return [fitted(name, NAME_SIZE, WIDEST_NAME) for name in names]


def _room(names: Sequence[str]) -> int:
    return max(text_width(name, NAME_SIZE) for name in names) + 8


@dataclass(frozen=True)
class _Columns:
    """One for each trial, named above."""

    names: list[str]
    left: int

    @property
    def cell(self) -> int:
        count = len(self.names)
        fitting = min(max((WIDTH - self.left - BAR) // count, NARROWEST), WIDEST)
        return max(min(fitting, LONGEST_SIDE // count), 1)

    @property
    def is_upright(self) -> bool:
        return _room(self.names) > self.cell

    @property
    def top(self) -> int:
        return 8 + (_room(self.names) if self.is_upright else 20)

    @property
    def canvas_width(self) -> int:
        return max(self.left + self.cell * len(self.names) + BAR, WIDTH)

    def box(self, top: int, height: int) -> Box:
        return Box(self.left, top, self.cell * len(self.names), height)

    def draw_names(self, canvas: ColourCanvas) -> None:
        for number in range(0, len(self.names), -(-NARROWEST // self.cell)):
            x, name = self.left + (number + 0.5) * self.cell, self.names[number]
            if self.is_upright:
                canvas.text(x, self.top - 6, name, NAME_SIZE, "lm", upright=True)
            else:
                canvas.text(x, self.top - 12, name, NAME_SIZE)


def _cells(canvas: ColourCanvas, box: Box, values: Floats, scale: Scale) -> None:
    canvas.image(box, scale.codes(values))
    canvas.frame(box)


def _centre(box: Box, shape: tuple[int, ...], row: int, column: int) -> tuple[float, float]:
    return box.left + (column + 0.5) * box.width / shape[1], box.top + (row + 0.5) * box.height / shape[0]


def _contrasting(scale: Scale, value: float) -> str:
    return "#ffffff" if abs(value) > DARK * scale.high else INK


def _row_names(canvas: ColourCanvas, box: Box, names: Sequence[str], colours: Sequence[str]) -> None:
    height = box.height // len(names)
    for row in range(0, len(names), -(-NARROWEST // height)):
        canvas.text(box.left - 7, box.top + (row + 0.5) * height, names[row], NAME_SIZE, "rm", colours[row])


def correlations(view: SeriesView) -> bytes | None:
    order, values = view.trial_order, view.numbers("correlations", "correlation")
    if len(order) < 2 or values is None:
        return None
    is_flat = view.is_flat[order]
    values = np.where(is_flat[:, None] | is_flat, np.nan, values.reshape(len(order), -1)[np.ix_(order, order)])
    np.fill_diagonal(values, np.nan)
    names = _short([view.trials[trial] for trial in order])
    columns, scale = _Columns(names, MARGIN + _room(names)), Scale(DIVERGING, -1.0, 1.0)
    box = columns.box(columns.top, min(columns.cell, max(TALLEST // len(names), NARROWEST)) * len(names))
    meaning = "Genetic correlations: near 1, two trials rank the genotypes alike."
    heading = view.heading(
        "Agreement of trials",
        meaning,
        _IMPOSED.get(view.analysis.summary["structure"], ""),
        "A trial in orange has a warning." if view.is_doubted.any() else "",
        "One with almost no genetic variance is blank." if is_flat.any() else "",
    )
    canvas = ColourCanvas(heading, columns.canvas_width, box.bottom + MARGIN)
    columns.draw_names(canvas)
    _row_names(canvas, box, names, [ORANGE if is_doubted else INK for is_doubted in view.is_doubted[order]])
    _cells(canvas, box, values, scale)
    colour_bar(canvas, box, scale)
    for row, column in np.argwhere(np.isfinite(values)).tolist() if columns.cell >= NUMBERED else ():
        value, size = values[row, column], 14 if columns.cell > 50 else 11
        text = f"{value:z.2f}".replace("-", "−")
        canvas.text(*_centre(box, values.shape, row, column), text, size, colour=_contrasting(scale, value))
    return canvas.png()


def _named_rows(view: SeriesView) -> Ints:
    best = view.ranked[:BEST]
    return np.concatenate([best, view.checks[~np.isin(view.checks, best)]])


def _effect_scale(view: SeriesView, effects: Floats, rows: Ints) -> Scale:
    """Blue is good. The few most extreme of all genotypes would leave the others pale, so they are off the scale."""
    sizes = np.sort(np.abs(effects[view.ranked]), axis=None)
    scale = Scale.about_zero(effects[rows], sizes[[int(0.99 * (sizes.size - 1))]])
    return scale.reversed() if view.analysis.summary["better"] == "lower" else scale


def genotypes_by_trial(view: SeriesView) -> bytes | None:
    order, rows = view.trial_order, _named_rows(view)
    if len(order) < 2 or not rows.size:
        return None
    effects, is_tested = view.by_trial("blup_effect")[:, order], view.by_trial("n_plots")[:, order] > 0
    ranks, scale = view.table("genotypes")["rank"][rows], _effect_scale(view, effects, rows)
    names = [f"{name}  ({rank:.0f})" for name, rank in zip(_short(view.names(rows)), ranks, strict=True)]
    columns = _Columns(_short([view.trials[trial] for trial in order]), MARGIN + max(_room(names), 80))
    box = columns.box(columns.top, ROW * len(rows))
    overview = columns.box(box.bottom + 14, OVERVIEW) if len(view.ranked) > len(rows) else None
    heading = view.heading(
        "Genotypes by trial",
        "Predicted difference from the trial's mean. Blue is better.",
        "" if is_tested[rows].all() else "A dot marks where the genotype was grown.",
        "Checks are in orange." if view.checks.size else "",
        view.scale_note,
    )
    canvas = ColourCanvas(heading, columns.canvas_width, (overview or box).bottom + MARGIN)
    columns.draw_names(canvas)
    _row_names(canvas, box, names, [ORANGE if is_check else INK for is_check in view.is_check[rows]])
    _cells(canvas, box, effects[rows], scale)
    for row, column in [] if is_tested[rows].all() else np.argwhere(is_tested[rows]).tolist():
        colour = _contrasting(scale, effects[rows[row], column])
        canvas.marker(_centre(box, (len(rows), len(order)), row, column), colour, 2)
    if overview:
        _overview(canvas, overview, effects[view.ranked], scale)
    colour_bar(canvas, box._replace(height=(overview or box).bottom - box.top), scale)
    return canvas.png()


def _overview(canvas: ColourCanvas, box: Box, effects: Floats, scale: Scale) -> None:
    """The whole ranking. Where there are more genotypes than pixels, evenly spaced ones stand for the rest."""
    _cells(canvas, box, effects, scale)
    for y, text in ((8, "best"), (box.height / 2, f"all {len(effects):,}"), (box.height - 8, "worst")):
        canvas.text(box.left - 7, box.top + y, text, NAME_SIZE, "rm", MUTED)
