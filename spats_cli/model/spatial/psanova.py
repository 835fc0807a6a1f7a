"""The PS-ANOVA surface: a bilinear polynomial and five smooth components, each with its own variance."""

from functools import cached_property

import numpy as np
from scipy import sparse

from spats_cli.common.arrays import Floats, Ints
from spats_cli.model.spatial.component import (
    Component,
    FieldAxis,
    along_col,
    along_row,
    interaction_penalties,
    polynomials,
    short_side_first,
)

INTERACTION = "f(col):f(row)"


class BandedInteraction:
    """The smooth interaction on its B-spline coefficients α: precision D'D⊗I + I⊗D'D, under N'α = 0.

    N = [U₀⊗I, U₊⊗U₀] spans what the eigen form U₊⊗U₊ leaves out, so the two forms are the same model.
    """

    variance = INTERACTION
    correlations: tuple[str, ...] = ()

    def __init__(self, row: FieldAxis, col: FieldAxis, eigenvalues: Floats) -> None:
        self.by_row, self.by_col, self.eigenvalues = row.nested_penalty, col.nested_penalty, eigenvalues
        self.rows, self.cols = row.nested_splines.size, col.nested_splines.size
        self.order = short_side_first(self.rows, self.cols)
        reach = max(row.splines.degree, col.splines.degree, 2)
        self.bandwidth = reach * (min(self.rows, self.cols) + 1)
        self.n_constraints = self.rows * self.cols - len(eigenvalues)

    @cached_property
    def _precision(self) -> sparse.coo_array:
        return sparse.kronsum(sparse.csr_array(self.by_col.matrix), sparse.csr_array(self.by_row.matrix)).tocoo()

    def pattern(self) -> tuple[Ints, Ints]:
        kept = self._precision.data != 0
        return self._precision.row[kept], self._precision.col[kept]

    def entries(self, z: Floats) -> Floats:
        return self._precision.data[None, self._precision.data != 0]

    def log_det(self, z: Floats) -> Floats:
        return np.log(self.eigenvalues).sum(keepdims=True)

    def loadings(self, z: Floats, coefficients: Floats) -> Floats:
        return np.empty((0, len(coefficients)))

    def null_space(self) -> Floats:
        return np.kron(self.by_row.null, self.by_col.null)

    def constraints(self) -> Floats:
        return np.hstack([np.kron(self.by_row.null, np.eye(self.cols)), np.kron(self.by_row.vectors, self.by_col.null)])


def components(row: FieldAxis, col: FieldAxis) -> list[Component]:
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
