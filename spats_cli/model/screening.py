"""Judges one trait of one trial before it is fitted: which plots count, and which terms the design can carry."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from spats_cli.common.arrays import Floats, Mask, level_ranges
from spats_cli.common.errors import FitError, SpatsError
from spats_cli.common.plots import Plots
from spats_cli.common.tables import NOT_SCORED
from spats_cli.model import auto
from spats_cli.model.carrying import carry_genotypes, carry_surface, carry_terms
from spats_cli.model.completeness import check_values, complete_plots, without_unrecorded_axes, without_unrecorded_terms
from spats_cli.model.duplicates import resolve_duplicates
from spats_cli.model.moving import uses_positions
from spats_cli.model.placement import field_extent, repair
from spats_cli.model.scales import TRANSFORMS
from spats_cli.spec.model import Model, Settings

FEWEST_PLOTS = 8
CONSTANT = 1e-12  # a range this small beside the values is rounding error


class NothingToFit(SpatsError):
    """The trait holds no information in this trial, so it is skipped."""


@dataclass(frozen=True)
class Sample:
    """The plots that enter the fit, none with a missing value, and the model that they can carry."""

    plots: Plots
    model: Model
    extent: Mapping[str, Floats]  # the field's distinct positions, on each axis that has more than one
    notes: tuple[str, ...]
    left_out: int
    auto_reason: str = ""  # why `spatial: auto` chose this model; empty if the spec named the type

    def take(self, plots: Mask) -> "Sample":
        return replace(self, plots=self.plots.take(plots))

    @property
    def weights(self) -> Floats:
        """Prior weights, which for a binomial trait include the totals."""
        weights = np.ones(len(self.plots))
        for name in filter(None, (self.model.weights, self.model.totals)):
            weights = weights * self.plots.numbers[name]
        return weights

    @property
    def observed(self) -> Floats:
        """The trait, as a proportion if there are totals."""
        return self.plots.response / (self.plots.numbers[self.model.totals] if self.model.totals else 1.0)

    @property
    def response(self) -> Floats:
        """What is modelled: the trait, after its transform if it has one."""
        return TRANSFORMS[self.model.transform].forward(self.observed) if self.model.transform else self.observed

    @property
    def offset(self) -> Floats:
        return self.plots.numbers[self.model.offset] if self.model.offset else np.zeros(len(self.plots))


def screen(plots: Plots, settings: Settings, replicated_elsewhere: bool = False) -> Sample:
    """In a series, other trials or relatives replicate a genotype, so one plot of each is enough."""
    if plots.fault:
        raise FitError(plots.fault)
    if not plots.is_scored.any():
        raise NothingToFit(NOT_SCORED)
    notes = list(plots.notes)
    plots, model = _placed(plots, settings, notes)
    model = without_unrecorded_terms(plots, model, notes)
    extent = field_extent(plots, notes)
    plots, left_out = _usable(plots, model, settings, notes)
    extent = {axis: distinct for axis, distinct in extent.items() if _differ(plots.positions[axis])}

    is_unreplicated = replicated_elsewhere and plots.genotype and len(plots.genotype.levels) == len(plots)
    model = model if is_unreplicated else carry_genotypes(plots, model, notes)
    model = carry_surface(plots, carry_terms(plots, model, notes), extent, notes)
    model, auto_reason = auto.resolve(plots, model, extent)
    sample = Sample(plots, model, extent, tuple(notes), left_out, auto_reason)
    if np.ptp(sample.response) <= CONSTANT * abs(sample.response[0]):
        raise NothingToFit(f"the trait is constant: every plot has {sample.response[0]:g}")
    if not is_unreplicated and _lacks_error(plots, model):
        raise NothingToFit("each genotype has the same value in all its plots, so there is no error to model")
    return sample


def _placed(plots: Plots, settings: Settings, notes: list[str]) -> tuple[Plots, Model]:
    if settings.positions == "repair" and uses_positions(settings.model):
        return repair(plots, settings.model, settings.duplicates, notes)
    return without_unrecorded_axes(plots), settings.model


def _usable(plots: Plots, model: Model, settings: Settings, notes: list[str]) -> tuple[Plots, int]:
    """The plots for the fit, and how many scored ones are left out."""
    as_given = settings.positions == "as_given"
    complete = complete_plots(plots, model, as_given, notes)
    left_out = int(plots.is_scored.sum() - complete.sum())
    plots = plots.take(complete)
    check_values(plots, model)
    if as_given or settings.duplicates:
        plots = resolve_duplicates(plots, model, settings.duplicates or "fail", notes)
    if len(plots) < FEWEST_PLOTS:
        few = f"too few plots: {len(plots)} can be used, and a fit needs {FEWEST_PLOTS}"
        raise FitError("; ".join([few, *notes])) if left_out else NothingToFit(few)
    return plots, left_out


def _differ(positions: Floats) -> bool:
    return len(np.unique(positions[~np.isnan(positions)])) > 1


def _lacks_error(plots: Plots, model: Model) -> bool:
    if model.genotype == "none" or not plots.genotype or model.family != "gaussian":
        return False
    least, greatest = level_ranges(plots.genotype.codes, plots.response, plots.response, len(plots.genotype.levels))
    return bool((least == greatest).all())
