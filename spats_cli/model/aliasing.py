"""Which columns of the fixed effects the others explain. A large factor is absorbed, and never expanded."""

from collections.abc import Sequence

import numpy as np

from spats_cli.common.arrays import Floats, Ints, Mask
from spats_cli.solver.rows import compressed, stack
from spats_cli.solver.terms import Basis

ALIASED = 1e-9  # of a column's sum of squares
ESTIMABLE = 1e-6  # the most that an estimable function may change along a null direction of X


def within_levels(bases: Sequence[Basis], codes: Ints, absorbed: Mask) -> tuple[Floats, Floats, Floats]:
    """The columns' cross-products about their means at the absorbed levels, their raw squares, and those means."""
    n, count = len(codes), len(absorbed)
    rows = stack(bases, n)
    gram = rows.gram(np.ones(n))
    if not absorbed.any():
        return gram, gram.diagonal(), np.zeros((count, len(gram)))
    counts = np.bincount(codes, minlength=count)
    averaging = compressed(codes[:, None], (absorbed[codes] / counts[codes])[:, None], count).T
    means = rows.like(averaging @ rows.matrix).dense()
    return gram - (means.T * counts) @ means, gram.diagonal(), means


def independent_columns(gram: Floats, squares: Floats) -> tuple[Mask, Floats]:
    """Cholesky in the given order, passing over each column that the earlier ones explain."""
    lower, kept = np.zeros(gram.shape), np.zeros(len(gram), dtype=bool)
    for j in range(len(gram)):
        column = gram[j:, j] - lower[j:, :j] @ lower[j, :j]
        if column[0] > ALIASED * squares[j]:
            lower[j:, j], kept[j] = column / np.sqrt(column[0]), True
    return kept, lower.diagonal()[kept]


def null_directions(gram: Floats, kept: Mask) -> Floats:
    """For each dropped column, itself less the kept columns that explain it: a change of β that X does not see.

    A function c'β is estimable if it is zero along all of them.
    """
    null = np.eye(len(kept))[:, ~kept]
    null[kept] = -np.linalg.solve(gram[np.ix_(kept, kept)], gram[np.ix_(kept, ~kept)])
    return null
