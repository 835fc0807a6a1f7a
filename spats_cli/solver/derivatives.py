"""Derivatives of the REML deviance, by the logarithms of the variances and by atanh of the correlations.

With ∂V the change in the observations' covariance, the slope is tr(Q·∂V) − y'Q·∂V·Qy, here called
`effective` − `observed`. For a variance the first part is its effective dimension.
"""

from dataclasses import dataclass

import numpy as np

from spats_cli.common.arrays import TINY, Floats, Ints
from spats_cli.solver.penalty import Penalty


@dataclass(frozen=True)
class Slopes:
    effective: Floats
    observed: Floats
    information: Floats  # the average information, y'Q·∂ⱼV·Q·∂ₖV·Qy
    exact: Ints  # the variances in the border, for which the next three are known
    expected: Floats  # tr(Q·∂ⱼV·Q·∂ₖV)
    bend: Floats | None  # what the Hessian gains where variances share columns, as in SAP
    share: Floats | None  # each variance's mean share of the precision of its columns


def expected_information(parts: Floats, shares: Floats, unshrunk: Floats, inverse: Floats) -> Floats:
    """sⱼ'(T∘T)sₖ for the shares s, with T = I − P^½·Σ·P^½ from Σ's upper triangle. `unshrunk` is T's diagonal."""
    squares = inverse * inverse
    np.fill_diagonal(squares, 0.0)
    off_diagonal = parts @ squares @ parts.T
    weighted = shares * unshrunk
    return off_diagonal + off_diagonal.T + weighted @ weighted.T


def overlap_curvature(shares: Floats, slopes: Floats) -> Floats:
    """What the Hessian gains as V is not linear in variances that share columns. `slopes` are by column."""
    bend = 2 * (shares * slopes) @ shares.T
    return bend - np.diag(bend.sum(axis=1))


def mean_shares(shares: Floats, unshrunk: Floats) -> Floats:
    """Each variance's share of the penalty, averaged over its effective dimensions."""
    weights = shares * np.maximum(unshrunk, TINY)
    return (weights * shares).sum(axis=1) / np.maximum(weights.sum(axis=1), TINY)


def border_curvature(
    penalty: Penalty, exact: Ints, inverse: Floats, squares: Floats | None
) -> tuple[Floats, Floats | None, Floats | None]:
    """The last three of `Slopes`, from the upper triangle of Σ on the border.

    `squares` is b²/σ² for every coefficient, or None if no variances share columns.
    """
    border = slice(penalty.layout.border_start, None)
    shares, diagonal = penalty.shares[exact, border], penalty.diagonal[border]
    unshrunk = 1 - diagonal * inverse.diagonal()
    expected = expected_information(penalty.parts[exact, border], shares, unshrunk, inverse)
    if squares is None:
        return expected, None, None
    return expected, overlap_curvature(shares, unshrunk - diagonal * squares[border]), mean_shares(shares, unshrunk)
