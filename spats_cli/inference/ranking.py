"""Ranks, and their correlation."""

import numpy as np

from spats_cli.common.arrays import Floats


def ranks(values: Floats, better: str) -> Floats:
    """1 for the best. Values that differ only by rounding share a rank."""
    known, result = ~np.isnan(values), np.full(len(values), np.nan)
    merits = values[known] * (1 if better == "lower" else -1)
    if merits.size:
        result[known] = np.searchsorted(np.sort(merits), merits - 1e-9 * np.ptp(merits)) + 1
    return result


def spearman(first: Floats, second: Floats) -> float:
    """The correlation of ranks, with ties sharing theirs."""
    known, ranks = ~np.isnan(first + second), []
    for values in (first[known], second[known]):
        ordered = np.sort(values)
        ranks.append(np.searchsorted(ordered, values) + np.searchsorted(ordered, values, side="right"))
    return float(np.corrcoef(ranks)[0, 1]) if known.any() and np.ptp(ranks, axis=1).all() else np.nan
