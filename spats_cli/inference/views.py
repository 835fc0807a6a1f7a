"""The finished numbers behind the figures, so that drawing needs no statistics."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from spats_cli.common.arrays import Floats
from spats_cli.inference.autocorrelation import variogram
from spats_cli.inference.field import Raster, surface_parts
from spats_cli.inference.genotypes import NAMES
from spats_cli.inference.predictions import Predictions
from spats_cli.inference.residuals import PlotValues
from spats_cli.model.scales import scale_name, to_trait_scale


@dataclass(frozen=True)
class FieldView:
    """Grids have a row for each of `rows`, and NaN where there is no plot. Those of the surface are finer."""

    rows: Floats
    cols: Floats
    observed: Floats
    fitted: Floats
    residuals: Floats
    outliers: Floats
    surface: dict[str, Floats]
    merit_name: str
    merit_grid: Floats
    merits: Floats
    blocks: dict[str, tuple[Floats, tuple[str, ...]]]


@dataclass(frozen=True)
class Views:
    model: str
    link: str
    field: FieldView | None
    fitted: Floats
    studentised: Floats
    normal_scores: Floats
    limit: float
    variogram: Floats | None
    random_effects: dict[str, tuple[tuple[str, ...], Floats, Floats]]


def _field_view(values: PlotValues, raster: Raster, predictions: Predictions | None) -> FieldView:
    fit, plots = values.fit, values.fit.sample.plots
    name, merits, on_plots = "Corrected values", values.corrected, values.corrected
    if predictions and plots.genotype:
        merits = to_trait_scale(fit.sample.model, predictions.means)
        name, on_plots = f"Genotype {NAMES[fit.kind].upper()}s", merits[plots.genotype.codes]
    return FieldView(
        rows=raster.centres[0],
        cols=raster.centres[1],
        observed=raster.of(values.observed),
        fitted=raster.of(values.fitted),
        residuals=raster.of(values.deviance_residuals if values.has_own_scale else values.residuals),
        outliers=raster.of(values.is_outlier * 1.0),
        surface=surface_parts(values, raster) if fit.structure.surface.terms else {},
        merit_name=name,
        merit_grid=raster.of(on_plots),
        merits=merits[~np.isnan(merits)],
        blocks={
            term: (raster.of(np.where(labels.codes < 0, np.nan, labels.codes)), labels.levels)
            for term, labels in plots.blocks.items()
            if len(labels.levels) > 1
        },
    )


def make_views(values: PlotValues, raster: Raster | None, predictions: Predictions | None, every: bool) -> Views:
    fit, known = values.fit, ~np.isnan(values.studentised)
    order = np.argsort(np.argsort(values.studentised[known]))
    effects: dict[str, tuple[tuple[str, ...], Floats, Floats]] = {}
    for term, labels in fit.structure.factors.items():
        place, varies = fit.layout.places[term], not fit.at_boundary[fit.layout.names.index(term)]
        half_widths = fit.quantile(0.025) * np.sqrt(fit.error_variances[place])
        effects[term] = labels.levels, varies * fit.solution.coefficients[place], varies * half_widths
    return Views(
        model=fit.structure.description,
        link=scale_name(fit.sample.model),
        field=_field_view(values, raster, predictions) if raster else None,
        fitted=values.fitted[known],
        studentised=values.studentised[known],
        normal_scores=ndtri((order + 0.5) / max(len(order), 1)),
        limit=values.limit,
        variogram=variogram(fit.sample.plots.positions, values.deviance_residuals) if raster and every else None,
        random_effects=effects,
    )
