"""Storage for a symmetric matrix with a block-tridiagonal band and a dense border."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.blas import daxpy

from spats_cli.common.arrays import Floats, Ints


@dataclass(frozen=True)
class Shape:
    blocks: int
    size: int  # of one square block of the band
    border: int

    @property
    def band(self) -> int:
        return self.blocks * self.size

    @property
    def entries(self) -> int:
        return self.band * (2 * self.size + self.border) + self.border**2

    def by_block(self, rows: Floats) -> Floats:
        """A view of the band's rows with one entry for each block."""
        return rows.reshape(self.blocks, self.size, *rows.shape[1:])

    def locate(self, rows: Ints, cols: Ints) -> Ints:
        """Where entries of the band lie in `BlockMatrix.data`. One above the diagonal blocks maps to its mirror."""
        mirrored = rows // self.size < cols // self.size
        rows, cols = np.where(mirrored, cols, rows).astype(np.intp), np.where(mirrored, rows, cols).astype(np.intp)
        first = cols - cols % self.size
        return (first + rows) * self.size + cols - first


class BlockMatrix:
    """[[A, cross], [cross', border]] in one flat array, so that sums and traces are single BLAS calls.

    `band[i]` stacks A's i-th diagonal block on the block below it. Only the upper triangle of `border` counts.
    """

    def __init__(self, shape: Shape, data: Floats) -> None:
        self.shape, self.data = shape, data
        band_end = 2 * shape.band * shape.size
        cross_end = band_end + shape.band * shape.border
        self.band = self.data[:band_end].reshape(shape.blocks, 2 * shape.size, shape.size)
        self.cross = self.data[band_end:cross_end].reshape(shape.band, shape.border)
        self.border = self.data[cross_end:].reshape(shape.border, shape.border)
        self._border_diagonal = self.data[cross_end :: shape.border + 1]

    @classmethod
    def zeros(cls, shape: Shape) -> "BlockMatrix":
        return cls(shape, np.zeros(shape.entries))

    @property
    def on_diagonal(self) -> Floats:
        """Each Aᵢᵢ."""
        return self.band[:, : self.shape.size]

    @property
    def below(self) -> Floats:
        """Each Aᵢ₊₁,ᵢ."""
        return self.band[:, self.shape.size :]

    def copy(self) -> "BlockMatrix":
        return BlockMatrix(self.shape, self.data.copy())

    def add(self, other: "BlockMatrix", times: float) -> None:
        if self.data.size:
            daxpy(other.data, self.data, a=times)

    def diagonal(self) -> Floats:
        if not self.shape.blocks:
            return self._border_diagonal.copy()
        return np.concatenate([self._band_diagonal().ravel(), self._border_diagonal])

    def add_diagonal(self, values: Floats) -> None:
        self._border_diagonal += values[self.shape.band :]
        if self.shape.blocks:
            self._band_diagonal()[:] += values[: self.shape.band].reshape(self.shape.blocks, -1)

    def _band_diagonal(self) -> Floats:
        size = self.shape.size
        return self.band.reshape(self.shape.blocks, -1)[:, : size * size : size + 1]

    def trace_with(self, inverse: "BlockMatrix") -> float:
        """tr(self·inverse), where the border of `inverse` is zero below its diagonal."""
        stored_once = self._border_diagonal @ inverse._border_diagonal
        if self.shape.blocks:
            stored_once += np.einsum("ijk,ijk->", self.on_diagonal, inverse.on_diagonal)
        return float(2 * (self.data @ inverse.data) - stored_once)

    def cut_loose(self, columns: Ints) -> Floats:
        """Makes some columns of the border those of the identity, and gives what tied them to the other columns."""
        ties = np.vstack([self.cross[:, columns], self.border[:, columns]])
        ties[self.shape.band + columns] = 0.0
        self.cross[:, columns] = self.border[:, columns] = self.border[columns] = 0.0
        self.border[columns, columns] = 1.0
        return ties

    def window(self, block: int) -> Floats:
        """The dense part of A that spans a block and the next."""
        own, below = self.on_diagonal[block], self.below[block]
        if block == self.shape.blocks - 1:
            return own
        return np.block([[own, below.T], [below, self.on_diagonal[block + 1]]])


def symmetric(upper: Floats) -> Floats:
    """The full matrix, from one that is zero below its diagonal."""
    full = upper + upper.T
    np.fill_diagonal(full, upper.diagonal())
    return full
