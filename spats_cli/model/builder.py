"""Assembles the terms of one fit: genotypes, fixed effects, random factors and the spatial components."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from spats_cli.common import limits
from spats_cli.common.arrays import Mask
from spats_cli.common.errors import FitError
from spats_cli.common.plots import Labels
from spats_cli.common.tables import AUTO_CHOICE
from spats_cli.common.text import listing
from spats_cli.model import spatial
from spats_cli.model.fixed import FEWEST_DEGREES_OF_FREEDOM, INTERCEPT, Candidate, FixedPart, build_fixed
from spats_cli.model.screening import Sample
from spats_cli.model.spatial import unplaced
from spats_cli.model.spatial.component import Component
from spats_cli.solver.layout import Layout
from spats_cli.solver.terms import RESIDUAL, Basis, Term
from spats_cli.spec.model import Spatial

GENOTYPE = "genotype"
EMPTIEST_GRID = 20  # cells of an AR1 grid for each plot


class Saturated(FitError):
    """The fixed effects leave too little to estimate the error from."""


@dataclass(frozen=True)
class Surface:
    """The spatial components with their terms, which a trait's fits share."""

    components: list[Component]
    terms: list[Term]


@dataclass(frozen=True)
class Structure:
    """One fit's model, ready for the solver. `fit` says how genotypes enter: fixed, random or none."""

    fit: str
    sample: Sample
    layout: Layout
    fixed: FixedPart
    surface: Surface
    factors: dict[str, Labels]  # the random ones
    is_random: Mask  # for each genotype
    description: str
    notes: list[str]


def build_surface(sample: Sample, rivals: Sequence[Spatial] = ()) -> Surface:
    """The fixed columns of `rivals` are added, so that the REML likelihoods of all those models compare."""
    n, cells = len(sample.plots), np.prod([len(distinct) for distinct in sample.extent.values()])
    if sample.model.spatial.type == "ar1" and cells > max(EMPTIEST_GRID * n, 10_000):
        raise FitError(f"ar1 needs plots on a grid, but {n:,} plots span {cells:,} cells. Use row and column numbers")
    components = spatial.components(sample.model.spatial, sample.extent)
    for number, rival in enumerate(rivals):
        fixed = [component for component in spatial.components(rival, sample.extent) if component.is_fixed]
        components += [replace(component, name=f"{component.name}#{number}") for component in fixed]
    if components:
        components += unplaced.components(sample.plots.positions, n)
    return Surface(components, [component.term(sample.plots.positions, n) for component in components])


def check_mask(sample: Sample) -> Mask:
    """For each genotype, whether any of its plots is marked as a check."""
    plots = sample.plots
    assert plots.genotype
    marked = np.zeros(len(plots), dtype=bool) if plots.is_check is None else plots.is_check
    return np.bincount(plots.genotype.codes[marked], minlength=len(plots.genotype.levels)) > 0


def _genotype_term(sample: Sample, is_random: Mask) -> Term:
    plots, groups = sample.plots, sample.model.genotype_groups
    assert plots.genotype
    basis = Basis.indicators(plots.genotype.codes, len(plots.genotype.levels))
    if not is_random.any():
        return Term(GENOTYPE, basis)
    if not groups:
        return Term(GENOTYPE, basis, {GENOTYPE: is_random.astype(float)})
    labels, group = plots.factors[groups], np.zeros(len(is_random), dtype=np.intp)
    group[plots.genotype.codes] = labels.codes
    bad = ((group[plots.genotype.codes] != labels.codes) | (labels.codes < 0)) & is_random[plots.genotype.codes]
    if bad.any():
        names = listing(plots.genotype.take(bad).levels)
        raise FitError(f"{plots.where(bad)}, column '{groups}': {names}: give each genotype exactly one group")
    members = {name: is_random & (group == level) for level, name in enumerate(labels.levels)}
    return Term(
        GENOTYPE, basis, {f"{GENOTYPE}[{name}]": own.astype(float) for name, own in members.items() if own.any()}
    )


def build(sample: Sample, fit: str, surface: Surface) -> Structure:
    plots, model, n = sample.plots, sample.model, len(sample.plots)
    reserved = {GENOTYPE, RESIDUAL, INTERCEPT, *(term.name for term in surface.terms)}
    if taken := reserved & {*model.fixed, *model.covariates, *model.random}:
        raise FitError(f"'{min(taken)}' is the name of a built-in term. Rename that column")
    genotype = Labels(np.zeros(n, dtype=np.intp), ("",)) if fit == "none" or not plots.genotype else plots.genotype
    is_random = ~check_mask(sample) if fit == "random" else np.full(len(genotype.levels), fit == "none")
    absorbed = None if fit == "none" else _genotype_term(sample, is_random)

    # Fixed genotypes already hold the means of their groups, and of checks against lines.
    implied = {model.genotype_groups, model.checks.column} if fit == "fixed" else {model.checks.column}
    candidates = [Candidate(term, plots.factors[term]) for term in model.fixed if fit == "none" or term not in implied]
    for name in model.covariates:
        candidates.append(Candidate(f"{name} (slope)" if name in model.random else name, numbers=plots.numbers[name]))
    pairs = list(zip(surface.components, surface.terms, strict=True))
    candidates += [Candidate(t.name, numbers=t.basis.values[:, 0], spatial=True) for c, t in pairs if c.is_fixed]
    fixed = build_fixed(candidates, genotype, ~is_random, model.genotype_groups if fit == "random" else None)
    if n - fixed.rank < FEWEST_DEGREES_OF_FREEDOM:
        raise Saturated(
            f"there are too few plots: {n} leave {n - fixed.rank} degrees of freedom after {fixed.rank} fixed effects"
        )

    factors = {term: plots.factors[term] for term in model.random}
    if sum(len(labels.levels) for labels in factors.values()) > limits.TRIAL_PLOTS:
        raise FitError(f"the random factors are past the limit of {limits.TRIAL_PLOTS:,} levels. Use fewer")
    terms = [term.term for term in fixed.terms if term.term]
    for name, labels in factors.items():
        levels = len(labels.levels)
        terms.append(Term(name, Basis.indicators(labels.codes, levels), {name: np.ones(levels)}, start=0.01))
    terms += [term for component, term in pairs if not component.is_fixed]
    description = _describe(sample, fit, fixed, is_random)
    return Structure(
        fit, sample, Layout(n, terms, absorbed), fixed, surface, factors, is_random, description, fixed.notes
    )


def _describe(sample: Sample, fit: str, fixed: FixedPart, is_random: Mask) -> str:
    model = sample.model
    genotypes = "no genotype term" if fit == "none" else f"genotypes {fit}"
    if fit == "random" and model.genotype_groups:
        genotypes += f" with a variance for each {model.genotype_groups}"
    if fit == "random" and not is_random.all():
        genotypes += f", checks fixed ({(~is_random).sum()})"
    names = [term.source.name for term in fixed.terms[1:] if term.rank and not term.source.spatial]
    family = {"gaussian": "", "poisson": "Poisson counts, log link", "binomial": "binomial, logit link"}[model.family]
    parts = [
        family + (", overdispersed" if family and model.overdispersion else ""),
        f"{model.transform} transform" if model.transform else "",
        genotypes,
        f"fixed {', '.join(names)}" if names else "",
        f"random {', '.join(model.random)}" if model.random else "",
        spatial.describe(model.spatial, sample.extent),
        *(f"{key} {column}" for key in ("weights", "totals", "offset") if (column := getattr(model, key))),
        f"{AUTO_CHOICE}{sample.auto_reason}" if sample.auto_reason else "",
    ]
    return "; ".join(filter(None, parts))
