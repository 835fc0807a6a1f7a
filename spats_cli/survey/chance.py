"""What tells a planned factor from a measurement: it is more regular than chance allows."""

import math

import numpy as np

from spats_cli.survey.groups import Groups

LEAST_SURPRISE = 5.0  # minus the log of the probability, 0.7%, under which a balance is put down to design
MOST_IMBALANCE = 0.5  # of what chance gives; a design that lost 30% of its plots has about 0.3
MOST_MISSES = 0.15  # of those of a blind guess; a disease that comes in patches still has more


def _surprise(chi_square: float, df: int) -> float:
    """Minus the log of Chernoff's bound on the probability of so small a chi-square."""
    ratio = max(chi_square / max(df, 1), 0.01)
    return df / 2 * (ratio - 1 - math.log(ratio)) if ratio < MOST_IMBALANCE else 0.0


def is_balanced(factor: Groups, within: Groups) -> bool:
    """Whether a factor is spread over the groups of `within` more evenly than a measurement ever is.

    For a measurement, Pearson's chi-square is near its degrees of freedom. For a designed factor it is near 0.
    """
    if factor.mean_size < 1.5:  # measurements that all differ are perfectly even too
        return False
    lines, cells = len(factor.codes), within.by(factor)
    share = cells.sizes**2 / within.sizes[cells.one_value(within)]
    against_equal = factor.count * share.sum() - lines
    against_margins = lines * (share / factor.sizes[cells.one_value(factor)]).sum() - lines
    # A level that few plots have, as in a score that is mostly 0, makes the second test meaningless.
    is_common = factor.sizes.min() >= within.count / 2
    surprise = max(
        _surprise(against_equal, within.count * (factor.count - 1)),
        _surprise(against_margins, (within.count - 1) * (factor.count - 1)) if is_common else 0,
    )
    return surprise > LEAST_SURPRISE


def is_patterned(factor: Groups) -> bool:
    """Whether each line's level can be told from the line above, as in a file that is sorted by the factor."""
    blind_misses = len(factor.codes) - factor.sizes.max()
    if blind_misses < 10 or factor.sizes.min() < 3:
        return False
    steps = np.bincount(factor.codes[:-1] * factor.count + factor.codes[1:], minlength=factor.count**2)
    misses = steps.sum() - steps.reshape(factor.count, -1).max(axis=1).sum()
    return bool(misses <= MOST_MISSES * blind_misses)
