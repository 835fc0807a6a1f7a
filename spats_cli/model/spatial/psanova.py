"""The PS-ANOVA surface: a bilinear polynomial and five smooth components, each with its own variance (eq. 10)."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from spats_cli.common.arrays import Floats, Ints
from spats_cli.model.spatial.component import (
    Component,
    along_col,
    along_row,
    interaction_penalties,
    polynomials,
    short_side_first,
)
from spats_cli.model.spatial.margin import FieldAxis

INTERACTION = "f(col):f(row)"


@dataclass
class BandedInteraction:
    """The smooth interaction on its B-spline coefficients α: precision D'D⊗I + I⊗D'D, under N'α = 0.

    N = [U₀⊗I, U₊⊗U₀] spans what the eigen form U₊⊗U₊ leaves out, so the two forms are the same model.
    """

    row: FieldAxis
    col: FieldAxis
    eigenvalues: Floats  # of the precision, on what the constraints leave
    variance: str = INTERACTION
    correlations: tuple[str, ...] = ()

    @property
    def _shape(self) -> tuple[int, int]:
        return self.row.nested_splines.size, self.col.nested_splines.size

    @cached_property
    def order(self) -> Ints:
        return short_side_first(*self._shape)

    @property
    def bandwidth(self) -> int:
        """Splines overlap as far as their degree, and second differences reach two coefficients."""
        return max(self.row.splines.degree, self.col.splines.degree, 2) * (min(self._shape) + 1)

    @cached_property
    def n_constraints(self) -> int:
        return math.prod(self._shape) - len(self.eigenvalues)

    @cached_property
    def _precision(self) -> sparse.coo_array:
        """The penalty of eq. 5, with equal smoothing parameters."""
        by_row, by_col = (sparse.csr_array(axis.nested_penalty.matrix) for axis in (self.row, self.col))
        precision = sparse.kronsum(by_col, by_row).tocoo()
        precision.eliminate_zeros()
        return precision

    def pattern(self) -> tuple[Ints, Ints]:
        return self._precision.row, self._precision.col

    def entries(self, z: Floats) -> Floats:
        return self._precision.data[None]

    def log_det(self, z: Floats) -> Floats:
        return np.log(self.eigenvalues).sum(keepdims=True)

    def loadings(self, z: Floats, coefficients: Floats) -> Floats:
        return np.empty((0, len(coefficients)))

    def null_space(self) -> Floats:
        return np.kron(self.row.nested_penalty.null, self.col.nested_penalty.null)

    def constraints(self) -> Floats:
        by_row, by_col = self.row.nested_penalty, self.col.nested_penalty
        return np.hstack([np.kron(by_row.null, np.eye(self._shape[1])), np.kron(by_row.vectors, by_col.null)])


def components(row: FieldAxis, col: FieldAxis) -> list[Component]:
    """X_s and the five blocks of Z_s (eq. 7)."""
    by_row, by_col = interaction_penalties(row, col)
    eigenvalues = by_row + by_col
    powers = range(min(len(row.unpenalised), len(col.unpenalised)))
    return [
        *polynomials(row, col),
        *(curve(row, col, power) for power in powers for curve in (along_col, along_row)),
        Component(
            INTERACTION, row.nested, col.nested, {INTERACTION: eigenvalues}, BandedInteraction(row, col, eigenvalues)
        ),
    ]
