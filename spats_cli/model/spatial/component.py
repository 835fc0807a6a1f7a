"""A component of the spatial trend: the product of a basis along the rows and a basis along the columns."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from spats_cli.common.arrays import Floats, Ints
from spats_cli.model.geometry import is_placed
from spats_cli.model.spatial.margin import FieldAxis, Margin
from spats_cli.solver.terms import BandedPrior, Basis, Term

POWERS = ("", "lin", "quad")


@dataclass(frozen=True)
class Component:
    """Without `penalties` or `banded` it is one fixed column."""

    name: str
    row: Margin
    col: Margin
    penalties: Mapping[str, Floats] = field(default_factory=dict)
    banded: BandedPrior | None = None

    @property
    def is_fixed(self) -> bool:
        return not self.penalties and not self.banded

    def basis(self, positions: Mapping[str, Floats], n: int) -> Basis:
        """The row-wise Kronecker product B_row □ B_col (eq. 4), with a row of zeros for a plot without a position."""
        (row_index, row_values), (col_index, col_values) = (
            margin.on_plots(positions.get(axis) if len(margin.distinct) > 1 else None, n)
            for axis, margin in (("row", self.row), ("col", self.col))
        )
        index = (row_index[:, :, None] * self.col.raw_width + col_index[:, None, :]).reshape(n, -1)
        values = (row_values[:, :, None] * col_values[:, None, :]).reshape(n, -1)
        values[~is_placed(positions, n)] = 0.0
        return Basis(index, values, self.row.raw_width * self.col.raw_width)

    def _spread(self) -> float:
        """The mean over the field of the diagonal of Z·Λ·Z', which a variance of 1 adds to a plot's."""
        squares = np.outer(self.row.mean_squares, self.col.mean_squares).ravel()
        return float((squares / sum(self.penalties.values())).sum())

    def term(self, positions: Mapping[str, Floats], n: int) -> Term:
        basis = self.basis(positions, n)
        if not self.penalties or self.row.rotation is None or self.col.rotation is None:
            return Term(self.name, basis, banded=self.banded)
        basis = replace(basis, rotation=(self.row.rotation, self.col.rotation))
        return Term(self.name, basis, self.penalties, self.banded, smooth=True, spread=self._spread())

    def on_grid(self, raw_coefficients: Floats, rows: Floats, cols: Floats) -> Floats:
        return self.row.raw(rows) @ raw_coefficients.reshape(self.row.raw_width, -1) @ self.col.raw(cols).T


def polynomials(row: FieldAxis, col: FieldAxis, products: bool = True) -> list[Component]:
    """X_s (eq. 7), the fixed part of a spline surface, but for the intercept."""
    powers = [(i, j) for j in range(len(col.unpenalised)) for i in range(len(row.unpenalised))]
    return [
        Component(_polynomial_name(i, j), row.unpenalised[i], col.unpenalised[j])
        for i, j in powers[1:]
        if products or not i * j
    ]


def _polynomial_name(row_power: int, col_power: int) -> str:
    return ":".join(f"{POWERS[power]}({axis})" for power, axis in ((row_power, "row"), (col_power, "col")) if power)


def along_col(row: FieldAxis, col: FieldAxis, power: int, variance: str | None = None) -> Component:
    """A curve along the columns, times a power of the row. Its variance has its own name unless one is given."""
    name = ("f(col)", "f(col):row", "f(col):quad(row)")[power]
    return Component(name, row.unpenalised[power], col.smooth, {variance or name: col.penalty.values})


def along_row(row: FieldAxis, col: FieldAxis, power: int, variance: str | None = None) -> Component:
    name = ("f(row)", "col:f(row)", "quad(col):f(row)")[power]
    return Component(name, row.smooth, col.unpenalised[power], {variance or name: row.penalty.values})


def interaction_penalties(row: FieldAxis, col: FieldAxis) -> tuple[Floats, Floats]:
    """e_row ⊗ 1 and 1 ⊗ e_col on the nested bases: the last block of eq. 9."""
    by_row, by_col = row.nested_penalty.values, col.nested_penalty.values
    return np.repeat(by_row, len(by_col)), np.tile(by_col, len(by_row))


def short_side_first(rows: int, cols: int) -> Ints:
    """The place of each cell of a row-major grid when it is walked across its short side."""
    return np.arange(rows * cols) if cols <= rows else np.arange(rows * cols).reshape(cols, rows).T.ravel()
