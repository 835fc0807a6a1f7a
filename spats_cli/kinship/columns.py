"""What each kind of kinship file yields."""

from dataclasses import dataclass

import numpy as np

from spats_cli.common.arrays import Floats
from spats_cli.kinship.names import Arrangement

# Past this many entries K is held in single precision, whose rounding is far below K's own sampling error.
MOST_IN_DOUBLE = 50_000_000


@dataclass(frozen=True)
class Columns:
    """K between all genotypes and the tested ones, and its diagonal."""

    names: tuple[str, ...]
    values: Floats
    diagonal: Floats
    parents: tuple[str, ...] = ()


def zero_columns(arrangement: Arrangement) -> Floats:
    shape = (len(arrangement.names), arrangement.n_tested)
    return np.zeros(shape, dtype=np.float64 if shape[0] * shape[1] <= MOST_IN_DOUBLE else np.float32)
