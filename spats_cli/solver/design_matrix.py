"""Rows of the design matrix over the band and the border together, and the products that REML needs of them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import blas

from spats_cli.common.arrays import Floats, Ints
from spats_cli.solver.blocks import BlockMatrix, Shape, symmetric
from spats_cli.solver.rows import DenseRows, Rows, chunks, scaled


@dataclass(frozen=True)
class Design:
    """M = [band, border]. Each row's band entries lie within two neighbouring blocks."""

    shape: Shape
    band: sparse.csr_array | None
    border: Rows

    def combined(self, mixing: sparse.csr_array) -> "Design":
        """mixing·M."""
        band = None if self.band is None else mixing @ self.band
        return Design(self.shape, band, self.border.like(mixing @ self.border.matrix))

    def take(self, rows: Ints | slice) -> "Design":
        """These rows."""
        band = None if self.band is None else self.band[rows]
        return Design(self.shape, band, self.border.like(self.border.matrix[rows]))

    @property
    def _is_dense(self) -> bool:
        """Whether M is one dense matrix, with columns for BLAS to work on."""
        return self.band is None and isinstance(self.border, DenseRows) and self.shape.border > 0

    @cached_property
    def _band_transposed(self) -> sparse.csc_array:
        assert self.band is not None
        return self.band.T

    def for_gram(self) -> "Design":
        return Design(self.shape, self.band, self.border.for_gram()) if self.band is None else self

    def subtract_gram(self, weights: Floats, matrix: BlockMatrix) -> None:
        """matrix −= M'·diag(weights)·M."""
        if self._is_dense:
            weighted = self.border.matrix * np.sqrt(weights)[:, None]
            blas.dsyrk(-1.0, weighted.T, beta=1.0, c=matrix.border.T, lower=1, overwrite_c=1)
        else:
            matrix.add(self.gram(weights), -1.0)

    def trace_with(self, weights: Floats, inverse: BlockMatrix) -> float:
        """tr(M'·diag(weights)·M·Σ)."""
        if self._is_dense:
            rows = self.border.matrix
            product = 2 * blas.dtrmm(1.0, inverse.border.T, rows.T, lower=1).T - rows * inverse.border.diagonal()
            return float(weights @ _dots(product, rows))
        return self.gram(weights).trace_with(inverse)

    def times(self, coefficients: Floats) -> Floats:
        """M·coefficients."""
        product = self.border.times(coefficients[self.shape.band :])
        return product if self.band is None else product + self.band @ coefficients[: self.shape.band]

    def sums(self, values: Floats) -> Floats:
        """M'·values."""
        product = self.border.sums(values)
        return product if self.band is None else np.concatenate([self._band_transposed @ values, product])

    def gram(self, weights: Floats) -> BlockMatrix:
        """M'·diag(weights)·M."""
        if self.band is None:
            return BlockMatrix(self.shape, np.ascontiguousarray(self.border.gram(weights)).ravel())
        gram = BlockMatrix.zeros(self.shape)
        gram.border[:] = self.border.gram(weights)
        weighted = scaled(self.band, weights).T.tocsr()
        gram.cross[:] = self.border.like(weighted @ self.border.matrix).dense()
        band = (weighted @ self.band).tocoo()
        gram.data[self.shape.locate(band.row, band.col)] = band.data
        return gram

    def forms(self, inverse: BlockMatrix, partners: "Design", partner: Ints) -> tuple[Floats, Floats]:
        """mᵢ'Σmᵢ and mᵢ'Σnᵢ for each row, where nᵢ is row `partner[i]` of `partners`.

        Where `partner` is -1 the second has no meaning.
        """
        own, shared = self.border.forms(symmetric(inverse.border), partners.border, partner)
        if self.band is None:
            return own, shared
        cross_own, cross_shared = self._cross_forms(inverse, partners, partner)
        band_own, band_shared = self._band_forms(inverse, partners, partner)
        return own + cross_own + band_own, shared + cross_shared + band_shared

    def _cross_forms(self, inverse: BlockMatrix, partners: "Design", partner: Ints) -> tuple[Floats, Floats]:
        """The part of `forms` that comes from Σ between the band and the border."""
        own, shared = np.empty(len(partner)), np.empty(len(partner))
        for chunk in chunks(len(partner), self.shape.border):
            rows, others = self.take(chunk), partners.take(partner[chunk])
            assert rows.band is not None and others.band is not None
            border, through = rows.border.dense(), rows.band @ inverse.cross
            own[chunk] = 2 * _dots(through, border)
            shared[chunk] = _dots(through, others.border.dense()) + _dots(others.band @ inverse.cross, border)
        return own, shared

    def _band_forms(self, inverse: BlockMatrix, partners: "Design", partner: Ints) -> tuple[Floats, Floats]:
        """The part from Σ within the band. A row and its partner lie in one window of two blocks."""
        assert self.band is not None and partners.band is not None
        own, shared, size = np.empty(len(partner)), np.empty(len(partner)), self.shape.size
        other_band = scaled(partners.band[partner], (partner >= 0).astype(float))
        other_band.eliminate_zeros()
        first_block = np.minimum(_first_columns(self.band), _first_columns(other_band)) // size
        order = np.argsort(first_block, kind="stable")
        blocks, starts = np.unique(first_block[order], return_index=True)
        for block, members in zip(blocks, np.split(order, starts[1:]), strict=True):
            window = inverse.window(block)
            mine, theirs = (_window(band[members], block * size, len(window)) for band in (self.band, other_band))
            product = mine @ window
            own[members], shared[members] = _dots(product, mine), _dots(product, theirs)
        return own, shared


def _dots(first: Floats, second: Floats) -> Floats:
    """Row by row."""
    return np.einsum("ij,ij->i", first, second)


def _first_columns(matrix: sparse.csr_array) -> Ints:
    first = np.full(matrix.shape[0], matrix.shape[1])
    filled = np.diff(matrix.indptr) > 0
    first[filled] = np.minimum.reduceat(matrix.indices, matrix.indptr[:-1][filled])
    return first


def _window(matrix: sparse.csr_array, start: int, width: int) -> Floats:
    """These columns, which hold all of the matrix's entries, as a dense array."""
    dense = np.zeros((matrix.shape[0], width))
    dense[np.repeat(np.arange(len(dense)), np.diff(matrix.indptr)), matrix.indices - start] = matrix.data
    return dense
