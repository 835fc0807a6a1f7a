"""A component of the spatial trend: the product of a basis along the rows and a basis along the columns."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from spats_cli.common.arrays import Floats, Ints
from spats_cli.model.geometry import is_placed
from spats_cli.model.splines import BSplines, Penalty, difference_penalty
from spats_cli.solver.terms import BandedPrior, Basis, Term
from spats_cli.spec.model import Axis, Spatial

MOST_DEFAULT_SEGMENTS = 100
POWERS = ("", "lin", "quad")


@dataclass(frozen=True)
class Margin:
    """A basis along one axis. `at` gives its sparse rows at any positions; the rest is on the field's own."""

    at: Callable[[Floats], tuple[Ints, Floats]]
    raw_width: int
    rotation: Floats | None
    distinct: Floats

    @property
    def width(self) -> int:
        return self.raw_width if self.rotation is None else self.rotation.shape[1]

    @cached_property
    def on_field(self) -> tuple[Ints, Floats]:
        return self.at(self.distinct)

    def on_plots(self, positions: Floats | None, n: int) -> tuple[Ints, Floats]:
        place = np.zeros(n, dtype=np.intp) if positions is None else np.searchsorted(self.distinct, positions)
        return self.on_field[0].take(place, axis=0, mode="clip"), self.on_field[1].take(place, axis=0, mode="clip")

    def raw(self, positions: Floats) -> Floats:
        return Basis(*self.at(positions), self.raw_width).dense()

    @cached_property
    def mean_squares(self) -> Floats:
        assert self.rotation is not None
        return ((Basis(*self.on_field, self.raw_width).dense() @ self.rotation) ** 2).mean(axis=0)


CONSTANT = Margin(lambda at: (np.zeros((len(at), 1), dtype=np.intp), np.ones((len(at), 1))), 1, None, np.zeros(1))


class FieldAxis:
    """The margins that the spec asks for along one axis. `distinct` is None if the plots do not differ on it."""

    def __init__(self, name: Axis, distinct: Floats | None, spatial: Spatial) -> None:
        self.name, self.spatial, self.varies = name, spatial, distinct is not None
        self.distinct = np.zeros(1) if distinct is None else distinct
        nest, degree = getattr(spatial.nest, name), getattr(spatial.degree, name)
        self.order: int = getattr(spatial.penalty_order, name)
        default = min(-(-len(self.distinct) // nest), MOST_DEFAULT_SEGMENTS // nest) * nest
        segments = getattr(spatial.segments, name) or default
        self.splines = BSplines(self.distinct[0], self.distinct[-1], segments, degree)
        self.nested_splines = BSplines(self.distinct[0], self.distinct[-1], max(segments // nest, 1), degree)

    @property
    def penalty(self) -> Penalty:
        return difference_penalty(self.splines.size, self.order)

    @property
    def nested_penalty(self) -> Penalty:
        return difference_penalty(self.nested_splines.size, self.order)

    @cached_property
    def smooth(self) -> Margin:
        return Margin(self.splines.at, self.splines.size, self.penalty.vectors, self.distinct)

    @cached_property
    def nested(self) -> Margin:
        return Margin(self.nested_splines.at, self.nested_splines.size, self.nested_penalty.vectors, self.distinct)

    def _column(self, function: Callable[[Floats], Floats]) -> Margin:
        def at(positions: Floats) -> tuple[Ints, Floats]:
            return np.zeros((len(positions), 1), dtype=np.intp), function(positions)[:, None]

        return Margin(at, 1, np.ones((1, 1)), self.distinct)

    @cached_property
    def unpenalised(self) -> list[Margin]:
        """B·U₀, one margin for each power of the position. The first is the constant 1/√m."""
        level = self.splines.size**-0.5 if self.varies else 1.0
        constant = self._column(lambda positions: np.full(len(positions), level))
        return [constant, *map(self._polynomial, self.penalty.null.T[1:])] if self.varies else [constant]

    def _polynomial(self, coefficients: Floats) -> Margin:
        return self._column(lambda positions: Basis(*self.splines.at(positions), self.splines.size).times(coefficients))

    @cached_property
    def linear(self) -> Margin:
        low, high = self.distinct[[0, -1]]
        return self._column(lambda positions: (positions - low) / (high - low) - 0.5)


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

    def term(self, positions: Mapping[str, Floats], n: int) -> Term:
        (row_index, row_values), (col_index, col_values) = (
            margin.on_plots(positions.get(axis) if len(margin.distinct) > 1 else None, n)
            for axis, margin in (("row", self.row), ("col", self.col))
        )
        index = (row_index[:, :, None] * self.col.raw_width + col_index[:, None, :]).reshape(n, -1)
        values = (row_values[:, :, None] * col_values[:, None, :]).reshape(n, -1)
        values[~is_placed(positions, n)] = 0.0
        raw_width = self.row.raw_width * self.col.raw_width
        if not self.penalties or self.row.rotation is None or self.col.rotation is None:
            return Term(self.name, Basis(index, values, raw_width), banded=self.banded)
        squares = np.outer(self.row.mean_squares, self.col.mean_squares).ravel()
        spread = float((squares / sum(self.penalties.values())).sum())
        basis = Basis(index, values, raw_width, (self.row.rotation, self.col.rotation))
        return Term(self.name, basis, self.penalties, self.banded, smooth=True, spread=spread)

    def on_grid(self, raw_coefficients: Floats, rows: Floats, cols: Floats) -> Floats:
        return self.row.raw(rows) @ raw_coefficients.reshape(self.row.raw_width, -1) @ self.col.raw(cols).T


def polynomials(row: FieldAxis, col: FieldAxis, products: bool = True) -> list[Component]:
    """The fixed part of a spline surface, but for the intercept."""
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
    """e_row ⊗ 1 and 1 ⊗ e_col on the nested bases."""
    by_row, by_col = row.nested_penalty.values, col.nested_penalty.values
    return np.repeat(by_row, len(by_col)), np.tile(by_col, len(by_row))


def short_side_first(rows: int, cols: int) -> Ints:
    """The place of each cell of a row-major grid when it is walked across its short side."""
    return np.arange(rows * cols) if cols <= rows else np.arange(rows * cols).reshape(cols, rows).T.ravel()
