"""The fixed effects: drops aliased columns, and finds which genotype means the rest can estimate."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from spats_cli.common import limits
from spats_cli.common.arrays import Floats, Ints, Mask
from spats_cli.common.errors import FitError
from spats_cli.common.plots import Labels
from spats_cli.common.text import counted, listing
from spats_cli.solver.rows import compressed, stack
from spats_cli.solver.terms import Basis, Term

INTERCEPT = "intercept"
ALIASED = 1e-9  # of a column's sum of squares
FEWEST_DEGREES_OF_FREEDOM = 3
MAIN_SET = 2 / 3  # of the genotypes


@dataclass(frozen=True)
class Candidate:
    """A fixed term as the spec asks for it: a factor, or one column of numbers."""

    name: str
    factor: Labels | None = None
    numbers: Floats | None = None
    spatial: bool = False

    @property
    def width(self) -> int:
        return len(self.factor.levels) if self.factor else 1

    def basis(self) -> Basis:
        if self.factor:
            # The first level comes last, so that it is the one dropped and the others are compared with it.
            return Basis.indicators((self.factor.codes - 1) % self.width, self.width)
        assert self.numbers is not None
        return Basis.column(self.numbers if self.spatial else (self.numbers - self.numbers.mean()) / self.unit)

    @property
    def unit(self) -> float:
        """A covariate is fitted in units of its standard deviation."""
        if self.numbers is None or self.spatial:
            return 1.0
        deviation = float(self.numbers.std())
        return deviation if deviation > 1e-12 * abs(self.numbers[0]) else np.inf


@dataclass(frozen=True)
class FixedTerm:
    source: Candidate
    term: Term | None  # None if every column is aliased
    levels: list[str]
    at: Floats  # the columns' values in a prediction, one row for each group of genotypes

    @property
    def rank(self) -> int:
        return len(self.levels)


@dataclass(frozen=True)
class FixedPart:
    terms: list[FixedTerm]
    log_det: float  # log|X'X|
    rank: int
    group: Ints  # each genotype's row of `FixedTerm.at`
    estimable: Mask
    notes: list[str]


def within_levels(bases: Sequence[Basis], codes: Ints, absorbed: Mask) -> tuple[Floats, Floats, Floats]:
    """The columns' cross-products about their means at the absorbed levels, their raw squares, and those means."""
    n, count = len(codes), len(absorbed)
    rows = stack(bases, n)
    gram = rows.gram(np.ones(n))
    if not absorbed.any():
        return gram, gram.diagonal(), np.zeros((count, len(gram)))
    counts = np.bincount(codes, minlength=count)
    averaging = compressed(codes[:, None], (absorbed[codes] / counts[codes])[:, None], count).T
    means = rows.like(averaging @ rows.matrix).dense()
    return gram - (means.T * counts) @ means, gram.diagonal(), means


def independent_columns(gram: Floats, squares: Floats) -> tuple[Mask, Floats]:
    """Cholesky in the given order, passing over each column that the earlier ones explain."""
    lower, kept = np.zeros(gram.shape), np.zeros(len(gram), dtype=bool)
    for j in range(len(gram)):
        column = gram[j:, j] - lower[j:, :j] @ lower[j, :j]
        if column[0] > ALIASED * squares[j]:
            lower[j:, j], kept[j] = column / np.sqrt(column[0]), True
    return kept, lower.diagonal()[kept]


def rank_beside(candidates: Sequence[Candidate], absorbed: Labels) -> int:
    """The rank of the candidates' columns together with the indicators of one factor."""
    count = len(absorbed.levels)
    if not candidates:
        return count
    _refuse_if_huge(candidates)
    gram, squares, _ = within_levels([term.basis() for term in candidates], absorbed.codes, np.ones(count, dtype=bool))
    return count + int(independent_columns(gram, squares)[0].sum())


def _refuse_if_huge(candidates: Sequence[Candidate]) -> None:
    if (width := sum(term.width for term in candidates)) > limits.DENSE_COLUMNS:
        raise FitError(f"{width:,} fixed effects are past the limit of {limits.DENSE_COLUMNS:,}. Use fewer levels")


def _averaging_weights(factors: Mapping[str, Labels], plots: Mask) -> dict[str, Floats]:
    """Equal weights on each factor's levels, raked so that they add up to those of any factor that it is nested in."""
    weights: dict[str, Floats] = {}
    for name, labels in factors.items():
        own = (np.bincount(labels.codes[plots], minlength=len(labels.levels)) > 0).astype(float)
        own /= own.sum()
        nesting = [(labels.parents(factors[other]), target) for other, target in weights.items()]
        margins = [(parents, target) for parents, target in nesting if parents is not None]
        for parents, target in margins * (50 if len(margins) > 1 else 1):
            own *= (target / np.maximum(np.bincount(parents, own, len(target)), 1e-300))[parents]
        weights[name] = own
    return weights


