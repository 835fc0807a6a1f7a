"""What both layouts of a matrix yield."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from spats_cli.common import limits
from spats_cli.common.arrays import Floats
from spats_cli.kinship.cells import MissingCodes, numbers
from spats_cli.kinship.source import Source, place

LARGEST = 1e50  # the products of larger entries overflow
_BLANK = MissingCodes([])


@dataclass(frozen=True)
class Matrix:
    names: list[str]
    values: Floats  # NaN where the file gives none
    locate: Callable[[int, int], str]  # where the file has an entry, or should
    description: str


def entries_of(source: Source, line: int, cells: Sequence[str], first_column: int) -> Floats:
    """NaN for a missing code."""
    values = numbers(cells)
    for index in np.flatnonzero(~(np.abs(values) < LARGEST)).tolist():
        if cells[index] and cells[index] not in _BLANK:
            raise source.error(place(line, first_column + index), f"{cells[index][:40]!r} is not a number. Correct it.")
    return values


def require_room(source: Source, line: int, n_genotypes: int) -> None:
    if n_genotypes > limits.MATRIX_GENOTYPES:
        problem = f"the matrix is past the limit of {limits.MATRIX_GENOTYPES:,} genotypes"
        raise source.error(f"line {line}", f"{problem}. Keep fewer, or give the markers or the pedigree.")
