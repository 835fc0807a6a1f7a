"""Coordinates that restart in each replicate. How the replicates really lie is unknown, so they are set apart."""

from dataclasses import replace

import numpy as np

from spats_cli.common.arrays import Mask, level_ranges
from spats_cli.common.plots import Labels, Plots
from spats_cli.model.geometry import groups, is_shared, plot_step
from spats_cli.model.moving import axes_in, moved
from spats_cli.spec.model import AXES, Model

FEWEST_CLASHES = 0.1  # of the plots; fewer are slips
MOST_UNEXPLAINED = 0.2  # of the clashes, that may remain within the replicates
SMALLEST_PART = 4  # plots
GAP = 3  # empty rows between replicates, so that the edge of one says little about the next


def _partitions(plots: Plots) -> dict[str, Labels]:
    """Replicates and blocks, then the model's other factors."""
    found = dict(plots.blocks)
    if len(found) == 2:
        found["replicate:block"] = found["replicate"].crossed(found["block"])
    others = {term: labels for term, labels in plots.factors.items() if not axes_in(term) and term not in found}
    return found | dict(sorted(others.items(), key=lambda item: len(item[1].levels)))


def restarting_factor(plots: Plots, counts: Mask) -> tuple[str, Labels] | None:
    """The first factor within whose levels the plots that count have positions of their own."""
    cell = groups(*(at[counts] for at in plots.positions.values()))
    clashes = is_shared(cell).sum()
    if clashes <= FEWEST_CLASHES * len(cell):
        return None
    # The subplots of one genotype's plot share its position, and their treatment is no part of the field.
    are_subplots = plots.genotype and groups(cell, plots.genotype.codes[counts]).max() == cell.max()
    for name, labels in _partitions(plots).items():
        is_possible = set(name.split(":")) <= set(plots.blocks) or not are_subplots
        is_coarse = len(labels.take(counts).levels) * SMALLEST_PART <= len(cell)
        remaining = is_shared(groups(cell, labels.codes[counts])).sum()
        if is_possible and is_coarse and remaining <= MOST_UNEXPLAINED * clashes:
            return name, labels
    return None


def set_apart(plots: Plots, parts: Labels) -> tuple[Plots, str]:
    """The parts one after another, across their short side, and the name of that axis."""
    parts = parts.sorted()
    known = (parts.codes >= 0) & ~np.isnan(plots.positions["row"] + plots.positions["col"])
    codes = parts.codes[known]
    axis = min(AXES, key=lambda name: groups(codes, plots.positions[name][known]).max())
    at = plots.positions[axis][known]
    low, high = level_ranges(codes, at, at, len(parts.levels))
    lengths = np.where(high >= low, high - low + (GAP + 1) * plot_step(np.unique(at)), 0.0)
    starts = at.min() + np.cumsum(lengths) - lengths
    shifted = np.full(len(plots), np.nan)
    shifted[known] = at - low[codes] + starts[codes]
    plots = moved(plots, {axis: shifted})
    # Column 3 of one replicate need not be in line with column 3 of another.
    other = "col" if axis == "row" else "row"
    nested = {other: parts.crossed(plots.factors[other])} if other in plots.factors else {}
    return replace(plots, factors={**plots.factors, **nested}), axis


def with_own_levels(plots: Plots, model: Model, name: str, parts: Labels) -> tuple[Plots, Model]:
    """The surface cannot be trusted to step from one part to the next, so the model needs a term for them."""
    for term in model.treatments + model.fixed + model.random:
        labels = plots.factors.get(term)
        if labels and len(labels.levels) == len(labels.crossed(parts).levels) == len(parts.levels):
            return plots, model
    plots = replace(plots, factors={**plots.factors, name: parts})
    return plots, model.model_copy(update={"random": [*model.random, name]})
