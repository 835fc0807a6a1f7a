"""The border's columns of the design matrix M, held dense when that is small and as sparse B-splines otherwise."""

from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise

import numpy as np
from scipy import sparse

from spats_cli.common.arrays import Floats, Ints, level_sums
from spats_cli.solver.terms import Basis

# Costs in BLAS flops: of a multiplication in a sparse product, of rotating an entry of its result, and of starting one.
SPARSE_COST, ROTATION_COST, SPARSE_OVERHEAD = 120, 400, 1e7
DENSE_ENTRIES = 4_000_000
CHUNK_ENTRIES = 1_000_000


def chunks(rows: int, width: int) -> Iterator[slice]:
    step = max(CHUNK_ENTRIES // max(width, 1), 16)
    return (slice(start, start + step) for start in range(0, rows, step))


def compressed(index: Ints, values: Floats, width: int) -> sparse.csr_array:
    """The sparse matrix whose row i has `values[i]` in the columns `index[i]`."""
    rows, per_row = index.shape
    pointers = np.arange(rows + 1, dtype=np.int32) * per_row
    return sparse.csr_array((values.ravel(), index.ravel().astype(np.int32), pointers), shape=(rows, width))


def scaled(matrix: sparse.csr_array, weights: Floats) -> sparse.csr_array:
    """diag(weights)·matrix."""
    data = matrix.data * np.repeat(weights, np.diff(matrix.indptr))
    return sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)


def row_dots(matrix: sparse.csr_array, dense: Floats) -> Floats:
    rows = np.repeat(np.arange(len(dense)), np.diff(matrix.indptr))
    return level_sums(rows, matrix.data * dense[rows, matrix.indices], len(dense))


class DenseRows:
    def __init__(self, matrix: Floats) -> None:
        self.matrix = matrix

    def like(self, matrix: Floats) -> "DenseRows":
        return DenseRows(matrix)

    def dense(self) -> Floats:
        return self.matrix

    def for_gram(self) -> "Rows":
        return self

    def times(self, coefficients: Floats) -> Floats:
        return self.matrix @ coefficients

    def sums(self, values: Floats) -> Floats:
        return self.matrix.T @ values

    def gram(self, weights: Floats) -> Floats:
        weighted = self.matrix * np.sqrt(weights)[:, None]
        return weighted.T @ weighted

    def forms(self, covariance: Floats, partners: "Rows", partner: Ints) -> tuple[Floats, Floats]:
        product = self.matrix @ covariance
        return np.vecdot(product, self.matrix), np.vecdot(product, partners.matrix[partner])


class SparseRows:
    """M = B·T. Products are made with the sparse B and then rotated by the block-diagonal T."""

    def __init__(self, matrix: sparse.csr_array, bases: Sequence[Basis]) -> None:
        self.matrix, self.bases = matrix, bases

    def like(self, matrix: sparse.csr_array) -> "SparseRows":
        return SparseRows(matrix, self.bases)

    def _rotate(self, columns: Floats) -> Floats:
        edges = pairwise(accumulate((basis.raw_width for basis in self.bases), initial=0))
        return np.concatenate([basis.rotate(columns[a:b]) for basis, (a, b) in zip(self.bases, edges, strict=True)])

    def _unrotate(self, columns: Floats) -> Floats:
        edges = pairwise(accumulate((basis.width for basis in self.bases), initial=0))
        return np.concatenate([basis.unrotate(columns[a:b]) for basis, (a, b) in zip(self.bases, edges, strict=True)])

    def dense(self) -> Floats:
        return self._rotate(self.matrix.T.toarray(order="C")).T

    def for_gram(self) -> "Rows":
        """These rows in the form whose cross-products cost less."""
        count, width = self.matrix.shape[0], sum(basis.width for basis in self.bases)
        multiplications = (np.diff(self.matrix.indptr).astype(float) ** 2).sum()
        return DenseRows(np.ascontiguousarray(self.dense())) if _dense_wins(count, width, multiplications) else self

    def times(self, coefficients: Floats) -> Floats:
        return self.matrix @ self._unrotate(coefficients)

    def sums(self, values: Floats) -> Floats:
        return self._rotate(self.matrix.T @ values)

    def gram(self, weights: Floats) -> Floats:
        raw = (self.matrix.T.tocsr() @ scaled(self.matrix, weights)).toarray()
        return self._rotate(self._rotate(raw).T)

    def forms(self, covariance: Floats, partners: "Rows", partner: Ints) -> tuple[Floats, Floats]:
        raw = np.ascontiguousarray(self._unrotate(self._unrotate(covariance).T))
        own, shared = np.empty(len(partner)), np.empty(len(partner))
        for chunk in chunks(len(partner), len(raw)):
            rows = self.matrix[chunk]
            product = rows @ raw
            own[chunk], shared[chunk] = row_dots(rows, product), row_dots(partners.matrix[partner[chunk]], product)
        return own, shared


Rows = DenseRows | SparseRows


def _dense_wins(count: int, width: int, multiplications: float) -> bool:
    sparse_cost = SPARSE_COST * multiplications + ROTATION_COST * width**2 + SPARSE_OVERHEAD
    return count * width < DENSE_ENTRIES and count * width**2 < sparse_cost


def stack(bases: Sequence[Basis], n: int) -> Rows:
    """The bases side by side, in whichever form makes cross-products cheaper."""
    width = sum(basis.width for basis in bases)
    per_row = sum(basis.index.shape[1] for basis in bases)
    if not width or _dense_wins(n, width, n * per_row**2):
        return DenseRows(np.ascontiguousarray(np.hstack([np.empty((n, 0)), *(basis.dense() for basis in bases)])))
    offsets = np.cumsum([0, *(basis.raw_width for basis in bases)])
    index = np.hstack([basis.index + offset for basis, offset in zip(bases, offsets, strict=False)])
    return SparseRows(compressed(index, np.hstack([basis.values for basis in bases]), offsets[-1]), bases)
