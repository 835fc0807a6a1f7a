"""The order of elimination: which coefficients go to the diagonal block, the band and the dense border."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from spats_cli.common import limits
from spats_cli.common.arrays import Floats, Ints, Mask, level_sums
from spats_cli.common.errors import FitError
from spats_cli.solver.banding import Band, choose_band
from spats_cli.solver.blocks import Shape
from spats_cli.solver.design_matrix import Design
from spats_cli.solver.rows import compressed, stack
from spats_cli.solver.terms import RESIDUAL, BandedPrior, Basis, Term


@dataclass(frozen=True, eq=False)
class Layout:
    """The matrix [X, Z] of eq. 12, with its columns ordered [diagonal | band | border | Lagrange multipliers].

    The parameter vector is ordered as `names`: variances, the residual variance, then correlations.
    """

    n: int
    terms: dict[str, Term]
    absorbed: Term | None  # the large factor, with one level for each observation, whose block is diagonal
    banded_term: str | None
    places: dict[str, Ints]  # of each term's coefficients
    n_diagonal: int
    codes: Ints  # each observation's level in the diagonal block, or −1
    design: Design  # M, the columns of the band and the border

    @classmethod
    def of(cls, n: int, terms: Sequence[Term], absorbed: Term | None = None) -> Self:
        band = choose_band(terms, absorbed)
        local = band.local if band else np.ones(absorbed.basis.width if absorbed else 0, dtype=bool)
        border = [term for term in terms if not band or term.name not in band.places]
        places = _places(absorbed, local, band, border)
        codes = _numbers_among(local)[absorbed.basis.index[:, 0]] if absorbed else np.full(n, -1)
        bases = [term.basis for term in border] + _far_levels(absorbed, local) + _multipliers(n, band)
        by_name = {term.name: term for term in ([absorbed] if absorbed else []) + list(terms)}
        if band:
            by_name[band.term.name] = _on_raw_columns(band.term)
        banded_term = band.term.name if band else None
        return cls(n, by_name, absorbed, banded_term, places, int(local.sum()), codes, _design(n, band, bases))

    @property
    def shape(self) -> Shape:
        return self.design.shape

    @cached_property
    def prior(self) -> BandedPrior | None:
        return self.terms[self.banded_term].banded if self.banded_term else None

    @property
    def band_place(self) -> Ints:
        """Of the coefficients that `prior` is for."""
        return self.places[str(self.banded_term)]

    @property
    def n_constraints(self) -> int:
        return self.prior.n_constraints if self.prior else 0

    @cached_property
    def border_start(self) -> int:
        return self.n_diagonal + self.shape.band

    @cached_property
    def size(self) -> int:
        return self.border_start + self.shape.border

    @cached_property
    def owners(self) -> dict[str, Term]:
        """The term of each variance but the residual's. That of the banded prior is last."""
        owners = {name: term for term in self.terms.values() for name in term.penalties}
        return owners | ({self.prior.variance: self.terms[str(self.banded_term)]} if self.prior else {})

    @cached_property
    def names(self) -> list[str]:
        return [*self.owners, RESIDUAL, *(self.prior.correlations if self.prior else ())]

    @cached_property
    def residual(self) -> int:
        """The place of the residual variance among the parameters."""
        return len(self.owners)

    @property
    def has_correlations(self) -> bool:
        return len(self.names) > self.residual + 1

    @cached_property
    def penalties(self) -> Floats:
        """The diagonal of Λₖ⁻¹ (eq. 13) over all coefficients, a row for each variance but the banded prior's."""
        penalties = np.zeros((self.residual - bool(self.prior), self.size))
        for term in self.terms.values():
            for name, penalty in term.penalties.items():
                penalties[self.names.index(name), self.places[term.name]] = penalty
        return penalties

    @cached_property
    def random(self) -> Mask:
        """The coefficients that have a diagonal penalty."""
        return self.penalties.sum(axis=0) > 0

    @cached_property
    def fixed(self) -> Mask:
        unbanded = np.zeros(self.size, dtype=bool)
        for name, place in self.places.items():
            unbanded[place] = name != self.banded_term
        return unbanded & ~self.random

    def raw_coefficients(self, name: str, coefficients: Floats) -> Floats:
        return self.terms[name].basis.unrotate(coefficients[self.places[name]])

    def functional(self, name: str, raw_weights: Floats) -> Floats:
        """The vector c for which c'b is the weighted sum of a term's raw coefficients."""
        vector = np.zeros(self.size)
        vector[self.places[name]] = self.terms[name].basis.rotate(raw_weights)
        return vector

    def times(self, coefficients: Floats) -> Floats:
        """[X, Z]·coefficients."""
        return self.by_level(coefficients[: self.n_diagonal]) + self.design.times(coefficients[self.n_diagonal :])

    def sums(self, values: Floats) -> Floats:
        """[X, Z]'·values."""
        return np.concatenate([self.level_sums(values), self.design.sums(values)])

    def by_level(self, values: Floats) -> Floats:
        """For each observation, the value of its level in the diagonal block, or zero."""
        return np.concatenate([values, [0.0]])[self.codes]

    def level_sums(self, values: Floats) -> Floats:
        return level_sums(self.codes + 1, values, self.n_diagonal + 1)[1:]


def _numbers_among(chosen: Mask) -> Ints:
    """0, 1, 2, … for the chosen, and −1 for the others."""
    return np.where(chosen, np.cumsum(chosen) - 1, -1)


def _places(absorbed: Term | None, local: Mask, band: Band | None, border: Sequence[Term]) -> dict[str, Ints]:
    """The absorbed factor's local levels, then the band, the border's terms, and the levels that are not local."""
    end = int(local.sum())
    places: dict[str, Ints] = {}
    if band:
        places = {name: end + place for name, place in band.places.items()}
        end += band.blocks * band.size
    for term in border:
        places[term.name] = end + np.arange(term.basis.width)
        end += term.basis.width
    if absorbed:
        places[absorbed.name] = np.where(local, _numbers_among(local), end + _numbers_among(~local))
    return places


def _far_levels(absorbed: Term | None, local: Mask) -> list[Basis]:
    """Columns in the border for the levels that would fill the band."""
    if not absorbed or local.all():
        return []
    return [Basis.indicators(_numbers_among(~local)[absorbed.basis.index[:, 0]], int((~local).sum()))]


def _multipliers(n: int, band: Band | None) -> list[Basis]:
    """A column of zeros for each constraint on the band."""
    return [Basis.indicators(np.full(n, -1), band.prior.n_constraints)] if band and band.prior.n_constraints else []


def _on_raw_columns(term: Term) -> Term:
    return replace(term, basis=replace(term.basis, rotation=None), penalties={})


def _design(n: int, band: Band | None, border: Sequence[Basis]) -> Design:
    shape = Shape(band.blocks if band else 0, band.size if band else 0, sum(basis.width for basis in border))
    if shape.border > limits.DENSE_COLUMNS or shape.band * (shape.border + 2 * shape.size) > limits.BAND_ENTRIES:
        raise FitError(
            f"the model is past the size limit, with {shape.border:,} dense and {shape.band:,} banded columns. "
            "Use fewer model.spatial.segments, factors with fewer levels, or psanova in place of ar1"
        )
    return Design(shape, compressed(band.index, band.values, shape.band) if band else None, stack(border, n))
