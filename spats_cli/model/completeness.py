"""Missing and impossible values: which columns and plots are left out, and which values stop the fit."""

from dataclasses import replace

import numpy as np

from spats_cli.common.arrays import Floats, Mask
from spats_cli.common.errors import FitError
from spats_cli.common.plots import Plots
from spats_cli.common.text import counted, listing
from spats_cli.model.carrying import without_terms
from spats_cli.model.geometry import is_placed
from spats_cli.model.scales import TRANSFORMS
from spats_cli.spec.model import AXES, Model

WHOLE = 1e-8  # a count this near to a whole number is one


def _is_recorded(known: Mask, plots: Plots) -> bool:
    """A column that most of the trial lacks is dropped, as otherwise most of its plots would be."""
    return bool(known[plots.is_scored].mean() > 0.5)


def without_unrecorded_axes(plots: Plots) -> Plots:
    positions = {axis: at for axis, at in plots.positions.items() if _is_recorded(~np.isnan(at), plots)}
    return replace(plots, positions=positions)


def without_unrecorded_terms(plots: Plots, model: Model, notes: list[str]) -> Model:
    recorded = {term for term, labels in plots.factors.items() if _is_recorded(labels.codes >= 0, plots)}
    absent = [term for term in model.terms if term not in recorded]
    notes += [f"'{term}' is not recorded for most plots, so it was dropped" for term in absent if term not in AXES]
    empty = [name for name in model.covariates if np.isnan(plots.numbers[name][plots.is_scored]).all()]
    notes += [f"the covariate '{name}' is not recorded, so it was dropped" for name in empty]
    if empty:
        model = model.model_copy(update={"covariates": [name for name in model.covariates if name not in empty]})
    # With a surface, its own note tells of the axes. Without one, only terms that the spec names are missed.
    axes, is_named = sorted(set(absent) & set(AXES)), "random" in model.model_fields_set
    if axes and is_named and model.spatial.type == "none" and len(plots.positions) < 2:
        notes.append(f"there are no {' or '.join(axes)} positions, so that term was dropped")
    return without_terms(model, set(absent))


def _gaps(plots: Plots, model: Model, needs_position: bool) -> list[tuple[str, Mask]]:
    """Each thing that the model needs of a plot, and the plots that lack it."""
    gaps: list[tuple[str, Mask]] = []
    if needs_position and model.spatial.type != "none":
        gaps.append(("coordinates", ~is_placed(plots.positions, len(plots))))
    if model.genotype != "none" and plots.genotype:
        gaps.append(("a genotype", plots.genotype.codes < 0))
    gaps += [(f"'{term}'", plots.factors[term].codes < 0) for term in model.terms]
    for name in filter(None, (*model.covariates, model.offset)):
        gaps.append((f"'{name}'", np.isnan(plots.numbers[name])))
    for name in filter(None, (model.weights, model.totals)):
        no_trials = (plots.numbers[name] == 0) & ((plots.response == 0) | (name == model.weights))
        gaps.append((f"'{name}' above zero", np.isnan(plots.numbers[name]) | no_trials))
    return gaps


def complete_plots(plots: Plots, model: Model, needs_position: bool, notes: list[str]) -> Mask:
    """The scored plots that have all that the model needs."""
    complete = plots.is_scored
    for what, missing in _gaps(plots, model, needs_position):
        if count := int((missing & complete).sum()):
            notes.append(f"left out {counted(count, 'plot')} without {what}")
        complete &= ~missing
    return complete


def check_values(plots: Plots, model: Model) -> None:
    def refuse(bad: Mask, column: str, values: Floats, problem: str) -> None:
        if bad.any():
            shown = listing([f"{value:g}" for value in values[bad]])
            raise FitError(f"{plots.where(bad)}, column '{column}': {shown}: {problem}")

    response = plots.response
    if model.weights:
        weights = plots.numbers[model.weights]
        refuse(weights < 0, model.weights, weights, "a weight cannot be negative. Correct it")
    if model.transform:
        transform = TRANSFORMS[model.transform]
        refuse(~transform.allows(response), plots.trait, response, transform.refusal)
    if model.family != "gaussian":
        refuse(
            response < 0, plots.trait, response, "a count cannot be negative. Correct it, or add it to input.missing"
        )
        if not model.overdispersion:
            remedy = "a count must be whole. Correct it, or set model.overdispersion: true for a rate or proportion"
            refuse(np.abs(response - np.round(response)) > WHOLE, plots.trait, response, remedy)
    if model.totals:
        too_many = response > plots.numbers[model.totals]
        refuse(too_many, plots.trait, response, f"this is more than the total in '{model.totals}'. Correct one of them")
    elif model.family == "binomial":
        refuse(response > 1, plots.trait, response, "this is more than 1. Name the column of totals in model.totals")
