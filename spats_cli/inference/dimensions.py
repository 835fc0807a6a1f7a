"""Effective and nominal dimensions, and the heritability that is their ratio."""

import numpy as np
from scipy.linalg import lapack

from spats_cli.common.arrays import Floats, Ints, Mask
from spats_cli.common.tables import Row, Table, from_rows
from spats_cli.inference.fitted_model import Fit
from spats_cli.model.aliasing import ALIASED, within_levels
from spats_cli.model.factorial import GENOTYPE
from spats_cli.model.fixed import INTERCEPT
from spats_cli.solver.terms import RESIDUAL, Basis


def _rank(bases: list[Basis], codes: Ints, absorbed: Mask) -> int:
    """The rank of the bases beside the indicators of the absorbed levels."""
    # A plot alone in its level adds nothing once that level is absorbed.
    telling = ~(absorbed & (np.bincount(codes, minlength=len(absorbed)) == 1))[codes]
    if not bases or not telling.any():
        return int(absorbed.sum())
    bases = [Basis(basis.index[telling], basis.values[telling], basis.raw_width) for basis in bases]
    levels, codes = np.unique(codes[telling], return_inverse=True)
    gram, squares, _ = within_levels(bases, codes, absorbed[levels])
    size = np.sqrt(np.where(squares > 0, squares, 1.0))
    scaled = gram / np.outer(size, size)
    return int(absorbed.sum() + (scaled.diagonal().max() > ALIASED and lapack.dpstrf(scaled, tol=ALIASED)[2]))


def _nominal(fit: Fit, term: str, levels: Mask) -> int:
    """rank[X, Z] − rank X, for the indicators Z of some levels of a random factor. The largest factor is absorbed."""
    fixed, is_fixed = fit.structure.fixed, ~fit.structure.is_random
    bases, codes = [each.term.basis for each in fixed.terms if each.term], fit.layout.terms[term].basis.index[:, 0]
    if term == GENOTYPE:
        return _rank(bases, codes, levels | is_fixed) - fixed.rank
    if is_fixed.sum() > len(levels):
        return _rank([*bases, Basis.indicators(codes, len(levels))], fixed.absorbed.codes, is_fixed) - fixed.rank
    if is_fixed.any():
        own = np.where(is_fixed, np.cumsum(is_fixed) - 1, -1)[fixed.absorbed.codes]
        bases.append(Basis.indicators(own, int(is_fixed.sum())))
    return _rank(bases, codes, levels & (np.bincount(codes, minlength=len(levels)) > 0)) - fixed.rank


def genetic_variances(fit: Fit) -> list[int]:
    """The places of the genotypes' variances among the parameters."""
    names = fit.layout.names[: fit.layout.residual]
    return [number for number, name in enumerate(names) if fit.layout.owners[name].name == GENOTYPE]


def heritability(fit: Fit, dimensions: Table | None = None) -> float:
    """The genotypes' effective dimension over their nominal one, which the fit's `dimensions` may already hold."""
    effective = np.where(fit.at_boundary[: len(fit.effective)], 0.0, fit.effective)[genetic_variances(fit)].sum()
    if dimensions and GENOTYPE in dimensions["term"]:
        nominal = dimensions["nominal"][dimensions["term"].index(GENOTYPE)]
    else:
        nominal = _nominal(fit, GENOTYPE, fit.structure.is_random)
    return float(effective / nominal) if nominal else np.nan


def _row(term: str, effective: float, model: int, nominal: int, kind: str) -> Row:
    ratio = effective / nominal if nominal else None
    return {"term": term, "effective": effective, "model": model, "nominal": nominal, "type": kind, "ratio": ratio}


def _fixed_rows(fit: Fit) -> list[Row]:
    structure = fit.structure
    ranks = {term.source.name: (term.rank, "S" if term.source.spatial else "F") for term in structure.fixed.terms}
    if count := int((~structure.is_random).sum()):
        # Fixed genotypes hold the intercept between them.
        count -= 1 - ranks[INTERCEPT][0]
        name = fit.layout.absorbed.name if fit.kind == "fixed" and fit.layout.absorbed else "checks"
        ranks = {name: (count, "F")} | ranks | {INTERCEPT: (1, "F")}
    return [_row(name, float(rank), rank, rank, kind) for name, (rank, kind) in ranks.items() if rank]


def _random_row(fit: Fit, variance: str, effective: float) -> Row:
    owner, surface = fit.layout.owners[variance], fit.structure.surface.terms
    if any(term.name == owner.name for term in surface):
        width = sum(term.basis.width for term in surface if variance in term.penalties) or owner.basis.width
        return _row(variance, effective, width, width, "S")
    levels = owner.penalties[variance] > 0
    return _row(variance, effective, int(levels.sum()), _nominal(fit, owner.name, levels), "R")


def _settled(fit: Fit, as_iterated: bool) -> Floats:
    """A variance at zero gives its trace of a dimension to the largest, or a nugget at zero to its field."""
    effective = fit.effective.copy()
    if not as_iterated:
        effective[fit.at_boundary[: len(effective)]] = 0.0
    heir = -2 if fit.has_field and fit.at_boundary[fit.layout.residual] else effective.argmax()
    effective[heir] += fit.effective.sum() - effective.sum()
    return effective


def effective_dimensions(fit: Fit, as_iterated: bool) -> Table:
    """The column `effective` sums to the number of plots."""
    *effective, residual = _settled(fit, as_iterated).tolist()
    rows = _fixed_rows(fit) + [_random_row(fit, *each) for each in zip(fit.layout.names, effective, strict=False)]
    if fit.sample.model.spatial.lacks_nugget:
        return from_rows(rows)
    return from_rows([*rows, {"term": RESIDUAL, "effective": residual, "type": "R"}])
