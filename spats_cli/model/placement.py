"""Where the plots lie in the field. `positions: repair` mends coordinates that cannot all be right, and says how."""

from dataclasses import replace

import numpy as np

from spats_cli.common.arrays import Floats, Ints, Mask
from spats_cli.common.plots import Plots
from spats_cli.common.text import counted, listing
from spats_cli.model import restarts, snapping
from spats_cli.model.duplicates import averaged
from spats_cli.model.geometry import groups, is_placed, is_shared, strays
from spats_cli.model.moving import axes_in, moved, unplaced, with_unknown_levels
from spats_cli.spec.model import AXES, Model

FEWEST_PLACED = 0.25  # of the scored plots; a surface needs more than this
FEWEST_SOUND = 0.5  # of the positions that are given; with no more, the rest cannot be trusted either
FEWEST_TO_SNAP = 8  # plots
FULLEST_CELLS = 3  # plots in a square cell; more means that they lie along a line, as when both axes are plot numbers
NOT_USED = "too few plots have a position of their own, so the coordinates were not used and there is no surface"
STILL_COUNT = "such plots count for their genotypes, but not for the surface"


def field_extent(plots: Plots, notes: list[str]) -> dict[str, Floats]:
    extent = {}
    for axis, positions in plots.positions.items():
        known = positions[~np.isnan(positions)]
        extent[axis] = np.unique(known)
        if far := _far_outside(plots, axis):
            notes.append(f"{far[1]}: correct it if it is mistyped")
    return extent


def repair(plots: Plots, model: Model, duplicates: str | None, notes: list[str]) -> tuple[Plots, Model]:
    """No scored plot is lost. A `duplicates` rule that the spec gives is left to deal with shared positions."""
    plots = _without_empty_axes(plots)
    if not plots.positions:
        return plots, model
    found: list[str] = []
    if (missing := plots.is_scored & ~_is_placed(plots)).any():
        found.append(f"no position is given for {_named(plots, missing)}")
    mended, mended_model, done = _unplace_strays(plots, found), model, list[str]()
    if len(plots.positions) == 2:
        mended, mended_model = _mend_grid(mended, model, duplicates, done, found)
    if _placed_share(mended) <= max(FEWEST_PLACED, FEWEST_SOUND * _placed_share(plots)):
        notes += [*found, NOT_USED]
        return _without_coordinates(plots, model)
    notes += done + [f"{fault}: {STILL_COUNT}" for fault in found]
    return with_unknown_levels(mended, mended_model), mended_model


def _is_placed(plots: Plots) -> Mask:
    return is_placed(plots.positions, len(plots))


def _placed_share(plots: Plots) -> float:
    return float(_is_placed(plots)[plots.is_scored].mean())


def _named(plots: Plots, which: Mask) -> str:
    return f"{counted(int(which.sum()), 'plot')} ({plots.where(which)})"


def _without_empty_axes(plots: Plots) -> Plots:
    """A trial with rows and hardly any columns still has a trend along its rows."""
    known = {axis: (~np.isnan(at[plots.is_scored])).mean() for axis, at in plots.positions.items()}
    kept = [axis for axis in known if known[axis] > FEWEST_SOUND * max(known.values())]
    return replace(plots, positions={axis: plots.positions[axis] for axis in kept})


def _without_coordinates(plots: Plots, model: Model) -> tuple[Plots, Model]:
    terms = {key: [t for t in getattr(model, key) if not axes_in(t)] for key in ("fixed", "random", "covariates")}
    return replace(plots, positions={}), model.model_copy(update=terms)


def _far_outside(plots: Plots, axis: str) -> tuple[Mask, str] | None:
    """The plots whose position on this axis is probably mistyped, and a sentence about them."""
    positions = plots.positions[axis]
    if not (far := strays(positions[~np.isnan(positions)])).size:
        return None
    which = np.isin(positions, far)
    return which, f"{axis} {listing([f'{value:g}' for value in far])} ({plots.where(which)}) lies far outside the field"


def _unplace_strays(plots: Plots, found: list[str]) -> Plots:
    """One far position would squeeze the real field into a corner of the surface."""
    for axis in plots.positions:
        if far := _far_outside(plots, axis):
            plots = unplaced(plots, far[0])
            found.append(far[1])
    return plots


def _mend_grid(
    plots: Plots, model: Model, duplicates: str | None, done: list[str], found: list[str]
) -> tuple[Plots, Model]:
    """`done` gets what was mended, and `found` what cost plots their place."""
    is_scattered = False
    if len(np.unique(_points(plots), axis=0)) >= FEWEST_TO_SNAP:
        plots = _snap(plots, done)
        is_scattered = not snapping.is_grid(_points(plots))
    if not duplicates:
        plots, model = _separate_replicates(plots, model, done)
        plots = _average_repeats(_unplace_clashes(plots, model, found), model, done)
    # On a made-up grid some plots share a cell, which the spec must allow.
    if is_scattered and duplicates in (None, "keep") and not model.spatial.lacks_nugget:
        plots = _coarsen(plots, done, found)
    return plots, model


