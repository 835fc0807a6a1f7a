"""The order of elimination: which coefficients go to the diagonal block, the band and the dense border."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from spats_cli.common import limits
from spats_cli.common.arrays import Floats, Ints, Mask, level_means, level_ranges, level_sums
from spats_cli.common.errors import FitError
from spats_cli.solver.blocks import Shape
from spats_cli.solver.design_matrix import Design
from spats_cli.solver.rows import compressed, stack
from spats_cli.solver.terms import RESIDUAL, BandedPrior, Basis, Term

SMALLEST_BLOCK = 32  # below this a block costs more in Python than in flops
BAND_PENALTY = 1.6  # the band's small products run slower than one large LAPACK call


@dataclass(frozen=True)
class _Band:
    term: Term
    prior: BandedPrior
    factors: list[Term]  # random factors whose every level is local, such as rows
    places: dict[str, Ints]
    index: Ints  # each observation's band columns
    size: int
    blocks: int
    local: Mask  # levels of the absorbed factor that do not fill the band


def _is_random_factor(term: Term) -> bool:
    basis = term.basis
    return bool(term.penalties) and basis.index.shape[1] == 1 and not basis.rotation and bool(basis.values.all())


def _plan_band(term: Term, prior: BandedPrior, others: Sequence[Term], absorbed: Term | None) -> _Band:
    reach = prior.order[term.basis.index]
    first, last = reach.min(axis=1), reach.max(axis=1)
    keys, factors = [prior.order.astype(float)], []
    for other in filter(_is_random_factor, others):
        least, greatest = level_ranges(other.basis.index[:, 0], first, last, other.basis.width)
        if other.basis.width > SMALLEST_BLOCK and (greatest - least).max() <= prior.bandwidth:
            factors.append(other)
            keys.append((least + greatest) / 2)
    ranks = np.argsort(np.argsort(np.concatenate(keys), kind="stable"))
    members = [term, *factors]
    split = np.split(ranks, np.cumsum([len(key) for key in keys])[:-1])
    places: dict[str, Ints] = {member.name: place for member, place in zip(members, split, strict=True)}
    index = np.hstack([places[member.name][member.basis.index] for member in members])
    first, last = index.min(axis=1), index.max(axis=1)
    rows, cols = (places[term.name][side] for side in prior.pattern())
    size = min(int(max((last - first).max(), (rows - cols).max(), SMALLEST_BLOCK)), len(ranks))
    local = np.zeros(0, dtype=bool)
    if absorbed:
        least, greatest = level_ranges(absorbed.basis.index[:, 0], first, last, absorbed.basis.width)
        local = greatest // size - least // size <= 1
    return _Band(term, prior, factors, places, index, size, -(-len(ranks) // size), local)


def _choose_band(terms: Sequence[Term], absorbed: Term | None) -> _Band | None:
    term = next((term for term in terms if term.banded), None)
    if term is None or term.banded is None:
        return None
    dense = sum(other.basis.width for other in terms)
    if not term.penalties:
        return _plan_band(term, term.banded, [other for other in terms if other is not term], absorbed)
    least_border = dense - term.basis.width + term.banded.n_constraints
    if _band_flops(term.basis.raw_width, term.banded.bandwidth, least_border) >= dense**3:
        return None
    band = _plan_band(term, term.banded, [], absorbed)
    if absorbed and not _is_definite(band, absorbed):
        return None
    border = least_border + int((~band.local).sum())
    return band if _band_flops(band.blocks * band.size, band.size, border) < dense**3 else None


def _is_definite(band: _Band, absorbed: Term) -> bool:
    """The band is factored first, so the data must fix what its prior leaves free, once fixed levels are absorbed."""
    codes, levels = absorbed.basis.index[:, 0], absorbed.basis.width
    takes_mean = band.local & (sum(absorbed.penalties.values(), np.zeros(levels)) == 0)
    free = np.array([band.term.basis.times(column) for column in band.prior.null_space().T])
    left = np.array([values - (takes_mean * level_means(codes, values, levels))[codes] for values in free])
    return bool(np.linalg.eigvalsh(left @ left.T)[0] > 1e-4 * (free**2).sum() / len(free))


def _band_flops(columns: int, size: int, border: int) -> float:
    """For the factor and the selected inverse, in the units in which a dense matrix costs p³."""
    return BAND_PENALTY * columns * (12 * size**2 + 12 * size * border + 3 * border**2) + border**3


class Layout:
    """Places every coefficient in one vector, ordered [diagonal | band | border | Lagrange multipliers].

    `absorbed` is the large factor, with one level for each observation, whose block is diagonal.
    The parameter vector is ordered as `names`: variances, the residual variance, then correlations.
    """

    def __init__(self, n: int, terms: Sequence[Term], absorbed: Term | None = None) -> None:
        self.n, self.absorbed = n, absorbed
        self.terms = {term.name: term for term in ([absorbed] if absorbed else []) + list(terms)}
        band = _choose_band(terms, absorbed)
        self.prior = band.prior if band else None
        self.banded_term = band.term.name if band else None
        self.n_constraints = band.prior.n_constraints if band else 0
        self.places: dict[str, Ints] = {}

        local = band.local if band else np.ones(absorbed.basis.width if absorbed else 0, dtype=bool)
        self.n_diagonal = int(local.sum())
        self.border_start = self.n_diagonal + (band.blocks * band.size if band else 0)
        if band:
            self.places = {name: place + self.n_diagonal for name, place in band.places.items()}
            self.terms[band.term.name] = replace(band.term, basis=replace(band.term.basis, rotation=None), penalties={})
        bases, end = [], self.border_start
        for term in terms:
            if term.name not in self.places:
                bases.append(term.basis)
                self.places[term.name] = np.arange(end, end := end + term.basis.width)
        self.codes = np.full(n, -1)  # each observation's level in the diagonal block
        if absorbed:
            place = np.where(local, np.cumsum(local) - 1, end + np.cumsum(~local) - 1)
            self.places[absorbed.name] = place
            observed = place[absorbed.basis.index[:, 0]]
            self.codes = np.where(observed < self.n_diagonal, observed, -1)
            if far := int((~local).sum()):
                bases.append(Basis.indicators(np.where(self.codes < 0, observed - end, -1), far))
                end += far
        if self.n_constraints:
            bases.append(Basis.indicators(np.full(n, -1), self.n_constraints))
        self.size = end + self.n_constraints
        self.shape = Shape(band.blocks if band else 0, band.size if band else 0, self.size - self.border_start)
        self._refuse_if_huge()

        band_rows = None
        if band:
            values = np.hstack([term.basis.values for term in (band.term, *band.factors)])
            band_rows = compressed(band.index, values, self.shape.band)
        self.design = Design(self.shape, band_rows, stack(bases, n))
        self._name_parameters()

    def _refuse_if_huge(self) -> None:
        shape = self.shape
        if shape.border > limits.DENSE_COLUMNS or shape.band * (shape.border + 2 * shape.size) > limits.BAND_ENTRIES:
            raise FitError(
                f"the model is past the size limit, with {shape.border:,} dense and {shape.band:,} banded columns. "
                "Use fewer model.spatial.segments, factors with fewer levels, or psanova in place of ar1"
            )

    def _name_parameters(self) -> None:
        variances = list(dict.fromkeys(name for term in self.terms.values() for name in term.penalties))
        self.penalties = np.zeros((len(variances), self.size))
        for term in self.terms.values():
            for name, penalty in term.penalties.items():
                self.penalties[variances.index(name), self.places[term.name]] = penalty
        self.random = self.penalties.any(axis=0)
        self.fixed = np.zeros(self.size, dtype=bool)
        for name, place in self.places.items():
            self.fixed[place] = name != self.banded_term
        self.fixed &= ~self.random
        self.owners = {name: term for term in self.terms.values() for name in term.penalties}
        if self.prior and self.banded_term:
            variances.append(self.prior.variance)
            self.owners[self.prior.variance] = self.terms[self.banded_term]
        self.residual = len(variances)
        self.names = [*variances, RESIDUAL, *(self.prior.correlations if self.prior else ())]

    def raw_coefficients(self, name: str, coefficients: Floats) -> Floats:
        return self.terms[name].basis.unrotate(coefficients[self.places[name]])

    def functional(self, name: str, raw_weights: Floats) -> Floats:
        """The vector c for which c'b is the weighted sum of a term's raw coefficients."""
        vector = np.zeros(self.size)
        vector[self.places[name]] = self.terms[name].basis.rotate(raw_weights)
        return vector

    def times(self, coefficients: Floats) -> Floats:
        """[X, Z]·coefficients."""
        product = self.design.times(coefficients[self.n_diagonal :])
        return product + np.append(coefficients[: self.n_diagonal], 0.0)[self.codes]

    def sums(self, values: Floats) -> Floats:
        """[X, Z]'·values."""
        return np.concatenate([self.level_sums(values), self.design.sums(values)])

    def level_sums(self, values: Floats) -> Floats:
        return level_sums(self.codes + 1, values, self.n_diagonal + 1)[1:]
