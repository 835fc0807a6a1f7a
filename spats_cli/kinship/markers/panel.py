"""What every format of markers yields."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from spats_cli.common.arrays import Floats, Ints

# Calls turned into numbers at a time: enough for an efficient product, and 40 MB.
CHUNK_CALLS = 5_000_000


@dataclass(frozen=True)
class Chunk:
    """Some markers. One with two alleles has a row, and one with more has a row of weight ½ for each allele."""

    dosages: Floats  # rows × samples, from 0 to the ploidy; NaN where missing
    weights: Floats

    @classmethod
    def of_two_alleles(cls, dosages: Floats) -> Self:
        return cls(dosages, np.ones(len(dosages)))


@dataclass(frozen=True)
class Coding:
    description: str
    ploidy: int
    decode: Callable[[Ints], Chunk]  # from the codes of some markers

    @classmethod
    def of_table(cls, description: str, ploidy: int, dosages: Floats) -> Self:
        """Where a cell means the same dosage at every marker."""
        return cls(description, ploidy, lambda codes: Chunk.of_two_alleles(dosages[codes]))


@dataclass(frozen=True)
class Panel:
    samples: Sequence[str]  # as listed, so a name may come twice
    places: Sequence[str]  # where each is in the file
    n_markers: int
    ploidy: int
    reading: str  # how the file was understood, in words
    chunk: Callable[[slice], Chunk]

    def chunks(self) -> Iterator[Chunk]:
        step = max(CHUNK_CALLS // len(self.samples), 1)
        for start in range(0, self.n_markers, step):
            yield self.chunk(slice(start, min(start + step, self.n_markers)))
