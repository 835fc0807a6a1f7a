"""Derivatives of the REML deviance, by the logarithms of the variances and by atanh of the correlations.

With ∂V the change in the observations' covariance, the slope is tr(Q·∂V) − y'Q·∂V·Qy, here called
`effective` − `observed`. For a variance the first part is its effective dimension.
"""

from dataclasses import dataclass

import numpy as np

from spats_cli.common.arrays import Floats, Ints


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
    """sⱼ'(T∘T)sₖ with T = I − P^½·Σ·P^½, from Σ's upper triangle. `unshrunk` is T's diagonal."""
    squares = inverse * inverse
    squares.flat[:: len(squares) + 1] = 0.0
    off_diagonal = parts @ squares @ parts.T
    weighted = shares * unshrunk
    return off_diagonal + off_diagonal.T + weighted @ weighted.T


def overlap(shares: Floats, unshrunk: Floats, standardised: Floats) -> tuple[Floats, Floats]:
    """`Slopes.bend` and `Slopes.share`. `standardised` is u²·P/σ² for each column."""
    bend = 2 * (shares * (unshrunk - standardised)) @ shares.T
    bend -= np.diag(bend.sum(axis=1))
    weights = shares * np.maximum(unshrunk, 1e-300)
    return bend, (weights * shares).sum(axis=1) / np.maximum(weights.sum(axis=1), 1e-300)
