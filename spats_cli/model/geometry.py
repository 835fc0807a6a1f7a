"""Plot positions as steps on a lattice, whatever their units."""

from collections.abc import Mapping

import numpy as np

from spats_cli.common.arrays import Floats, Ints, Mask

JITTER = 4  # a gap this many times below the median gap is scatter in the coordinates
LONGEST_LAG = 1e6  # steps; it keeps a mistyped coordinate within whole numbers
OUTER_SHARE = 10  # the field's middle is what is left without one in so many plots at each end
STRAY_WIDTHS, STRAY_STEPS = 4, 10  # a position is far outside past so many widths of that middle, and so many steps


def plot_step(distinct: Floats) -> float:
    """The distance between neighbouring plots: the least gap that is not just jitter in the coordinates."""
    gaps = np.diff(distinct)
    return float(gaps[gaps >= np.sort(gaps)[(len(gaps) - 1) // 2] / JITTER].min()) if gaps.size else 1.0


def lags(distinct: Floats) -> Ints:
    """The number of steps from each distinct position to the next."""
    return np.clip(np.round(np.diff(distinct) / plot_step(distinct) + 1e-9), 1, LONGEST_LAG).astype(np.intp)


def lattice(positions: Floats) -> Ints:
    """Each plot's number of steps from the first position."""
    distinct, index = np.unique(positions, return_inverse=True)
    return np.concatenate([[0], np.cumsum(lags(distinct))])[index]


def strays(positions: Floats) -> Floats:
    """Distinct positions so far from the rest of the field that they are probably mistyped."""
    distinct, counts = np.unique(positions, return_counts=True)
    if len(distinct) < 3:
        return distinct[:0]
    outer = len(positions) // OUTER_SHARE
    low, high = np.repeat(distinct, counts)[[outer, -1 - outer]]
    reach = STRAY_WIDTHS * (high - low) + STRAY_STEPS * plot_step(distinct)
    return distinct[(distinct < low - reach) | (distinct > high + reach)]


def groups(*columns: Floats | Ints) -> Ints:
    """A number from 0 for each combination of values. A plot with a NaN is alone in its group."""
    group = np.zeros(len(columns[0]), dtype=np.intp)
    for column in columns:
        codes = np.unique(column, return_inverse=True, equal_nan=False)[1]
        group = np.unique(group * len(column) + codes, return_inverse=True)[1]
    return group


def is_shared(group: Ints) -> Mask:
    """For each plot, whether another is in its group."""
    return np.bincount(group)[group] > 1


def is_placed(positions: Mapping[str, Floats], n: int) -> Mask:
    """For each plot, whether it has a position on every axis."""
    return ~np.isnan(sum(positions.values(), np.zeros(n)))
