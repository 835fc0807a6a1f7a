"""Cuts a model down to the terms that a trial's plots can carry, and says what was dropped."""

from collections.abc import Mapping

from spats_cli.common.arrays import Floats
from spats_cli.common.plots import Plots
from spats_cli.common.text import counted
from spats_cli.model.factorial import repeated_terms
from spats_cli.model.placement import NOT_USED
from spats_cli.spec.model import AXES, Model

TERM_KEYS = ("treatments", "fixed", "random")
LITTLE_REPLICATION = 10  # plots beyond each genotype's first


def without_terms(model: Model, names: set[str]) -> Model:
    lists = {key: [term for term in getattr(model, key) if term not in names] for key in TERM_KEYS}
    return model.model_copy(update=lists) if names else model


def carry_genotypes(plots: Plots, model: Model, notes: list[str]) -> Model:
    if model.genotype == "none" or not plots.genotype:
        return model.model_copy(update={"genotype": "none"})
    repeats = len(plots) - len(plots.genotype.levels)
    if len(plots.genotype.levels) == 1:
        notes.append("there is only one genotype, so this was fitted as a uniformity trial")
    elif not repeats:
        notes.append(
            "no genotype is replicated, so genetic and plot variation cannot be told apart: alone, this trial gives "
            "no BLUEs, BLUPs or heritability, only spatially corrected values"
        )
    else:
        if repeats < LITTLE_REPLICATION:
            notes.append(
                f"only {counted(repeats, 'plot')} repeat a genotype, so errors and heritability are unreliable"
            )
        return model
    return model.model_copy(update={"genotype": "none"})


def carry_terms(plots: Plots, model: Model, notes: list[str]) -> Model:
    dropped = set()
    for term in model.terms:
        labels = plots.factors[term]
        if len(labels.levels) == 1:
            dropped.add(term)
            if term not in AXES:
                notes.append(f"'{term}' has only one level with data, so it was dropped")
        elif len(labels.levels) == len(plots) and (model.family == "gaussian" or model.overdispersion or term in AXES):
            dropped.add(term)
            notes.append(f"'{term}' has one plot in each level, like the residual, so it was dropped")
    model = without_terms(model, dropped)
    repeated = repeated_terms(plots, model)
    notes += [f"'{term}' comes with model.treatments, so it need not be named" for term in repeated]
    return without_terms(model, set(repeated))


def carry_surface(plots: Plots, model: Model, extent: Mapping[str, Floats], notes: list[str]) -> Model:
    if model.spatial.type == "none" or len(extent) == 2:
        return model
    if extent:
        notes.append(f"the plots differ in {next(iter(extent))} only, so the spatial model is one-dimensional")
        return model
    if NOT_USED not in notes:
        notes.append("the plots have no coordinates, so there is no spatial correction")
    if model.spatial.type == "auto":
        return model
    return model.model_copy(update={"spatial": model.spatial.model_copy(update={"type": "none"})})
