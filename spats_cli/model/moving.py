"""Gives plots new positions, and keeps the factors and covariates that are made of positions in step."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from spats_cli.common.arrays import Floats, Mask
from spats_cli.common.plots import Labels, Plots
from spats_cli.model.geometry import is_placed
from spats_cli.spec.model import AXES, Model

UNKNOWN = "(unknown)"  # the row or column of the plots without a position


def _parts(term: str) -> list[str]:
    return [part.strip() for part in term.split(":")]


def axes_in(term: str) -> set[str]:
    """The axes that a term such as `row` or `replicate:col` is made of."""
    return set(_parts(term)) & set(AXES)


def uses_positions(model: Model) -> bool:
    return model.spatial.type != "none" or bool(set(AXES) & set(model.fixed + model.random))


def _relabelled(term: str, labels: Labels, axes: Mapping[str, Labels]) -> Labels:
    """A level such as `2:17.03` with its axis's part replaced."""
    if term in axes:
        return axes[term]
    parts, names = _parts(term), {axis: new.text() for axis, new in axes.items()}
    levels = []
    for plot, level in enumerate(labels.text()):
        own = level.split(":")
        if len(own) == len(parts):
            own = [names[part][plot] if part in names else old for part, old in zip(parts, own, strict=True)]
        levels.append(":".join(own) if all(own) else "")
    return Labels.of_text(levels)


def moved(plots: Plots, positions: Mapping[str, Floats]) -> Plots:
    axes = {axis: Labels.of_numbers(at) for axis, at in positions.items()}
    factors = {
        term: _relabelled(term, labels, axes) if axes_in(term) & set(axes) else labels
        for term, labels in plots.factors.items()
    }
    numbers = {name: positions.get(name, values) for name, values in plots.numbers.items()}
    return replace(plots, positions={**plots.positions, **positions}, factors=factors, numbers=numbers)


def unplaced(plots: Plots, which: Mask) -> Plots:
    return moved(plots, {axis: np.where(which, np.nan, at) for axis, at in plots.positions.items()})


def with_unknown_levels(plots: Plots, model: Model) -> Plots:
    """Plots without a position get one more row, column and block, so that no term leaves them out."""
    lost = ~is_placed(plots.positions, len(plots))
    if not lost.any() or lost.all():
        return plots
    factors = dict(plots.factors)
    for term, labels in plots.factors.items():
        if (axes_in(term) or term in model.random) and (unknown := lost & (labels.codes < 0)).any():
            factors[term] = Labels(np.where(unknown, len(labels.levels), labels.codes), (*labels.levels, UNKNOWN))
    numbers = dict(plots.numbers)
    for axis in set(numbers) & set(plots.positions):
        numbers[axis] = np.where(np.isnan(numbers[axis]), np.nanmean(numbers[axis]), numbers[axis])
    positions = {axis: np.where(lost, np.nan, at) for axis, at in plots.positions.items()}
    return replace(plots, positions=positions, factors=factors, numbers=numbers)
