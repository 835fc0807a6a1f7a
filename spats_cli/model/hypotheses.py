"""Type II hypotheses: each term of a factorial after the blocks, covariates and every term that does not contain it.

With X₁ the term's columns and M the projection away from those others, the hypothesis is X₁'M·Xβ = 0 (Goodnight 1980).
That is a function of the cell means alone, and it does not depend on the variances.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.linalg import lapack, solve_triangular

from spats_cli.common.arrays import Floats
from spats_cli.model.aliasing import ALIASED
from spats_cli.model.factorial import Crossing, Factorial, outermost
from spats_cli.solver.rows import compressed, stack
from spats_cli.solver.terms import Basis


def _orthonormal(gram: Floats, products: Floats, size: float) -> Floats:
    """L⁻¹·products on a largest independent set of columns, where L·L' is their `gram`, whose scale was `size`."""
    if not gram.diagonal().max(initial=0.0) > ALIASED * size:
        return products[:0]
    lower, order, rank, _ = lapack.dpstrf(gram, tol=ALIASED * size, lower=1)
    return solve_triangular(lower[:rank, :rank], products[order[:rank] - 1], lower=True, check_finite=False)


def _cells_after(others: Sequence[Basis], cells: Basis) -> Floats:
    """Z'MZ for the cells' indicators Z, with M the projection away from the intercept and the `others`."""
    n = len(cells.index)
    gram = stack([Basis.column(np.ones(n)), *others, cells], n).gram(np.ones(n))
    split = len(gram) - cells.width
    sizes = np.sqrt(np.maximum(gram.diagonal()[:split], 1e-300))[:, None]
    explained = _orthonormal(gram[:split, :split] / sizes / sizes.T, gram[:split, split:] / sizes, 1.0)
    return gram[split:, split:] - explained.T @ explained


def _spanned(margins: sparse.csr_array, gram: Floats, n: int) -> Floats:
    """Orthonormal contrasts of the cells that span what some margins explain."""
    products = margins @ gram
    return _orthonormal(margins @ products.T, products, n)


def type_two(factorial: Factorial, others: Sequence[Basis]) -> dict[Crossing, Floats]:
    """For each term, one row for each degree of freedom, with weights on the grid's cells that have plots."""
    cells = factorial.labels(factorial.names)
    n, count, filled = len(cells.codes), len(cells.levels), factorial.counts(factorial.names) > 0
    gram = _cells_after(others, Basis.indicators(cells.codes, count))
    margins = {
        term: compressed(factorial.of_cells(term)[filled, None], np.ones((count, 1)), factorial.size(term)).T.tocsr()
        for term in factorial.terms
    }
    hypotheses = {}
    for term in factorial.terms:
        left = gram
        if earlier := outermost([other for other in factorial.terms if not set(term) <= set(other)]):
            explained = _spanned(sparse.vstack([margins[other] for other in earlier], format="csr"), gram, n)
            left = gram - explained.T @ explained
        hypotheses[term] = _spanned(margins[term], left, n)
    return hypotheses
