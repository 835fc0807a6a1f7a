"""Kenward and Roger's adjustment of many estimates: exact for few, and otherwise carried over from a sample of them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spats_cli.common.arrays import Floats, Ints, Mask, level_means
from spats_cli.inference.fitted_model import Fit
from spats_cli.inference.kenward_roger import Spread

# The exact form solves the equations once for each estimate and variance. This limits those times the coefficients.
EXACT_ENTRIES = 200_000
SAMPLED = 24
FEWEST_SETS = 3


def exactly_adjusted(fit: Fit, kinds: Ints, each: int = 1) -> Ints:
    """All of some estimates, or a sample that runs evenly through their kinds. They come in sets of `each`."""
    if len(kinds) * len(fit.layout.names) * fit.layout.size <= EXACT_ENTRIES:
        return np.arange(len(kinds))
    sets = np.argsort(kinds.reshape(-1, each).min(axis=1), kind="stable")
    wanted = min(len(sets), max(SAMPLED // each, FEWEST_SETS))
    chosen = np.sort(sets[np.linspace(0, len(sets) - 1, wanted).round().astype(np.intp)])
    return (chosen[:, None] * each + np.arange(each)).ravel()


@dataclass(frozen=True)
class Adjustment:
    """Estimates of one kind, such as genotypes with as many plots, are taken to be adjusted alike.

    From a sample, 2Λ is taken as diag(own) + shared·11'.
    """

    spread: Spread  # of the sampled estimates
    sampled: Ints
    kinds: Ints
    is_exact: bool

    def _carried_over(self, values: Floats) -> Floats:
        """From the sampled estimates to all."""
        if self.is_exact:
            carried = np.zeros(len(self.kinds))
            carried[self.sampled] = values
            return carried
        seen, codes = np.unique(self.kinds[self.sampled], return_inverse=True)
        return np.interp(self.kinds, seen, level_means(codes, values, len(seen)))

    @cached_property
    def _shared(self) -> float:
        extra, count = self.spread.extra, len(self.sampled)
        return float(extra.sum() - extra.trace()) / max(count * (count - 1), 1)

    @cached_property
    def diagonal(self) -> Floats:
        return self._carried_over(self.spread.extra.diagonal())

    @property
    def own(self) -> Floats:
        return np.maximum(self.diagonal - self._shared, 0.0)

    def times(self, weights: Floats) -> Floats:
        """2Λ·weights, for a vector or for columns."""
        if not self.is_exact:
            return ((self.diagonal - self._shared) * weights.T).T + self._shared * weights.sum(axis=0)
        product = np.zeros(weights.shape)
        product[self.sampled] = self.spread.extra @ weights[self.sampled]
        return product

    def each_df(self) -> Floats:
        return self._carried_over(self.spread.each_df())

    def mean_pair_df(self, pairs: Mask | None = None) -> float:
        """Over the marked pairs, or all. A sample that has none of them stands in as a whole."""
        every = ~np.eye(len(self.sampled), dtype=bool)
        own = every if pairs is None else pairs[np.ix_(self.sampled, self.sampled)]
        return self.spread.mean_pair_df(own if own.any() else every)
