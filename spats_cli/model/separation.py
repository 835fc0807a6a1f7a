"""Counts and proportions whose fixed effects have no finite estimate, because a level is all zeros or all totals."""

import numpy as np

from spats_cli.common.arrays import Floats, Mask
from spats_cli.common.plots import Labels
from spats_cli.common.text import counted, listing
from spats_cli.model.builder import GENOTYPE, Saturated, check_mask
from spats_cli.model.factorial import factorial_of, name_of, outermost
from spats_cli.model.families import FAMILIES, Family
from spats_cli.model.screening import FEWEST_PLOTS, Sample


def extreme_levels(family: Family, factor: Labels, response: Floats) -> list[tuple[Mask, float]]:
    """For each end of the response's range, the levels whose plots are all there."""
    count = len(factor.levels)
    return [(np.bincount(factor.codes[~there], minlength=count) == 0, end) for there, end in family.extremes(response)]


def without_extreme_levels(sample: Sample, fit: str) -> tuple[Sample, list[str]]:
    """Such plots are fitted exactly by an infinite effect, so they tell nothing about the rest."""
    notes: list[str] = []
    while sample.model.family != "gaussian":
        plots, dropped = sample.plots, np.zeros(len(sample.plots), dtype=bool)
        factors: dict[str, tuple[Labels, Mask | bool]] = {t: (plots.factors[t], True) for t in sample.model.fixed}
        if plots.genotype and fit != "none":
            factors[GENOTYPE] = plots.genotype, fit == "fixed" or check_mask(sample)
        if factorial := factorial_of(plots, sample.model):
            fixed = factorial.without_genotypes() if fit == "random" else factorial
            factors |= {name_of(term): (fixed.labels(term), True) for term in outermost(fixed.terms)}
        for term, (factor, is_fixed) in factors.items():
            for levels, end in extreme_levels(FAMILIES[sample.model.family], factor, sample.response):
                if (own := (levels & is_fixed)[factor.codes]).any():
                    dropped |= own
                    notes.append(
                        f"{term} {listing(factor.take(own).levels)}: every plot is at {'its total' if end else 'zero'}"
                        f", which no finite effect fits, so the {fit} fit leaves out {counted(own.sum(), 'plot')}"
                    )
        if not dropped.any():
            break
        if (~dropped).sum() < FEWEST_PLOTS:
            raise Saturated("too few plots are left without the levels that are all zeros or all totals")
        sample = sample.take(~dropped)
    return sample, notes
