"""A column as a way of grouping lines, and how two such groupings relate."""

from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from spats_cli.common.arrays import Ints, Mask

NEARLY_ALL = 0.95  # real files have a few mistyped lines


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
        splitting = [each for each in (self, *others) if each.count > 1] or [self]
        return reduce(lambda left, right: Groups.of(left.codes * right.count + right.codes), splitting)

    def on(self, lines: Ints | Mask) -> "Groups":
        return self if lines.dtype == bool and lines.all() else Groups.of(self.codes[lines])

    def one_value(self, other: "Groups") -> Ints:
        """For each group, the code that `other` has on one of its lines."""
        values = np.zeros(self.count, dtype=np.intp)
        values[self.codes] = other.codes
        return values

    def levels_in_each(self, other: "Groups") -> Ints:
        """For each group, how many of the groups of `other` it meets."""
        return np.bincount(self.by(other).one_value(self))

    def gain(self, other: "Groups") -> float:
        """The share by which `other` raises the number of groups."""
        return self.by(other).count / max(self.count, 1) - 1

    def fixes(self, other: "Groups") -> bool:
        """Whether a line's group tells its `other`. Groups of one line tell everything, so they do not count."""
        slips = (1 - NEARLY_ALL) * min(len(self.codes) - self.count, self.count)
        return other.count - self.count <= slips and self.by(other).count - self.count <= slips

    def is_same(self, other: "Groups") -> bool:
        return other.count >= NEARLY_ALL * self.count and self.fixes(other) and other.fixes(self)

    @cached_property
    def evenness(self) -> float:
        """The share of groups whose size is near the usual one."""
        usual = np.median(self.sizes)
        return float((np.abs(self.sizes - usual) <= usual / 4).mean())

    @property
    def in_runs(self) -> bool:
        """Whether each group's lines follow one another in the file."""
        runs = 1 + np.count_nonzero(np.diff(self.codes))
        return bool(runs <= self.count / NEARLY_ALL)
