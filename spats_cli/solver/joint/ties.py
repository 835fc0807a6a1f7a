"""Which parameters move together, and which are held: the map from free parameters to those of the members."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from scipy import sparse

from spats_cli.common.arrays import Floats, Ints, Mask


class Kind(IntEnum):
    VARIANCE = 0
    RESIDUAL = 1  # a variance that the equations cannot do without
    ROOT = 2  # a loading that members share. Zero is a saddle point for it, so its square moves as a variance
    CORRELATION = 3
    LOADING = 4


Tie = tuple[Kind, Hashable] | None  # parameters with one key move as one, and None is held


@dataclass(frozen=True)
class Ties:
    free: Ints  # for each entry of `Parameters.flat`, its free parameter, or -1
    kinds: Ints  # of the free parameters

    @classmethod
    def of(cls, ties: Sequence[Tie]) -> "Ties":
        numbers = {tie: number for number, tie in enumerate(dict.fromkeys(filter(None, ties)))}
        return cls(np.array([numbers[tie] if tie else -1 for tie in ties]), np.array([kind for kind, _ in numbers]))

    @property
    def is_variance(self) -> Mask:
        return self.kinds <= Kind.ROOT

    def _has_kind(self, *kinds: Kind) -> Mask:
        return (self.free >= 0) & np.isin(self.kinds[self.free], kinds)

    def jacobian(self, values: Floats) -> sparse.csr_array:
        """The change of each member's coordinate with each free one. A root has dλ/d log λ² = λ/2."""
        moving = np.flatnonzero(self.free >= 0)
        slopes = np.where(self._has_kind(Kind.ROOT), values / 2, 1.0)[moving]
        return sparse.csr_array((slopes, (moving, self.free[moving])), shape=(len(values), len(self.kinds)))

    def gathered(self, values: Floats) -> Floats:
        """The value of one parameter in each tie."""
        gathered = np.empty(len(self.kinds))
        gathered[self.free[self.free >= 0]] = values[self.free >= 0]
        return gathered

    def moved(self, values: Floats, moves: Floats) -> Floats:
        """A move multiplies a variance, and adds to anything else."""
        moved, own = values.copy(), moves[self.free]
        variances, roots = self._has_kind(Kind.VARIANCE, Kind.RESIDUAL), self._has_kind(Kind.ROOT)
        others = self._has_kind(Kind.CORRELATION, Kind.LOADING)
        moved[variances] *= own[variances]
        moved[roots] *= np.sqrt(own[roots])
        moved[others] += own[others]
        return moved
