"""Bases along one axis of the field: B-splines, split into a polynomial and a smooth part (section 3.2)."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spats_cli.common.arrays import Floats, Ints
from spats_cli.model.splines import BSplines, DifferencePenalty, difference_penalty
from spats_cli.solver.terms import Basis
from spats_cli.spec.model import Axis, Spatial

MOST_DEFAULT_SEGMENTS = 100  # more cost time, and the penalty leaves them unused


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
        """A plot without a position gets the last one's row."""
        place = np.zeros(n, dtype=np.intp) if positions is None else np.searchsorted(self.distinct, positions)
        return self.on_field[0].take(place, axis=0, mode="clip"), self.on_field[1].take(place, axis=0, mode="clip")

    def raw(self, positions: Floats) -> Floats:
        return Basis(*self.at(positions), self.raw_width).dense()

    @cached_property
    def mean_squares(self) -> Floats:
        """Of each column, over the field's positions."""
        assert self.rotation is not None
        return ((Basis(*self.on_field, self.raw_width).dense() @ self.rotation) ** 2).mean(axis=0)


def column_margin(function: Callable[[Floats], Floats], distinct: Floats) -> Margin:
    """A basis of one column."""

    def at(positions: Floats) -> tuple[Ints, Floats]:
        return np.zeros((len(positions), 1), dtype=np.intp), function(positions)[:, None]

    return Margin(at, 1, np.ones((1, 1)), distinct)


@dataclass(frozen=True)
class FieldAxis:
    """The margins that the spec asks for along one axis."""

    name: Axis
    extent: Floats | None  # the distinct positions, or None if the plots do not differ on this axis
    spatial: Spatial

    @property
    def varies(self) -> bool:
        return self.extent is not None

    @property
    def distinct(self) -> Floats:
        return np.zeros(1) if self.extent is None else self.extent

    def _setting(self, key: str) -> int:
        """This axis's value of a key under `spatial`, or 0 if it has none."""
        return getattr(getattr(self.spatial, key), self.name) or 0

    @cached_property
    def splines(self) -> BSplines:
        """By default with a segment for each position (Appendix A), rounded up to a multiple of `nest`."""
        nest = self._setting("nest")
        segments = (
            self._setting("segments") or min(-(-len(self.distinct) // nest), MOST_DEFAULT_SEGMENTS // nest) * nest
        )
        return BSplines(self.distinct[0], self.distinct[-1], segments, self._setting("degree"))

    @cached_property
    def nested_splines(self) -> BSplines:
        """The coarser basis of the interaction (Appendix A)."""
        splines = self.splines
        return BSplines(splines.low, splines.high, max(splines.segments // self._setting("nest"), 1), splines.degree)

    @cached_property
    def penalty(self) -> DifferencePenalty:
        return difference_penalty(self.splines.size, self._setting("penalty_order"))

    @cached_property
    def nested_penalty(self) -> DifferencePenalty:
        return difference_penalty(self.nested_splines.size, self._setting("penalty_order"))

    @cached_property
    def smooth(self) -> Margin:
        """B·U₊, the paper's Z_u or Z_v (eq. 7)."""
        return Margin(self.splines.at, self.splines.size, self.penalty.vectors, self.distinct)

    @cached_property
    def nested(self) -> Margin:
        return Margin(self.nested_splines.at, self.nested_splines.size, self.nested_penalty.vectors, self.distinct)

    @cached_property
    def unpenalised(self) -> list[Margin]:
        """B·U₀, one margin for each power of the position. The first is the constant 1/√m."""
        level = self.splines.size**-0.5 if self.varies else 1.0
        constant = column_margin(lambda positions: np.full(len(positions), level), self.distinct)
        return [constant, *map(self._polynomial, self.penalty.null.T[1:])] if self.varies else [constant]

    def _polynomial(self, coefficients: Floats) -> Margin:
        splines = self.splines
        return column_margin(lambda at: Basis(*splines.at(at), splines.size).times(coefficients), self.distinct)

    @cached_property
    def linear(self) -> Margin:
        """From −½ to ½ across the field."""
        low, high = self.distinct[[0, -1]]
        return column_margin(lambda positions: (positions - low) / (high - low) - 0.5, self.distinct)
