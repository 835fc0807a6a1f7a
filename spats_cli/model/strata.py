"""How a factor lies in the field: on whole plots that give it an error of its own, or in one piece for each level."""

from collections.abc import Mapping

import numpy as np

from spats_cli.common.arrays import Floats, level_ranges
from spats_cli.common.plots import Labels, Plots
from spats_cli.spec.model import Model

MOST_PIECES = 100  # levels; a factor with more is no replicate, and is not applied to parts of a field


def is_same(first: Labels, second: Labels) -> bool:
    """Whether two factors group the plots alike."""
    return len(first.levels) == len(second.levels) and first.parents(second) is not None


def is_stratum(units: Labels, factor: Labels) -> bool:
    """Whether `units` replicate the factor: each lies within one of its levels, as a whole plot does."""
    return len(factor.levels) < len(units.levels) < len(units.codes) and units.parents(factor) is not None


def is_whole_plot(term: str, plots: Plots, model: Model) -> bool:
    """Whether genotypes or a treatment were applied to whole levels of a factor, which is then their error."""
    applied = [plots.factors[name] for name in model.treatments]
    applied += [plots.genotype] if plots.genotype and model.genotype != "none" else []
    return any(is_stratum(plots.factors[term], labels) for labels in applied)


def lies_in_pieces(factor: Labels, positions: Mapping[str, Floats]) -> bool:
    """Whether each level has a rectangle of the field to itself."""
    count = len(factor.levels)
    if not positions or count > MOST_PIECES:
        return False
    placed = ~np.isnan(np.sum(list(positions.values()), axis=0))
    apart = np.eye(count, dtype=bool)
    for at in positions.values():
        least, greatest = level_ranges(factor.codes[placed], at[placed], at[placed], count)
        apart |= (least[:, None] > greatest) | (greatest[:, None] < least)
    return bool(apart.all())


def is_block(factor: Labels, plots: Plots) -> bool:
    """Whether a factor only divides the field, so that nothing was applied to its levels."""
    known = [labels for labels in plots.blocks.values() if (labels.codes >= 0).all()]
    if len(known) == 2:
        known.append(known[0].crossed(known[1]))
    return any(is_same(factor, labels) for labels in known) or lies_in_pieces(factor, plots.positions)
