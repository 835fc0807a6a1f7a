"""Whether a term goes to the band, and what can go with it: an AR1 field always, a spline surface if that is faster."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spats_cli.common.arrays import Floats, Ints, Mask, level_means, level_ranges
from spats_cli.solver.terms import BandedPrior, Term

SMALLEST_BLOCK = 32  # below this a block costs more in Python than in flops
BAND_PENALTY = 1.6  # the band's small products run slower than one large LAPACK call
DEFINITE = 1e-4  # the least share of the unpenalised trends that fixed levels may leave, for the band to be factored


@dataclass(frozen=True)
class Band:
    term: Term
    prior: BandedPrior
    factors: list[Term]  # random factors whose every level is local, such as rows
    places: dict[str, Ints]  # of each term's raw columns
    index: Ints  # each observation's band columns
    size: int  # of a block
    blocks: int
    local: Mask  # levels of the absorbed factor that do not fill the band

    @property
    def values(self) -> Floats:
        """Each observation's entries in the columns `index`."""
        return np.hstack([term.basis.values for term in (self.term, *self.factors)])


def _is_random_factor(term: Term) -> bool:
    basis = term.basis
    return bool(term.penalties) and basis.index.shape[1] == 1 and not basis.rotation and bool(basis.values.all())


def _reach(factor: Term, index: Ints) -> tuple[Floats, Floats]:
    """The first and the last band column that each level's observations touch. A level without any gets column 0."""
    first, last = level_ranges(factor.basis.index[:, 0], index.min(axis=1), index.max(axis=1), factor.basis.width)
    return np.where(first <= last, first, 0.0), np.maximum(last, 0.0)


def _local_factors(term: Term, prior: BandedPrior, others: Sequence[Term]) -> list[tuple[Term, Floats]]:
    """The random factors that fit in the band, each with the middle of its levels' reach."""
    index = prior.order[term.basis.index]
    found: list[tuple[Term, Floats]] = []
    for other in filter(_is_random_factor, others):
        first, last = _reach(other, index)
        if other.basis.width > SMALLEST_BLOCK and (last - first).max() <= prior.bandwidth:
            found.append((other, (first + last) / 2))
    return found


def _interleave(keys: dict[str, Floats]) -> dict[str, Ints]:
    """Each term's places when the columns of all are sorted by their keys."""
    ranks = np.argsort(np.argsort(np.concatenate(list(keys.values())), kind="stable"))
    ends = np.cumsum([len(key) for key in keys.values()])
    return dict(zip(keys, np.split(ranks, ends[:-1]), strict=True))


def _block_size(index: Ints, prior: BandedPrior, place: Ints) -> int:
    """The least size at which no observation, and no entry of the prior, spans more than two blocks."""
    rows, cols = prior.pattern()
    return int(max(np.ptp(index, axis=1).max(), (place[rows] - place[cols]).max(), SMALLEST_BLOCK))


def _plan(term: Term, prior: BandedPrior, others: Sequence[Term], absorbed: Term | None) -> Band:
    joining = _local_factors(term, prior, others)
    factors = [factor for factor, _ in joining]
    places = _interleave({term.name: prior.order.astype(float)} | {factor.name: middle for factor, middle in joining})
    index = np.hstack([places[member.name][member.basis.index] for member in (term, *factors)])
    columns = sum(map(len, places.values()))
    size = min(_block_size(index, prior, places[term.name]), columns)
    first, last = _reach(absorbed, index) if absorbed else (np.zeros(0), np.zeros(0))
    return Band(term, prior, factors, places, index, size, -(-columns // size), last // size - first // size <= 1)


def _is_definite(band: Band, absorbed: Term) -> bool:
    """The band is factored first, so the data must fix what its prior leaves free, once fixed levels are absorbed."""
    codes, levels = absorbed.basis.index[:, 0], absorbed.basis.width
    takes_mean = band.local & (sum(absorbed.penalties.values(), np.zeros(levels)) == 0)
    free = np.array([band.term.basis.times(column) for column in band.prior.null_space().T])
    left = np.array([values - (takes_mean * level_means(codes, values, levels))[codes] for values in free])
    return bool(np.linalg.eigvalsh(left @ left.T)[0] > DEFINITE * (free**2).sum() / len(free))


def band_flops(columns: int, size: int, border: int) -> float:
    """For the factor and the selected inverse, in the units in which a dense matrix costs p³."""
    return BAND_PENALTY * columns * (12 * size**2 + 12 * size * border + 3 * border**2) + border**3


def _band_if_faster(term: Term, prior: BandedPrior, dense: int, absorbed: Term | None) -> Band | None:
    """For a term that also has a dense form, with which the border has `dense` columns."""
    least_border = dense - term.basis.width + prior.n_constraints
    if band_flops(term.basis.raw_width, prior.bandwidth, least_border) >= dense**3:
        return None
    band = _plan(term, prior, [], absorbed)
    if absorbed and not _is_definite(band, absorbed):
        return None
    border = least_border + int((~band.local).sum())
    return band if band_flops(band.blocks * band.size, band.size, border) < dense**3 else None


def choose_band(terms: Sequence[Term], absorbed: Term | None) -> Band | None:
    term = next((term for term in terms if term.banded), None)
    if term is None or term.banded is None:
        return None
    if term.penalties:
        return _band_if_faster(term, term.banded, sum(other.basis.width for other in terms), absorbed)
    return _plan(term, term.banded, [other for other in terms if other is not term], absorbed)
