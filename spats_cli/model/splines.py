"""One-dimensional P-spline bases, split into the part that the penalty leaves free and the part that it shrinks."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from spats_cli.common.arrays import Floats, Ints

ON_KNOT = 1e-9  # of an interval; a position that rounding puts just short of a knot is on it


@dataclass(frozen=True)
class DifferencePenalty:
    """D'D for differences of some order (eq. 5), with its eigen-decomposition U·E·U' (section 3.2)."""

    matrix: Floats
    null: Floats  # U₀: orthonormal polynomials of the index, the constant first
    vectors: Floats  # U₊
    values: Floats  # e > 0


@lru_cache(maxsize=64)
def difference_penalty(size: int, order: int) -> DifferencePenalty:
    order = min(order, size)
    differences = np.diff(np.eye(size), order, axis=0)
    # The singular values of D keep the digits that the least eigenvalues of D'D would lose.
    _, singular, vectors = np.linalg.svd(differences, full_matrices=False)
    null, triangle = np.linalg.qr(np.vander(np.linspace(-1, 1, size), order, increasing=True))
    null *= np.sign(triangle.diagonal())
    return DifferencePenalty(differences.T @ differences, null, vectors.T.copy(), singular**2)


@dataclass(frozen=True)
class BSplines:
    """Equally spaced knots: `segments` intervals from `low` to `high`, extended by `degree` on each side."""

    low: float
    high: float
    segments: int
    degree: int

    @property
    def size(self) -> int:
        return self.segments + self.degree

    def at(self, positions: Floats) -> tuple[Ints, Floats]:
        """The degree + 1 splines that are non-zero at each position, and their values, by de Boor's recursion."""
        scaled = (positions - self.low) / (self.high - self.low) * self.segments
        interval = np.clip(np.floor(scaled + ON_KNOT), 0, self.segments - 1)
        t = (scaled - interval)[:, None]
        values = np.ones((len(positions), 1))
        for degree in range(1, self.degree + 1):
            rising = values * (t + np.arange(degree)[::-1]) / degree
            values = np.hstack([values - rising, np.zeros_like(t)])
            values[:, 1:] += rising
        return interval.astype(np.intp)[:, None] + np.arange(self.degree + 1), values
