"""Plots that share a position, under the spec's rule for them."""

from dataclasses import replace

import numpy as np

from spats_cli.common.arrays import Ints, Mask, level_means
from spats_cli.common.errors import FitError
from spats_cli.common.plots import Labels, Plots
from spats_cli.model.geometry import groups, is_shared
from spats_cli.model.moving import uses_positions
from spats_cli.spec.model import AXES, Model


def resolve_duplicates(plots: Plots, model: Model, rule: str, notes: list[str]) -> Plots:
    """Applies the spec's `duplicates`: fail, keep or average."""
    if len(plots.positions) < 2 or not len(plots) or not (uses_positions(model) or rule == "average"):
        return plots
    cell = groups(*plots.positions.values())
    shared = is_shared(cell)
    if not shared.any():
        return plots
    if rule == "fail":
        first = np.flatnonzero(cell == cell[shared.argmax()])
        row, col = (plots.positions[axis][first[0]] for axis in AXES)
        raise FitError(
            f"{plots.where(first)}: duplicate position, row {row:g} and col {col:g}; {shared.sum()} plots share "
            f"positions in all. {_likely_cause(plots, cell, shared)}. Or set 'duplicates' to keep or average"
        )
    if model.spatial.lacks_nugget and rule == "keep":
        raise FitError(f"{plots.where(shared)}: plots that share a position need a nugget. Set nugget: true")
    if rule == "keep":
        notes.append(f"{shared.sum()} plots share their position with another, and were kept")
        return plots
    # Only records of one genotype are averaged: a mean over two would belong to neither.
    means = averaged(plots, groups(cell, plots.genotype.codes) if plots.genotype else cell)
    notes.append(f"records with one position and genotype were averaged, which leaves {len(means)} of {len(plots)}")
    if len(means) > cell.max() + 1:
        notes.append("different genotypes share a position, and were kept apart")
    return means


def averaged(plots: Plots, group: Ints) -> Plots:
    """One plot for each group of records, in the place of its first."""
    first = np.unique(group, return_index=True)[1]
    numbers = {name: level_means(group, values, len(first)) for name, values in plots.numbers.items()}
    means = replace(plots.take(first), response=level_means(group, plots.response, len(first)), numbers=numbers)
    return means.take(np.argsort(first))


def _likely_cause(plots: Plots, cell: Ints, shared: Mask) -> str:
    def separates(labels: Labels) -> bool:
        return len(np.unique(cell * (len(plots) + 1) + labels.codes)) >= len(cell) - shared.sum() / 10

    if shared.mean() < 0.2:
        return "A coordinate is probably mistyped, or a plot was entered twice: correct it"
    for name, labels in {**plots.blocks, **plots.factors}.items():
        if name not in AXES and len(labels.levels) < len(plots) / 4 and separates(labels):
            return f"The coordinates seem to restart in each '{name}': number them across the whole field"
    return (
        "The coordinates may restart in each replicate, or the file holds several trials: "
        "number them across the whole field, or name columns.trial"
    )
