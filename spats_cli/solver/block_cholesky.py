"""The Cholesky factor of a band-and-border matrix, with solves and the selected inverse."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import blas

from spats_cli.common.arrays import Floats
from spats_cli.solver.blocks import BlockMatrix, Shape, symmetric
from spats_cli.solver.cholesky import Cholesky, ConstrainedCholesky


def _factor_band(matrix: BlockMatrix) -> float:
    """Overwrites the band A and `cross` as `BlockCholesky` keeps them, and gives log|A|."""
    pivots, below, cross = matrix.on_diagonal, matrix.below, matrix.shape.by_block(matrix.cross)
    log_det = 0.0
    for i in range(matrix.shape.blocks):
        if i:
            pivots[i] -= below[i - 1] @ below[i - 1].T
            cross[i] -= below[i - 1] @ cross[i - 1]
        pivot = Cholesky.of(pivots[i].copy())
        log_det += pivot.log_det
        pivots[i] = pivot.inverse_lower
        below[i] = below[i] @ pivots[i].T
        cross[i] = pivots[i] @ cross[i]
    return log_det


@dataclass(frozen=True)
class BlockCholesky:
    """[[A, cross], [cross', border]], where the block-tridiagonal A is L·L'. A usual trial has only the border."""

    shape: Shape
    pivots: Floats  # each Lᵢᵢ⁻¹
    below: Floats  # each Lᵢ₊₁,ᵢ
    cross: Floats  # L⁻¹·cross
    border: Cholesky | ConstrainedCholesky  # of border − cross'·A⁻¹·cross
    log_det: float

    @classmethod
    def of(cls, matrix: BlockMatrix, n_constraints: int = 0) -> Self:
        """Overwrites the matrix: the band block by block, then what is left of the border."""
        log_det = _factor_band(matrix)
        if matrix.cross.size:
            blas.dsyrk(-1.0, matrix.cross.T, beta=1.0, c=matrix.border.T, lower=1, overwrite_c=1)
        border = ConstrainedCholesky.of(matrix.border, n_constraints) if n_constraints else Cholesky.of(matrix.border)
        return cls(matrix.shape, matrix.on_diagonal, matrix.below, matrix.cross, border, log_det + border.log_det)

    def _forward(self, right: Floats) -> tuple[Floats, Floats]:
        """L⁻¹ times the band's part of `right`, and what that leaves of the border's part."""
        top = right[: self.shape.band].copy()
        band = self.shape.by_block(top)
        for i in range(self.shape.blocks):
            band[i] = self.pivots[i] @ (band[i] - self.below[i - 1] @ band[i - 1] if i else band[i])
        return top, right[self.shape.band :] - self.cross.T @ top

    def _backward(self, top: Floats) -> Floats:
        """L⁻ᵀ·top, in place."""
        band, last = self.shape.by_block(top), self.shape.blocks - 1
        for i in reversed(range(self.shape.blocks)):
            band[i] = self.pivots[i].T @ (band[i] - self.below[i].T @ band[i + 1] if i < last else band[i])
        return top

    def solve(self, right: Floats) -> Floats:
        if not self.shape.blocks:
            return self.border.solve(right)
        top, left_over = self._forward(right)
        border = self.border.solve(left_over)
        return np.concatenate([self._backward(top - self.cross @ border), border])

    def inner(self, columns: Floats) -> Floats:
        """columns'·Σ·columns, for half the work of a solve."""
        if not self.shape.blocks:
            return self.border.inner(columns)
        top, left_over = self._forward(columns)
        return top.T @ top + self.border.inner(left_over)

    def selected_inverse(self) -> BlockMatrix:
        """The inverse Σ on the matrix's own pattern, by the block Takahashi recursion L'Σ = L⁻¹."""
        shape, border = self.shape, self.border.inverse()
        if not shape.blocks:
            return BlockMatrix(shape, border.ravel())
        inverse = BlockMatrix.zeros(shape)
        inverse.border[:] = border
        np.matmul(self.cross, symmetric(border), out=inverse.cross)
        diagonal, below = inverse.on_diagonal, inverse.below
        cross, factor_cross = shape.by_block(inverse.cross), shape.by_block(self.cross)
        for i in reversed(range(shape.blocks)):
            pivot = self.pivots[i]
            if i + 1 < shape.blocks:
                cross[i] += self.below[i].T @ cross[i + 1]
                below[i] = -(diagonal[i + 1] @ self.below[i] + cross[i + 1] @ factor_cross[i].T) @ pivot
            cross[i] = -pivot.T @ cross[i]
            block = (pivot.T - below[i].T @ self.below[i] - cross[i] @ factor_cross[i].T) @ pivot
            diagonal[i] = (block + block.T) / 2
        return inverse
