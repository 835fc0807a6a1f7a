"""The whole analysis of one trait of one trial."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from spats_cli.common import limits
from spats_cli.common.blas import one_thread
from spats_cli.common.errors import FitError
from spats_cli.common.plots import Plots
from spats_cli.common.tables import FAILED, HERITABILITY_NOTE, OK, SKIPPED, Row, Table, from_rows, length
from spats_cli.inference import effects
from spats_cli.inference.autocorrelation import moran
from spats_cli.inference.components import n_parameters, variance_components
from spats_cli.inference.dimensions import effective_dimensions, heritability
from spats_cli.inference.field import Raster, trend_grid
from spats_cli.inference.fitted_model import SINGULAR, Fit, remedy
from spats_cli.inference.genotypes import NAMES, covariance_table, genotype_table, leading
from spats_cli.inference.predictions import Predictions
from spats_cli.inference.residuals import PlotValues, plot_values
from spats_cli.inference.strategy import Fitter
from spats_cli.inference.views import Views, make_views
from spats_cli.model.screening import NothingToFit, screen
from spats_cli.spec.model import Settings


@dataclass(frozen=True)
class Analysis:
    """A table comes in parts, without `trial` and `trait`. A column that a part lacks is empty."""

    summary: Row
    tables: dict[str, list[Table]] = field(default_factory=dict)
    views: Views | None = None


def analyse_trait(plots: Plots, settings: Settings) -> Analysis:
    try:
        with one_thread():
            return _Analyst(Fitter(screen(plots, settings), settings)).analysis()
    except (NothingToFit, FitError) as error:
        outcome = unfitted(error)
    except np.linalg.LinAlgError:
        outcome = unfitted(FitError(f"{SINGULAR}. {remedy(settings.model)}"))
    return Analysis(outcome | {"n": int((~np.isnan(plots.response)).sum())})


def rehearse_trait(plots: Plots, settings: Settings) -> Row:
    """The status and message that can be known without a fit."""
    try:
        fitter = Fitter(screen(plots, settings), settings)
        fitter.rehearse()
    except (NothingToFit, FitError) as error:
        return unfitted(error)
    return {"status": OK, "message": "; ".join(dict.fromkeys(fitter.notes))}


def unfitted(error: NothingToFit | FitError) -> Row:
    return {"status": FAILED if isinstance(error, FitError) else SKIPPED, "message": str(error)}


class _Analyst:
    def __init__(self, fitter: Fitter) -> None:
        self.fitter, self.settings, self.fits = fitter, fitter.settings, fitter.fit_all()
        self.sample, self.notes = fitter.sample, fitter.notes
        self.tables: dict[str, list[Table]] = defaultdict(list)
        genotype = self.sample.plots.genotype
        self.summary: Row = {
            "n": len(self.sample.plots),
            "n_genotypes": len(genotype.levels) if genotype else None,
            "mean": float(self.sample.response.mean()),
            "n_left_out": self.sample.left_out,
            "better": self.settings.better,
        }

    def analysis(self) -> Analysis:
        for fit in self._in_table_order():
            self._describe(fit)
        if stuck := [kind for kind, fit in self.fits.items() if not fit.estimate.converged]:
            problem = f"the {stuck[0]} fit did not converge within control.max_iterations. {remedy(self.sample.model)}"
            return self._finish(FAILED, [problem, *self.notes])
        values = {}
        for fit in self._in_table_order():
            values[fit.kind] = plot_values(fit, self.settings.outliers.limit)
            self._add("plots", fit, values[fit.kind].table())
            self._add("fixed_effects", fit, effects.fixed_effects(fit))
            self._add("wald_tests", fit, effects.wald_tests(fit))
            self._add("random_effects", fit, effects.random_effects(fit))
        predictions = {fit.kind: Predictions(fit) for fit in self._in_table_order() if fit.kind != "none"}
        self._genotypes(predictions)
        self._precision(predictions)
        first = next(iter(self.fits))
        self._diagnose(values[first])
        views = self._views(values[first], predictions.get(first))
        return self._finish(OK, self.notes, views)

    def _finish(self, status: str, notes: list[str], views: Views | None = None) -> Analysis:
        summary = self.summary | {"status": status, "message": "; ".join(dict.fromkeys(notes))}
        return Analysis(summary, dict(self.tables), views)

    def _in_table_order(self) -> list[Fit]:
        return [self.fits[kind] for kind in sorted(self.fits)]

    def _add(self, name: str, fit: Fit, table: Table) -> None:
        self.tables[name].append(table | {"fit": [fit.kind] * length(table)})

    def _describe(self, fit: Fit) -> None:
        as_iterated = self.settings.control.algorithm == "schall" and not fit.has_field
        self._add("variance_components", fit, variance_components(fit, as_iterated))
        self._add("effective_dimensions", fit, effective_dimensions(fit, as_iterated))
        row = {
            "n": fit.layout.n,
            "deviance": fit.deviance,
            "iterations": fit.estimate.iterations,
            "converged": fit.estimate.converged,
            "model": fit.structure.description,
            "aic": fit.deviance + 2 * n_parameters(fit) if fit.is_gaussian else None,
            "error_variance": fit.error_variance,
            "error_df": fit.error_df,
        }
        self._add("fits", fit, from_rows([row]))
        self.notes += fit.structure.notes
        if fit.lacks_error:
            self.notes.append(f"the residual variance of the {fit.kind} fit is zero, so its errors are unreliable")
        if fit.has_field and fit.at_boundary[fit.layout.residual + 1 :].any():
            self.notes.append("an AR1 correlation is at its bound, which suggests a trend: try trend or psanova")

    def _genotypes(self, predictions: Mapping[str, Predictions]) -> None:
        if not predictions:
            return
        self.tables["genotypes"].append(genotype_table(self.sample, predictions, self.settings.better))
        leader = leading(predictions)
        self.summary["ranked_by"] = NAMES[leader.fit.kind] if leader else None
        if random := predictions.get("random"):
            self.summary["heritability"] = heritability(random.fit)
            self.summary["heritability_cullis"] = random.cullis_heritability()
            if random.is_flat:
                self.notes.append("the genetic variance is zero, so the BLUPs do not separate the genotypes")
            if not random.fit.is_gaussian:
                link = random.fit.family.link_name
                self.notes.append(f"{HERITABILITY_NOTE} {link} scale, at this trial's mean")
        for each in predictions.values() if self.settings.output.covariance else ():
            if each.estimable.sum() <= limits.COVARIANCE_GENOTYPES:
                self._add("covariance", each.fit, covariance_table(each))
            else:
                self.notes.append(f"no covariance is written past {limits.COVARIANCE_GENOTYPES:,} genotypes")

    def _precision(self, predictions: Mapping[str, Predictions]) -> None:
        """From the fixed fit if there is one, since shrinkage makes BLUPs look close whatever the trial's quality."""
        fit = next((fit for fit in self._in_table_order() if not fit.lacks_error), self._in_table_order()[0])
        self.summary["link"] = fit.family.link_name
        if fit.lacks_error:
            return
        if fit.is_gaussian and self.summary["mean"] > 0:
            self.summary["cv_percent"] = 100 * np.sqrt(fit.error_variance) / self.summary["mean"]
        if fit.kind in predictions and (variance := predictions[fit.kind].difference_variance) > 0:
            self.summary["mean_sed"] = np.sqrt(variance)
            self.summary["lsd"] = fit.quantile(0.025) * np.sqrt(variance)
            if plain := self.fitter.without_surface(fit):
                self.summary["efficiency"] = Predictions(plain).difference_variance / variance

    def _diagnose(self, values: PlotValues) -> None:
        self.tables["outliers"] = [*self.fitter.removed, values.outliers(values.is_outlier, "flagged")]
        self.summary["n_outliers"] = sum(map(length, self.tables["outliers"]))
        self.summary["n_removed"] = sum(map(length, self.fitter.removed))
        self.summary["spatial_share"] = values.spatial_share
        self.summary["moran_i"] = moran(values.fit.sample.plots.positions, values.deviance_residuals)

    def _views(self, values: PlotValues, predictions: Predictions | None) -> Views | None:
        output, plots = self.settings.output, values.fit.sample.plots
        if output.figures == "none" and not output.trend_grid:
            return None
        raster = Raster(plots.positions, self.sample.extent, len(plots)) if self.sample.extent else None
        if output.trend_grid and raster and values.fit.structure.surface.terms:
            self._add("trend_grid", values.fit, trend_grid(values, raster))
        return None if output.figures == "none" else make_views(values, raster, predictions, output.figures == "all")
