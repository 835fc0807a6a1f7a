"""The Cholesky factor of a dense matrix, kept as its inverse: REML needs C⁻¹ at nearly every point that it factors."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import LinAlgError, blas, lapack

from spats_cli.common.arrays import Floats
from spats_cli.solver.blocks import symmetric

SMALLEST_SPLIT = 64  # columns; past this, products of halves run faster than LAPACK's own routines
BLAS_TILE = 8  # columns that BLAS takes at a time, so that a split at a multiple wastes nothing


def invert_factor(matrix: Floats) -> None:
    """Overwrites A = L·L', of which only the lower triangle is read, with L⁻¹.

    By halves: L₂₁ = A₂₁·L₁₁⁻ᵀ, L₂₂ is the factor of A₂₂ − L₂₁·L₂₁', and (L⁻¹)₂₁ = −L₂₂⁻¹·L₂₁·L₁₁⁻¹.
    """
    if len(matrix) <= SMALLEST_SPLIT:
        lower, failed = lapack.dpotrf(matrix, lower=1)
        if failed:
            raise LinAlgError("the matrix is not positive definite")
        matrix[:] = lapack.dtrtri(lower, lower=1, overwrite_c=1)[0]
        return
    half = len(matrix) // (2 * BLAS_TILE) * BLAS_TILE
    first = np.asfortranarray(matrix[:half, :half])
    invert_factor(first)
    link = blas.dtrmm(1.0, first, matrix[half:, :half], side=1, lower=1, trans_a=1)
    second = blas.dsyrk(-1.0, link, beta=1.0, c=matrix[half:, half:], lower=1)
    invert_factor(second)
    link = blas.dtrmm(1.0, first, link, side=1, lower=1, overwrite_b=1)
    link = blas.dtrmm(-1.0, second, link, lower=1, overwrite_b=1)
    matrix[:half, :half], matrix[:half, half:] = first, 0.0
    matrix[half:, :half], matrix[half:, half:] = link, second


@dataclass(frozen=True)
class Cholesky:
    """A = L·L'."""

    inverse_lower: Floats  # L⁻¹
    log_det: float

    @classmethod
    def of(cls, matrix: Floats) -> Self:
        """Reads the upper triangle of a C-ordered matrix, which LAPACK sees as a lower one, and overwrites it."""
        factor = np.asfortranarray(matrix.T)
        if factor.size:
            invert_factor(factor)
        return cls(factor, -2 * float(np.log(factor.diagonal()).sum()))

    def _times(self, right: Floats, transposed: bool) -> Floats:
        if not right.size:
            return right.copy()
        if right.ndim == 1:
            return blas.dtrmv(self.inverse_lower, right, lower=1, trans=transposed)
        return blas.dtrmm(1.0, self.inverse_lower, right, lower=1, trans_a=transposed)

    def whiten(self, right: Floats) -> Floats:
        """L⁻¹·right."""
        return self._times(right, transposed=False)

    def solve(self, right: Floats) -> Floats:
        """A⁻¹·right."""
        return self._times(self.whiten(right), transposed=True)

    def inner(self, columns: Floats) -> Floats:
        """columns'·A⁻¹·columns."""
        whitened = self.whiten(columns)
        return whitened.T @ whitened

    def inverse(self, overwrite: bool = False) -> Floats:
        """The upper triangle of A⁻¹ = L⁻ᵀ·L⁻¹, with zeros below it. `overwrite` uses the factor up."""
        if not self.inverse_lower.size:
            return self.inverse_lower
        return lapack.dlauum(self.inverse_lower, lower=1, overwrite_c=overwrite)[0].T


@dataclass(frozen=True)
class ConstrainedCholesky:
    """[[S, H], [H', −K]], whose last rows are Lagrange multipliers, by the factors of K and of S + H·K⁻¹·H'."""

    multipliers: Cholesky
    effects: Cholesky
    gain: Floats  # K⁻¹·H'

    @classmethod
    def of(cls, matrix: Floats, n_constraints: int) -> Self:
        split = len(matrix) - n_constraints
        multipliers, link = Cholesky.of(-matrix[split:, split:]), matrix[:split, split:]
        gain = multipliers.solve(link.T)
        return cls(multipliers, Cholesky.of(matrix[:split, :split] + link @ gain), gain)

    @property
    def log_det(self) -> float:
        return self.multipliers.log_det + self.effects.log_det

    def solve(self, right: Floats) -> Floats:
        top, bottom = np.split(right, [self.gain.shape[1]])
        effects = self.effects.solve(top + self.gain.T @ bottom)
        return np.concatenate([effects, self.gain @ effects - self.multipliers.solve(bottom)])

    def inner(self, columns: Floats) -> Floats:
        return columns.T @ self.solve(columns)

    def inverse(self) -> Floats:
        effects = self.effects.inverse()
        link = symmetric(effects) @ self.gain.T
        corner = np.triu(self.gain @ link) - self.multipliers.inverse()
        return np.block([[effects, link], [np.zeros(link.T.shape), corner]])
