"""Where the plots lie in the field, and what to do when their coordinates cannot all be right."""

from dataclasses import replace

import numpy as np

from spats_cli.common.arrays import Floats, Ints, Mask, level_means
from spats_cli.common.errors import FitError
from spats_cli.common.plots import Labels, Plots
from spats_cli.common.text import listing
from spats_cli.model.geometry import strays
from spats_cli.spec.model import AXES, Model


def field_extent(plots: Plots, notes: list[str]) -> dict[str, Floats]:
    extent = {}
    for axis, positions in plots.positions.items():
        known = positions[~np.isnan(positions)]
        extent[axis] = np.unique(known)
        if (far := strays(known)).size:
            values, where = listing([f"{value:g}" for value in far]), plots.where(np.isin(positions, far))
            notes.append(f"{axis} {values} ({where}) lies far outside the field: correct it if it is mistyped")
    return extent


def resolve_duplicates(plots: Plots, model: Model, rule: str, notes: list[str]) -> Plots:
    uses_positions = model.spatial.type != "none" or set(AXES) & set(model.fixed + model.random)
    if len(plots.positions) < 2 or not len(plots) or not (uses_positions or rule == "average"):
        return plots
    rows, cols = (np.unique(plots.positions[axis], return_inverse=True, equal_nan=False)[1] for axis in AXES)
    _, cell, counts = np.unique(rows * len(plots) + cols, return_inverse=True, return_counts=True)
    shared = counts[cell] > 1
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
    key = cell * (len(plots) + 1) + (plots.genotype.codes if plots.genotype else 0)
    _, first, group = np.unique(key, return_index=True, return_inverse=True)
    notes.append(f"records with one position and genotype were averaged, which leaves {len(first)} of {len(plots)}")
    if len(first) > len(counts):
        notes.append("different genotypes share a position, and were kept apart")
    numbers = {name: level_means(group, values, len(first)) for name, values in plots.numbers.items()}
    averaged = replace(plots.take(first), response=level_means(group, plots.response, len(first)), numbers=numbers)
    return averaged.take(np.argsort(first))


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
