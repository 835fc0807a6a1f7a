"""How genotypes enter a fit: fixed or random, with checks, groups, and their interactions with treatments."""

import numpy as np

from spats_cli.common.arrays import Ints, Mask
from spats_cli.common.errors import FitError
from spats_cli.common.text import listing
from spats_cli.model.factorial import GENOTYPE, Crossing, Factorial, name_of
from spats_cli.model.screening import Sample
from spats_cli.solver.terms import Basis, Term


def check_mask(sample: Sample) -> Mask:
    """For each genotype, whether any of its plots is marked as a check."""
    plots = sample.plots
    assert plots.genotype
    marked = np.zeros(len(plots), dtype=bool) if plots.is_check is None else plots.is_check
    return np.bincount(plots.genotype.codes[marked], minlength=len(plots.genotype.levels)) > 0


def random_genotypes(sample: Sample, is_random: Mask) -> Term:
    """With one variance, or one for each group. Checks have no penalty, which makes them fixed."""
    plots, groups = sample.plots, sample.model.genotype_groups
    assert plots.genotype
    basis = Basis.indicators(plots.genotype.codes, len(plots.genotype.levels))
    if not groups:
        return Term(GENOTYPE, basis, {GENOTYPE: is_random.astype(float)} if is_random.any() else {})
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


def _adds_cells(factorial: Factorial, term: Crossing) -> bool:
    """Whether the plots tell an interaction from the simpler ones, as not if each genotype had one treatment."""
    margins = [tuple(name for name in term if name != left_out) for left_out in term[1:]]
    return all(np.count_nonzero(factorial.counts(term)) > np.count_nonzero(factorial.counts(part)) for part in margins)


def random_crossings(factorial: Factorial) -> list[Crossing]:
    """The interactions of genotype with treatments that the random fit has."""
    return [term for term in factorial.terms if GENOTYPE in term and len(term) > 1 and _adds_cells(factorial, term)]


def random_interaction(factorial: Factorial, term: Crossing) -> Term:
    """With a coefficient for every cell, so that one without plots is predicted too, with its full variance."""
    cells: Ints = factorial.of_plots(term)
    name, size = name_of(term), factorial.size(term)
    return Term(name, Basis.indicators(cells, size), {name: np.ones(size)}, start=0.25)
