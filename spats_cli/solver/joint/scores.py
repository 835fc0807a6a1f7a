"""The equations of the scores f, which add Σ_r λ_jr·f_r to the levels of member j.

    C = blockdiag(K_r⁻¹) + Σ_j λ_jλ_j' ⊗ W_j        b = Σ_j λ_j ⊗ w_j        f̂ = C⁻¹b

Scores are ordered by factor, then by level.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from spats_cli.common.arrays import Floats, Ints
from spats_cli.solver.cholesky import Cholesky

MIRROR_ROWS = 256  # so many rows at a time stay in the cache


def mirror_upper(matrix: Floats) -> Floats:
    """Copies the upper triangle over the lower one, in place."""
    for start in range(0, len(matrix), MIRROR_ROWS):
        rows = slice(start, start + MIRROR_ROWS)
        matrix[rows, :start] = matrix[:start, rows].T
        corner = np.triu(matrix[rows, rows])
        matrix[rows, rows] = corner + np.triu(corner, 1).T
    return matrix


def inverse_in_place(cholesky: Cholesky) -> Floats:
    """The whole inverse, in the memory of the factor, which is lost."""
    return mirror_upper(cholesky.inverse(overwrite=True))


@dataclass(frozen=True)
class Prior:
    """The covariance K of one factor's scores. Where a prior is None, K is the identity."""

    covariance: Floats
    precision: Floats
    log_det: float

    @classmethod
    def of(cls, covariance: Floats) -> "Prior":
        cholesky = Cholesky.of(covariance.copy())
        return cls(covariance, inverse_in_place(cholesky), cholesky.log_det)


@dataclass(frozen=True)
class Contribution:
    """What one member adds to the equations."""

    levels: Ints
    loadings: Floats  # λ_j
    information: Floats  # W_j
    totals: Floats  # w_j


@dataclass
class Scores:
    estimates: Floats  # f̂, one row for each factor
    deviance: float  # log|C| + Σ log|K_r| − b'C⁻¹b, which adds to the members' own
    cholesky: Cholesky

    @cached_property
    def covariance(self) -> Floats:
        """C⁻¹, the error covariance of f̂."""
        return inverse_in_place(self.cholesky)

    def block(self, first: int, second: int) -> Floats:
        """The part of C⁻¹ that links two factors."""
        count = self.estimates.shape[1]
        return self.covariance[first * count : (first + 1) * count, second * count : (second + 1) * count]

    def with_effects(self, factor: int, loadings: Floats, levels: Ints) -> Floats:
        """The error covariance of one factor's scores with Σ_s λ_s·f_s, on some levels."""
        parts = (loading * square(self.block(factor, other), levels) for other, loading in enumerate(loadings))
        total = next(parts)
        for part in parts:
            total += part
        return total


def square(matrix: Floats, levels: Ints) -> Floats:
    """The rows and columns of some levels, which are in increasing order."""
    return matrix if len(levels) == len(matrix) else matrix[levels].take(levels, axis=1)


def add_square(matrix: Floats, levels: Ints, part: Floats) -> None:
    if len(levels) == len(matrix):
        matrix += part
    else:
        matrix[np.ix_(levels, levels)] += part


def _upper_blocks(priors: Sequence[Prior | None], contributions: Sequence[Contribution], count: int) -> Floats:
    """C, without the blocks below its diagonal."""
    matrix = np.zeros((len(priors) * count,) * 2)
    for first, second in combinations_with_replacement(range(len(priors)), 2):
        block = matrix[first * count : (first + 1) * count, second * count : (second + 1) * count]
        if first == second and (prior := priors[first]):
            block[:] = prior.precision
        elif first == second:
            np.fill_diagonal(block, 1.0)
        for each in contributions:
            add_square(block, each.levels, each.loadings[first] * each.loadings[second] * each.information)
    return matrix


def solve_scores(priors: Sequence[Prior | None], contributions: Sequence[Contribution], count: int) -> Scores:
    right = np.zeros((len(priors), count))
    for each in contributions:
        right[:, each.levels] += np.outer(each.loadings, each.totals)
    cholesky = Cholesky.of(_upper_blocks(priors, contributions, count))
    estimates = cholesky.solve(right.ravel())
    deviance = cholesky.log_det + sum(prior.log_det for prior in priors if prior) - right.ravel() @ estimates
    return Scores(estimates.reshape(right.shape), float(deviance), cholesky)