def _points(plots: Plots) -> Floats:
    """The row and column of each placed plot."""
    return np.column_stack([plots.positions[axis] for axis in AXES])[_is_placed(plots)]


def _on_grid(plots: Plots, points: Floats, how: str, done: list[str]) -> Plots:
    rows, cols = (len(np.unique(at)) for at in points.T)
    done.append(f"{how} of {counted(rows, 'row')} and {counted(cols, 'column')}")
    positions = np.full((2, len(plots)), np.nan)
    positions[:, _is_placed(plots)] = points.T
    return moved(plots, dict(zip(AXES, positions, strict=True)))


def _snap(plots: Plots, done: list[str]) -> Plots:
    """Surveyed positions on their grid, if they have one."""
    given, first, index = np.unique(_points(plots), axis=0, return_index=True, return_inverse=True)
    genotype = plots.genotype
    owners = genotype.codes[_is_placed(plots)][first] if genotype and len(genotype.levels) > 1 else first
    points, how = snapping.snapped(given, owners), "surveyed positions were snapped to a grid"
    if (numbered := snapping.turned(given, owners, rival=points)) is not None:
        points, how = numbered, "surveyed positions lie at an angle to their axes, and were numbered on a grid"
    if np.array_equal(points, given) or not snapping.is_grid(points):
        return plots
    return _on_grid(plots, points[index.ravel()], how, done)


def _coarsen(plots: Plots, done: list[str], found: list[str]) -> Plots:
    """A spline for every distinct coordinate would be slow, and would leave no residual."""
    if len(given := _points(plots)) < FEWEST_TO_SNAP:
        return plots
    points = snapping.coarsened(given)
    if len(points) <= FULLEST_CELLS * len(np.unique(points, axis=0)):
        return _on_grid(plots, points, "the positions lie on no grid, so were put on one", done)
    found.append("the positions do not cover a field: check that they are rows and columns")
    return unplaced(plots, _is_placed(plots))


def _separate_replicates(plots: Plots, model: Model, done: list[str]) -> tuple[Plots, Model]:
    if not (factor := restarts.restarting_factor(plots, plots.is_scored & _is_placed(plots))):
        return plots, model
    name, parts = factor
    cell = _cells(plots)
    example = plots.where(cell == cell[is_shared(cell).argmax()])
    plots, axis = restarts.set_apart(plots, parts)
    done.append(
        f"the coordinates restart in each {name} (as at {example}), so each has its own part of the surface, "
        f"with '{axis}' renumbered to set them apart"
    )
    return restarts.with_own_levels(plots, model, name, parts)


def _cells(plots: Plots) -> Ints:
    """Plots that share a position share a number. One that is not scored is in nobody's way."""
    return groups(*(np.where(plots.is_scored, at, np.nan) for at in plots.positions.values()))


def _unplace_clashes(plots: Plots, model: Model, found: list[str]) -> Plots:
    """Nothing tells which of two plots is in the wrong place, so both lose it. Records of one plot keep theirs."""
    cell = _cells(plots)
    if not (clashes := is_shared(cell)).any():
        return plots
    if plots.genotype and not model.spatial.lacks_nugget:
        plot = groups(cell, plots.genotype.codes, *(labels.codes for labels in plots.blocks.values()))
        clashes = np.bincount(cell)[cell] > np.bincount(plot)[plot]
    if not clashes.any():
        return plots
    may_restart = clashes.mean() > FEWEST_SOUND and not plots.blocks
    hint = " (if they restart in each replicate, name columns.replicate)" * int(may_restart)
    found.append(f"{_named(plots, clashes)} share a position with another{hint}")
    # Unscored plots go too, lest a placeholder such as 999 stretch the field.
    position = groups(*plots.positions.values())
    return unplaced(plots, np.isin(position, position[clashes]))


def _average_repeats(plots: Plots, model: Model, done: list[str]) -> Plots:
    """A plot that was entered twice, or sampled twice, is still one plot."""
    record = groups(_cells(plots), *(labels.codes for labels in plots.factors.values()))
    if not (repeats := is_shared(record)).any():
        return plots
    said = f"{counted(int(repeats.sum()), 'record')} ({plots.where(repeats)}) repeat a position and its genotype"
    if model.family != "gaussian":
        done.append(f"{said}, and were kept, as a mean of counts is no count")
        return plots
    done.append(f"{said}, and were averaged")
    return averaged(plots, record)
