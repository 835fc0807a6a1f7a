"""Moran's I and the sample variogram. Pairs are found lag by lag in a sorted list of cells, so gaps cost nothing."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from spats_cli.common.arrays import Floats, Ints, level_means
from spats_cli.model.geometry import is_placed, lattice
from spats_cli.spec.model import AXES

LONGEST_LAG = 20  # plots; a variogram is read at short lags
FEWEST_PAIRS = 10  # fewer give a semivariance that is mostly noise


@dataclass(frozen=True)
class _Cells:
    """Values on the lattice of plots. Plots that share a cell are averaged."""

    spans: tuple[int, int]  # the greatest lag on each axis
    stride: int  # of a row in `keys`, so wide that no lag reaches into the next row
    keys: Ints
    values: Floats

    @classmethod
    def of(cls, positions: Mapping[str, Floats], values: Floats) -> Self:
        placed = is_placed(positions, len(values)) & ~np.isnan(values)
        rows, cols = (lattice(positions.get(axis, np.zeros(len(values)))[placed]) for axis in AXES)
        stride = int(cols.max()) + LONGEST_LAG + 1
        keys, cell = np.unique(rows * stride + cols, return_inverse=True)
        return cls((int(rows.max()), int(cols.max())), stride, keys, level_means(cell, values[placed], len(keys)))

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
    if not positions or not is_placed(positions, len(residuals)).any():
        return np.nan
    cells = _Cells.of(positions, residuals)
    if 2 * len(cells.keys) <= is_placed(positions, len(residuals)).sum():
        return np.nan
    first, second = cells.pairs((0, 1), (1, 0)) - cells.values.mean()
    return float((first * second).mean() / cells.values.var()) if first.size and cells.values.var() else np.nan


def variogram(positions: Mapping[str, Floats], residuals: Floats) -> Floats:
    """Half the mean squared difference, by row lag and column lag, out to two thirds of the field."""
    cells = _Cells.of(positions, residuals)
    semivariance = np.full([min(-(-2 * span // 3), LONGEST_LAG) + 1 for span in cells.spans], np.nan)
    for rows, cols in np.ndindex(semivariance.shape):
        first, second = cells.pairs((rows, cols), *([(rows, -cols)] if rows and cols else []))
        if len(first) >= FEWEST_PAIRS:
            semivariance[rows, cols] = ((first - second) ** 2).mean() / 2
    return semivariance
