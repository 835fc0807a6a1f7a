"""Effective and nominal dimensions, and the heritability that is their ratio."""

import numpy as np
from scipy.linalg import lapack

from spats_cli.common.arrays import Ints, Mask
from spats_cli.common.tables import Table, from_rows
from spats_cli.inference.fitted_model import Fit
from spats_cli.model.builder import GENOTYPE
from spats_cli.model.fixed import ALIASED, INTERCEPT, within_levels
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


def _gain(fit: Fit, codes: Ints, levels: Mask, is_genotype: bool) -> int:
    """rank[X, Z] − rank X, for the indicators Z of some levels of a factor. The largest factor is absorbed."""
    structure = fit.structure
    bases = [term.term.basis for term in structure.fixed.terms if term.term]
    genotype, is_fixed = structure.sample.plots.genotype, ~structure.is_random
    if is_genotype:
        rank = _rank(bases, codes, levels | is_fixed)
    elif genotype and is_fixed.sum() > len(levels):
        rank = _rank([*bases, Basis.indicators(codes, len(levels))], genotype.codes, is_fixed)
    else:
        if genotype and is_fixed.any():
            own = np.where(is_fixed, np.cumsum(is_fixed) - 1, -1)[genotype.codes]
            bases.append(Basis.indicators(own, int(is_fixed.sum())))
        rank = _rank(bases, codes, levels)
    return rank - structure.fixed.rank


def genetic_variances(fit: Fit) -> list[int]:
    """The places of the genotypes' variances among the parameters."""
    names = fit.layout.names[: fit.layout.residual]
    return [number for number, name in enumerate(names) if fit.layout.owners[name].name == GENOTYPE]


def heritability(fit: Fit) -> float:
    genotype = fit.sample.plots.genotype
    assert genotype
    nominal = _gain(fit, genotype.codes, fit.structure.is_random, is_genotype=True)
    effective = np.where(fit.at_boundary[: len(fit.effective)], 0.0, fit.effective)[genetic_variances(fit)].sum()
    return float(effective / nominal) if nominal else np.nan


def effective_dimensions(fit: Fit, as_iterated: bool) -> Table:
    """The column `effective` sums to the number of plots."""
    structure, layout = fit.structure, fit.layout
    fixed = {term.source.name: (term.rank, "S" if term.source.spatial else "F") for term in structure.fixed.terms}
    if count := int((~structure.is_random).sum()):
        # Fixed genotypes hold the intercept between them.
        count -= 1 - fixed[INTERCEPT][0]
        fixed = {GENOTYPE if fit.kind == "fixed" else "checks": (count, "F")} | fixed | {INTERCEPT: (1, "F")}
    rows = [(name, float(rank), rank, rank, kind) for name, (rank, kind) in fixed.items() if rank]

    effective = fit.effective.copy()
    if not as_iterated:
        effective[fit.at_boundary[: len(effective)]] = 0.0
    effective[-2 if fit.has_field and fit.at_boundary[layout.residual] else effective.argmax()] += (
        fit.effective.sum() - effective.sum()
    )
    for name, dimension in zip(layout.names[: layout.residual], effective.tolist(), strict=False):
        owner = layout.owners[name]
        if owner.name == GENOTYPE or name in structure.factors:
            levels = owner.penalties[name] > 0
            nominal = _gain(fit, owner.basis.index[:, 0], levels, owner.name == GENOTYPE)
            rows.append((name, dimension, int(levels.sum()), nominal, "R"))
        else:
            terms = structure.surface.terms
            width = sum(term.basis.width for term in terms if name in term.penalties) or owner.basis.width
            rows.append((name, dimension, width, width, "S"))
    table = [
        {"term": term, "effective": value, "model": model, "nominal": nominal, "type": kind}
        | {"ratio": value / nominal if nominal else None}
        for term, value, model, nominal, kind in rows
    ]
    if fit.sample.model.spatial.lacks_nugget:
        return from_rows(table)
    return from_rows([*table, {"term": RESIDUAL, "effective": float(effective[-1]), "type": "R"}])
