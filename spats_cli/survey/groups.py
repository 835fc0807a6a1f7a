"""A column as a way of grouping lines, and the measures of how two groupings relate."""

import math
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from spats_cli.common.arrays import Floats, Ints, Mask, level_means, level_ranges

NEARLY_ALL = 0.95  # real files have a few mistyped lines
LEAST_SURPRISE = 5.0  # minus the log of the probability, 0.7%, under which a balance is put down to design
MOST_IMBALANCE = 0.5  # of what chance gives; a design that lost 30% of its plots has about 0.3


@dataclass(frozen=True, eq=False)
class Groups:
    """Each line's group, numbered from 0 without gaps."""

    codes: Ints

    @classmethod
    def of(cls, keys: Ints) -> "Groups":
        """From whole numbers of -1 or more. The missing code, -1, is a group like any other."""
        shifted = keys.astype(np.intp) + 1
        if shifted.max(initial=0) > 20 * len(keys):
            return cls(np.unique(shifted, return_inverse=True)[1])
        return cls((np.cumsum(np.bincount(shifted) > 0) - 1)[shifted])

    @classmethod
    def whole(cls, lines: int) -> "Groups":
        return cls(np.zeros(lines, dtype=np.intp))

    @cached_property
    def sizes(self) -> Ints:
        return np.bincount(self.codes)

    @property
    def count(self) -> int:
        return len(self.sizes)

    @property
    def mean_size(self) -> float:
        return len(self.codes) / max(self.count, 1)

    def by(self, *others: "Groups") -> "Groups":
        """The combinations that occur."""
        splitting = (other for other in others if other.count > 1)
        return reduce(lambda left, right: Groups.of(left.codes * right.count + right.codes), splitting, self)

    def on(self, lines: Ints | Mask) -> "Groups":
        return Groups.of(self.codes[lines])

    def one_value(self, other: "Groups") -> Ints:
        """For each group, the code that `other` has on one of its lines."""
        values = np.zeros(self.count, dtype=np.intp)
        values[self.codes] = other.codes
        return values

    def gain(self, other: "Groups") -> float:
        """The share by which `other` raises the number of groups."""
        return self.by(other).count / max(self.count, 1) - 1

    def fixes(self, other: "Groups") -> bool:
        """Whether a line's group tells its `other`. Groups of one line tell everything, so they do not count."""
        repeats = len(self.codes) - self.count
        return self.by(other).count - self.count <= (1 - NEARLY_ALL) * min(repeats, self.count)

    def is_same(self, other: "Groups") -> bool:
        return min(self.count, other.count) >= NEARLY_ALL * self.count and self.fixes(other) and other.fixes(self)

    @property
    def evenness(self) -> float:
        """The share of groups whose size is near the usual one."""
        usual = np.median(self.sizes)
        return float((np.abs(self.sizes - usual) <= usual / 4).mean())

    @property
    def in_runs(self) -> bool:
        """Whether each group's lines follow one another in the file."""
        runs = 1 + np.count_nonzero(np.diff(self.codes))
        return bool(runs <= self.count / NEARLY_ALL)


def _surprise(chi_square: float, df: int) -> float:
    """Minus the log of Chernoff's bound on the probability of so small a chi-square."""
    ratio = max(chi_square / max(df, 1), 0.01)
    return df / 2 * (ratio - 1 - math.log(ratio)) if ratio < MOST_IMBALANCE else 0.0


def is_balanced(factor: Groups, within: Groups) -> bool:
    """Whether a factor is spread over the groups of `within` more evenly than a measurement ever is.

    For a measurement, Pearson's chi-square is near its degrees of freedom. For a designed factor it is near 0.
    """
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


def explained(factor: Groups, values: Floats, after: Groups) -> tuple[float, float]:
    """The share of the variation within the groups of `after` that a factor explains, and its F ratio."""
    known = ~np.isnan(values)
    factor, after, values = factor.on(known), after.on(known), values[known]
    deviations = values - level_means(after.codes, values, after.count)[after.codes]
    effects = level_means(factor.codes, deviations, factor.count)[factor.codes]
    total, between = float(deviations @ deviations), float(effects @ effects)
    df, df_error = factor.count - 1, len(values) - after.count - factor.count + 1
    if min(df, df_error) < 1 or total <= 0:
        return 0.0, 0.0
    error = max(total - between, 1e-12 * total) / df_error
    return (between - df * error) / total, between / df / error


def lie_together(groups: Groups, within: Groups, axes: list[Ints]) -> bool:
    """Whether each group is one patch of its part of the field. `axes` hold each plot's rank along them."""
    patches = within.by(groups)
    if patches.mean_size < 1.5 or patches.count < 1.5 * within.count or not axes:
        return False
    return _fill_their_boxes(patches, axes) or _seldom_border(patches, within, axes)


def _fill_their_boxes(patches: Groups, axes: list[Ints]) -> bool:
    area = np.ones(patches.count)
    for ranks in axes:
        least, greatest = level_ranges(patches.codes, ranks, ranks, patches.count)
        area *= greatest - least + 1
    places = patches.by(*map(Groups.of, axes))
    held = np.bincount(places.one_value(patches))
    return bool((held > 0.75 * area).mean() >= 0.85)


def _seldom_border(patches: Groups, within: Groups, axes: list[Ints]) -> bool:
    """For patches that wrap round the end of a row: along some axis, few neighbours lie in different patches."""
    for number, along in enumerate(axes):
        line = within.by(*(Groups.of(other) for other in axes[:number] + axes[number + 1 :]))
        order = np.lexsort((along, line.codes))
        neighbours = (np.diff(line.codes[order]) == 0) & (np.diff(along[order]) > 0)
        borders = np.count_nonzero(neighbours & (np.diff(patches.codes[order]) != 0))
        # Patches that follow one another have one border fewer than there are patches.
        is_chain = borders <= patches.count - within.count
        if is_chain and neighbours.sum() >= 0.7 * len(along) and patches.mean_size >= 4:
            return True
    return False
