"""What the solver is given: the columns of each model term, and the precision of its coefficients."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Protocol, Self

import numpy as np

from spats_cli.common.arrays import Floats, Ints, level_sums

RESIDUAL = "residual"


@dataclass(frozen=True)
class Basis:
    """The n × width matrix B·(U₁⊗U₂), where row i of the sparse B has `values[i]` in the columns `index[i]`.

    B's columns are called raw. Without a rotation (U₁, U₂) they are the term's columns.
    """

    index: Ints
    values: Floats
    raw_width: int
    rotation: tuple[Floats, Floats] | None = None

    @classmethod
    def indicators(cls, codes: Ints, levels: int) -> Self:
        """One column per level. A code of -1 gives a row of zeros."""
        return cls(np.maximum(codes, 0)[:, None], (codes >= 0).astype(float)[:, None], levels)

    @classmethod
    def column(cls, values: Floats) -> Self:
        return cls(np.zeros((len(values), 1), dtype=np.intp), values[:, None], 1)

    @property
    def width(self) -> int:
        return self.rotation[0].shape[1] * self.rotation[1].shape[1] if self.rotation else self.raw_width

    def rotate(self, columns: Floats) -> Floats:
        """(U₁⊗U₂)'·columns."""
        return _kronecker_times(self.rotation[0].T, self.rotation[1].T, columns) if self.rotation else columns

    def unrotate(self, columns: Floats) -> Floats:
        """(U₁⊗U₂)·columns, which turns coefficients into raw coefficients."""
        return _kronecker_times(*self.rotation, columns) if self.rotation else columns

    def times(self, raw_coefficients: Floats) -> Floats:
        return np.einsum("ij,ij->i", self.values, raw_coefficients[self.index])

    def raw_sums(self, weights: Floats) -> Floats:
        """B'·weights."""
        return level_sums(self.index.ravel(), (self.values * weights[:, None]).ravel(), self.raw_width)

    def dense(self) -> Floats:
        raw = np.zeros((self.raw_width, len(self.index)))
        raw[self.index, np.arange(len(self.index))[:, None]] = self.values
        return self.rotate(raw).T


def _kronecker_times(left: Floats, right: Floats, columns: Floats) -> Floats:
    if left.size == 1 or right.size == 1:
        return (left * right) @ columns
    count = math.prod(columns.shape[1:])
    inner = left @ columns.reshape(left.shape[1], right.shape[1] * count)
    product = right @ inner.reshape(len(left), right.shape[1], count)
    return product.reshape(len(left) * len(right), *columns.shape[1:])


class BandedPrior(Protocol):
    """A banded precision Λ(z)/σ² for a term's raw coefficients. z holds its correlations, as atanh ρ."""

    @property
    def variance(self) -> str:
        """The name of σ²."""

    @property
    def correlations(self) -> tuple[str, ...]:
        """The names of those that are estimated."""

    @property
    def bandwidth(self) -> int:
        """Of Λ and of B'B, in `order`."""

    @property
    def n_constraints(self) -> int:
        """The number of columns in `constraints`."""

    @property
    def order(self) -> Ints:
        """Each raw column's place in the ordering that makes Λ banded."""

    def pattern(self) -> tuple[Ints, Ints]:
        """Rows and columns of Λ's non-zeros, in both triangles."""

    def entries(self, z: Floats) -> Floats:
        """Λ on the pattern, then ∂Λ/∂z for each correlation, one a row."""

    def log_det(self, z: Floats) -> Floats:
        """log|Λ|, then its derivative by each z."""

    def loadings(self, z: Floats, coefficients: Floats) -> Floats:
        """Λ⁻¹·∂Λ/∂z·u for each correlation, one a row."""

    def null_space(self) -> Floats:
        """Orthonormal columns that span what Λ does not penalise."""

    def constraints(self) -> Floats:
        """Orthonormal columns N such that the coefficients obey N'u = 0."""


@dataclass(frozen=True)
class Term:
    """A set of model columns whose precision is Σ diag(penalty)/σ², over the variances named in `penalties`.

    A column without penalty is a fixed effect. `banded` is the same prior on the raw columns, which the
    solver uses where it saves work, or always if there are no `penalties`.
    """

    name: str
    basis: Basis
    penalties: Mapping[str, Floats] = field(default_factory=dict)
    banded: BandedPrior | None = None
    smooth: bool = False  # the search for the best optimum restarts these
    start: float = 1.0  # the paper's starting variance
    spread: float = 1.0  # about what the term adds to an observation's variance when its own is 1
