"""The Cholesky factor of a band-and-border matrix, with solves and the selected inverse."""

import numpy as np
from scipy.linalg import LinAlgError, blas, lapack

from spats_cli.common.arrays import Floats
from spats_cli.solver.blocks import BlockMatrix, symmetric

SMALLEST_SPLIT = 64


def triangular_inverse(lower: Floats) -> Floats:
    """By halves, which is up to twice as fast as OpenBLAS's own routine at these sizes."""
    if len(lower) <= SMALLEST_SPLIT:
        return lapack.dtrtri(lower, lower=1)[0]
    half, inverse = len(lower) // 2, np.zeros(lower.shape, order="F")
    inverse[:half, :half] = first = triangular_inverse(lower[:half, :half])
    inverse[half:, half:] = second = triangular_inverse(lower[half:, half:])
    product = blas.dtrmm(1.0, first, lower[half:, :half], side=1, lower=1)
    inverse[half:, :half] = blas.dtrmm(-1.0, second, product, lower=1, overwrite_b=1)
    return inverse


class DenseCholesky:
    """Factors, in place, the upper triangle of a C-ordered matrix, which LAPACK sees as a lower one."""

    def __init__(self, matrix: Floats) -> None:
        self.lower = matrix.T
        if matrix.size:
            self.lower, failed = lapack.dpotrf(self.lower, lower=1, overwrite_a=1)
            if failed:
                raise LinAlgError("the matrix is not positive definite")
        self.log_det = 2 * float(np.log(self.lower.diagonal()).sum())

    def solve(self, right: Floats) -> Floats:
        if not right.size:
            return right.copy()
        if right.ndim == 1:
            return blas.dtrsv(self.lower, blas.dtrsv(self.lower, right, lower=1), lower=1, trans=1, overwrite_x=1)
        return lapack.dpotrs(self.lower, right, lower=1)[0]

    def inverse(self) -> Floats:
        """The inverse's upper triangle, with zeros below it."""
        if not self.lower.size:
            return self.lower
        return lapack.dlauum(triangular_inverse(self.lower), lower=1, overwrite_c=1)[0].T


class ConstrainedCholesky:
    """Factors [[S, H], [H', -K]], whose last rows are Lagrange multipliers, through K and S + H·K⁻¹·H'."""

    def __init__(self, matrix: Floats, n_constraints: int) -> None:
        self.split = split = len(matrix) - n_constraints
        self.multipliers = DenseCholesky(-matrix[split:, split:])
        link = matrix[:split, split:]
        self.gain = self.multipliers.solve(link.T)
        self.effects = DenseCholesky(matrix[:split, :split] + link @ self.gain)
        self.log_det = self.multipliers.log_det + self.effects.log_det

    def solve(self, right: Floats) -> Floats:
        top, bottom = right[: self.split], right[self.split :]
        effects = self.effects.solve(top + self.gain.T @ bottom)
        return np.concatenate([effects, self.gain @ effects - self.multipliers.solve(bottom)])

    def inverse(self) -> Floats:
        effects = self.effects.inverse()
        link = symmetric(effects) @ self.gain.T
        corner = np.triu(self.gain @ link) - self.multipliers.inverse()
        return np.block([[effects, link], [np.zeros(link.T.shape), corner]])


class BlockCholesky:
    """Factors a `BlockMatrix` in place: the band block by block, then what is left of the border.

    Afterwards `band[i]` stacks Lᵢᵢ⁻¹ on Lᵢ₊₁,ᵢ, and `cross` holds L⁻¹·cross.
    """

    def __init__(self, matrix: BlockMatrix, n_constraints: int = 0) -> None:
        self.shape = shape = matrix.shape
        self.pivots, self.below = matrix.band[:, : shape.size], matrix.band[:, shape.size :]
        self.cross = matrix.cross
        cross = self._by_block(matrix.cross)
        self.log_det = 0.0
        for i in range(shape.blocks):
            if i:
                self.pivots[i] -= self.below[i - 1] @ self.below[i - 1].T
                cross[i] -= self.below[i - 1] @ cross[i - 1]
            pivot = DenseCholesky(self.pivots[i])
            self.log_det += pivot.log_det
            self.pivots[i] = triangular_inverse(pivot.lower)
            self.below[i] = self.below[i] @ self.pivots[i].T
            cross[i] = self.pivots[i] @ cross[i]
        if matrix.cross.size:
            blas.dsyrk(-1.0, matrix.cross.T, beta=1.0, c=matrix.border.T, lower=1, overwrite_c=1)
        border = matrix.border
        self.border = ConstrainedCholesky(border, n_constraints) if n_constraints else DenseCholesky(border)
        self.log_det += self.border.log_det

    def _by_block(self, rows: Floats) -> Floats:
        return rows.reshape(self.shape.blocks, self.shape.size, *rows.shape[1:])

    def solve(self, right: Floats) -> Floats:
        blocks, split = self.shape.blocks, self.shape.band
        if not blocks:
            return self.border.solve(right)
        solution = right.copy()
        band = self._by_block(solution[:split])
        for i in range(blocks):
            band[i] = self.pivots[i] @ (band[i] - self.below[i - 1] @ band[i - 1] if i else band[i])
        solution[split:] = self.border.solve(solution[split:] - self.cross.T @ solution[:split])
        solution[:split] -= self.cross @ solution[split:]
        for i in reversed(range(blocks)):
            band[i] = self.pivots[i].T @ (band[i] - self.below[i].T @ band[i + 1] if i + 1 < blocks else band[i])
        return solution

    def selected_inverse(self) -> BlockMatrix:
        """The inverse Σ on the matrix's own pattern, by the block Takahashi recursion L'Σ = L⁻¹."""
        shape, border = self.shape, self.border.inverse()
        if not shape.blocks:
            return BlockMatrix(shape, border.ravel())
        inverse = BlockMatrix(shape)
        inverse.border[:] = border
        np.matmul(self.cross, symmetric(border), out=inverse.cross)
        diagonal, below = inverse.band[:, : shape.size], inverse.band[:, shape.size :]
        cross, factor_cross = self._by_block(inverse.cross), self._by_block(self.cross)
        for i in reversed(range(shape.blocks)):
            pivot = self.pivots[i]
            if i + 1 < shape.blocks:
                cross[i] += self.below[i].T @ cross[i + 1]
                below[i] = -(diagonal[i + 1] @ self.below[i] + cross[i + 1] @ factor_cross[i].T) @ pivot
            cross[i] = -pivot.T @ cross[i]
            block = (pivot.T - below[i].T @ self.below[i] - cross[i] @ factor_cross[i].T) @ pivot
            diagonal[i] = (block + block.T) / 2
        return inverse
