"""The figures that show the field."""

import numpy as np

from spats_cli.common.arrays import Floats
from spats_cli.inference.views import FieldView
from spats_cli.report.figures.canvas import Heading
from spats_cli.report.figures.colours import MUTED, Scale
from spats_cli.report.figures.panels import heat_map, histogram, level_map, page


def field_map(heading: Heading, field: FieldView, link: str, is_count: bool) -> bytes:
    """The paper's six panels. `link` names the scale of the trend, which may be that of a transform."""
    on_scale = "" if link == "identity" else f" ({link} scale)"
    canvas, boxes = page(heading, field.observed.shape, 6)
    axes, shared = (field.rows, field.cols), Scale.over(field.observed, field.fitted)
    heat_map(canvas, next(boxes), "Raw data", field.observed, shared, axes)
    heat_map(canvas, next(boxes), "Fitted values", field.fitted, shared, axes)

    box, (rows, cols) = next(boxes), np.nonzero(field.outliers > 0)
    title = ("Deviance residuals" if is_count else f"Residuals{on_scale}") + (", outliers ringed" if rows.size else "")
    heat_map(canvas, box, title, field.residuals, Scale.about_zero(field.residuals), axes)
    x, y = (cols + 0.5) / len(field.cols), 1 - (rows + 0.5) / len(field.rows)
    for centre in zip(box.left + x * box.width, box.top + y * box.height, strict=True):
        canvas.ring(*centre)

    box = next(boxes)
    if field.surface:
        trend = np.sum(list(field.surface.values()), axis=0)
        heat_map(canvas, box, f"Spatial trend{on_scale}", trend, Scale.about_zero(trend), axes)
    else:
        canvas.text(box.left + box.width / 2, box.top + box.height / 2, "The model has no spatial trend", colour=MUTED)

    scale, unit = Scale.over(field.merits), "genotypes" if field.merit_name.startswith("Genotype") else "plots"
    heat_map(canvas, next(boxes), field.merit_name, field.merit_grid, scale, axes)
    histogram(canvas, next(boxes), f"{field.merit_name}, histogram", field.merits, scale, unit)
    return canvas.png()


def components(heading: Heading, field: FieldView) -> bytes | None:
    """On one scale, so that their sizes compare."""
    if len(field.surface) < 2:
        return None
    canvas, boxes = page(heading, field.observed.shape, len(field.surface))
    scale = Scale.about_zero(*field.surface.values())
    for box, (name, values) in zip(boxes, field.surface.items(), strict=True):
        heat_map(canvas, box, name, values, scale, (field.rows, field.cols))
    return canvas.png()


def layout(heading: Heading, field: FieldView) -> bytes | None:
    if not field.blocks:
        return None
    canvas, boxes = page(heading, field.observed.shape, len(field.blocks))
    for box, (role, (codes, levels)) in zip(boxes, field.blocks.items(), strict=True):
        level_map(canvas, box, f"Layout by {role}", codes, levels, (field.rows, field.cols))
    return canvas.png()


def variogram(heading: Heading, semivariance: Floats | None) -> bytes | None:
    if semivariance is None or np.isfinite(semivariance).sum() < 2:
        return None
    # Lag zero is zero by definition, and would only stretch the scale.
    values = semivariance.copy()
    values[0, 0] = np.nan
    canvas, boxes = page(heading, values.shape, 1)
    lags = [np.arange(size, dtype=float) for size in values.shape]
    heat_map(canvas, next(boxes), "Variogram of the residuals", values, Scale.over(values, np.zeros(1)), lags, "lag")
    return canvas.png()