def _structural_rank(labels: Labels, earlier: Sequence[Candidate]) -> int:
    """The factor's degrees of freedom after the factors that it is nested in."""
    nesting = [(labels.parents(other.factor), other.width) for other in earlier if other.factor]
    margins = [np.eye(width)[parents] for parents, width in nesting if parents is not None]
    return len(labels.levels) - (int(np.linalg.matrix_rank(np.hstack(margins))) if len(margins) > 1 else 1)


def build_fixed(
    candidates: Sequence[Candidate], genotype: Labels, is_fixed: Mask, own_term: str | None = None
) -> FixedPart:
    """`is_fixed` marks the genotypes with fixed effects. Each genotype is predicted at its own level of `own_term`."""
    n, count = len(genotype.codes), len(genotype.levels)
    factors = sorted((term for term in candidates if term.factor), key=lambda term: term.width)
    intercept = Candidate(INTERCEPT, Labels(np.zeros(n, dtype=np.intp), ("",)))
    candidates = [intercept, *factors, *(term for term in candidates if not term.factor)]
    edges = np.cumsum([0, *(term.width for term in candidates)])
    _refuse_if_huge(candidates)
    bases = [term.basis() for term in candidates]
    gram, squares, means = within_levels(bases, genotype.codes, is_fixed)
    kept, pivots = independent_columns(gram, squares)

    group, own = np.zeros(count, dtype=np.intp), np.zeros((1, edges[-1]))
    for term, start in zip(candidates, edges, strict=False):
        if term.name == own_term and term.factor:
            group[genotype.codes], own = term.factor.codes, np.zeros((term.width, edges[-1]))
            own[:, start : start + term.width] = np.roll(np.eye(term.width), -1, axis=1)
    # A dropped column is a sum of kept columns and genotype effects. Genotypes that differ in their part of that
    # sum cannot be compared.
    null = np.eye(len(kept))[:, ~kept]
    null[kept] = -np.linalg.solve(gram[np.ix_(kept, kept)], gram[np.ix_(kept, ~kept)])
    defects = (own @ null)[group] - means @ null
    estimable = np.abs(defects - np.median(defects, axis=0)).max(axis=1, initial=0.0) < 1e-6
    confounded = np.zeros(len(kept), dtype=bool)
    confounded[~kept] = np.ptp(defects, axis=0) > 1e-6
    if estimable.mean() <= MAIN_SET:
        estimable[:] = False

    plots = estimable[genotype.codes] if estimable.any() else np.ones(n, dtype=bool)
    weights = _averaging_weights({term.name: term.factor for term in candidates if term.factor}, plots)
    terms, notes, culprits = [], [], []
    for number, (source, basis) in enumerate(zip(candidates, bases, strict=True)):
        columns = slice(edges[number], edges[number + 1])
        terms.append(_kept_term(source, basis, kept[columns], own[:, columns], weights.get(source.name), plots))
        rank = terms[-1].rank
        expected = _structural_rank(source.factor, candidates[:number]) if number and source.factor else 1
        if source.spatial:
            pass  # the surface spans the same space without it
        elif number and not rank:
            notes.append(f"'{source.name}' is aliased with other fixed effects, so it was dropped")
        elif number and rank < expected:
            notes.append(f"{counted(expected - rank, 'aliased effect')} of '{source.name}' had to be dropped")
        if confounded[columns].any():
            culprits.append(f"'{source.name}'")
    if not estimable.all():
        which = counted(int((~estimable).sum()), "genotype mean")
        notes.append(f"{which} cannot be estimated, since genotypes are confounded with {listing(culprits)}")
    log_det = 2 * np.log(pivots).sum() + np.log(genotype.counts()[is_fixed]).sum()
    return FixedPart(terms, float(log_det), int(kept.sum() + is_fixed.sum()), group, estimable, notes)


def _kept_term(
    source: Candidate, basis: Basis, kept: Mask, own: Floats, weights: Floats | None, plots: Mask
) -> FixedTerm:
    if not kept.any():
        return FixedTerm(source, None, [], own[:, :0])
    if source.factor is None or weights is None:
        at = basis.values[slice(None) if source.spatial else plots].mean()
        return FixedTerm(source, Term(source.name, basis), [""], np.full((len(own), 1), at))
    levels = [*source.factor.levels[1:], source.factor.levels[0]]
    codes = np.where(kept, np.cumsum(kept) - 1, -1)[basis.index[:, 0]]
    at = own if own.any() else np.tile(np.roll(weights, -1), (len(own), 1))
    term = Term(source.name, Basis.indicators(codes, int(kept.sum())))
    return FixedTerm(source, term, [level for level, keep in zip(levels, kept, strict=True) if keep], at[:, kept])
