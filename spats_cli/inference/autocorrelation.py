"""Moran's I and the sample variogram. Pairs are found lag by lag in a sorted list of cells, so gaps cost nothing."""

from collections.abc import Mapping

import numpy as np

from spats_cli.common.arrays import Floats, level_means
from spats_cli.model.geometry import is_placed, lattice
from spats_cli.spec.model import AXES

LONGEST_LAG = 20
FEWEST_PAIRS = 10


class _Cells:
    """Values on the lattice of plots. Plots that share a cell are averaged."""

    def __init__(self, positions: Mapping[str, Floats], values: Floats) -> None:
        placed = ~np.isnan(sum(positions.values(), values))
        rows, cols = (lattice(positions.get(axis, 0 * values)[placed]) for axis in AXES)
        self.spans = int(rows.max()), int(cols.max())
        self.stride = self.spans[1] + LONGEST_LAG + 1
        self.keys, cell = np.unique(rows * self.stride + cols, return_inverse=True)
        self.values = level_means(cell, values[placed], len(self.keys))

    def pairs(self, *lags: tuple[int, int]) -> Floats:
        """Two rows: the values at each end of every pair at these (row, col) lags."""
        found = []
        for rows, cols in lags:
            wanted = self.keys + rows * self.stride + cols
            other = np.minimum(np.searchsorted(self.keys, wanted), len(wanted) - 1)
            hit = self.keys[other] == wanted
            found.append([self.values[hit], self.values[other[hit]]])
        return np.hstack(found)


def moran(positions: Mapping[str, Floats], residuals: Floats) -> float:
    """With weight 1 for plots that share an edge, which is not known if most plots share their position."""
    if not positions:
        return np.nan
    cells = _Cells(positions, residuals)
    if 2 * len(cells.keys) <= is_placed(positions, len(residuals)).sum():
        return np.nan
    first, second = cells.pairs((0, 1), (1, 0)) - cells.values.mean()
    return float((first * second).mean() / cells.values.var()) if first.size and cells.values.var() else np.nan


def variogram(positions: Mapping[str, Floats], residuals: Floats) -> Floats:
    """Half the mean squared difference, by row lag and column lag, out to two thirds of the field."""
    cells = _Cells(positions, residuals)
    semivariance = np.full([min(-(-2 * span // 3), LONGEST_LAG) + 1 for span in cells.spans], np.nan)
    for rows, cols in np.ndindex(semivariance.shape):
        first, second = cells.pairs((rows, cols), *([(rows, -cols)] if rows and cols else []))
        if len(first) >= FEWEST_PAIRS:
            semivariance[rows, cols] = ((first - second) ** 2).mean() / 2
    return semivariance
