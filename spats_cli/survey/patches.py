"""How groups of plots lie in the field."""

import numpy as np

from spats_cli.common.arrays import Ints, level_ranges
from spats_cli.survey.groups import Groups


def grid_fill(row: Groups, col: Groups, fields: Groups) -> float:
    """The share of the places on each field's grid that hold a plot."""
    places = fields.levels_in_each(row) @ fields.levels_in_each(col)
    return fields.by(row, col).count / max(int(places), 1)


def lie_together(groups: Groups, within: Groups, axes: list[Ints]) -> bool:
    """Whether each group is one patch of its part of the field. `axes` hold each plot's rank along them."""
    patches = within.by(groups)
    if patches.mean_size < 1.5 or patches.count < 1.5 * within.count or not axes:
        return False
    return _fill_their_boxes(patches, axes) or _seldom_border(patches, within, axes)


def _fill_their_boxes(patches: Groups, axes: list[Ints]) -> bool:
    area = np.ones(patches.count)
    for ranks in axes:
        least, greatest = level_ranges(patches.codes, ranks, ranks, patches.count)
        area *= greatest - least + 1
    places = patches.by(*map(Groups.of, axes))
    held = np.bincount(places.one_value(patches))
    return bool((held > 0.75 * area).mean() >= 0.85)


def _seldom_border(patches: Groups, within: Groups, axes: list[Ints]) -> bool:
    """For patches that wrap round the end of a row: along some axis, few neighbours lie in different patches."""
    for number, along in enumerate(axes):
        line = within.by(*(Groups.of(other) for other in axes[:number] + axes[number + 1 :]))
        order = np.lexsort((along, line.codes))
        neighbours = (np.diff(line.codes[order]) == 0) & (np.diff(along[order]) > 0)
        borders = np.count_nonzero(neighbours & (np.diff(patches.codes[order]) != 0))
        # Patches that follow one another have one border fewer than there are patches.
        is_chain = borders <= patches.count - within.count
        if is_chain and neighbours.sum() >= 0.7 * len(along) and patches.mean_size >= 4:
            return True
    return False
