"""Where the genotypes are planted. Plots are in field order: up each column, and then on to the next."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from spats_cli.common.arrays import Ints

CHECK_SHARE = 0.08  # of the lines' plots, in a partly replicated layout


@dataclass(frozen=True)
class Planting:
    """Everything counts from 0."""

    genotype: Ints
    row: Ints
    col: Ints
    replicate: Ints | None = None
    block: Ints | None = None


def alpha(rng: Generator, genotypes: int, replicates: int, rows: int) -> Planting:
    """Resolvable incomplete blocks (Patterson and Williams 1976). A block is a column of the field."""
    blocks, entry = -(-genotypes // rows), np.arange(genotypes)
    labels, parts = rng.permutation(genotypes), []
    for replicate in range(replicates):
        # Entry t lies in block t + j·⌊t/s⌋ (mod s) of replicate j, so that few pairs meet twice.
        block = rng.permutation(blocks)[(entry + replicate * (entry // blocks)) % blocks]
        order = np.lexsort((rng.random(genotypes), block))
        block = block[order]
        row = entry - np.searchsorted(block, block)
        parts.append([labels[order], row, block + replicate * blocks, np.full(genotypes, replicate), block])
    return Planting(*np.hstack(parts))


def partly_replicated(rng: Generator, genotypes: int, checks: int, replicated: float, rows: int) -> Planting:
    """Some lines have a plot in each half of the field, and checks have many. The checks come first."""
    lines = checks + rng.permutation(genotypes - checks)
    twice, once = np.split(lines, [round(replicated * len(lines))])
    each_half = max(round(CHECK_SHARE * (len(lines) + len(twice)) / (2 * max(checks, 1))), 1)
    common = np.concatenate([twice, np.repeat(np.arange(checks), each_half)])
    genotype = np.concatenate([rng.permutation(np.concatenate([common, half])) for half in np.array_split(once, 2)])
    col, row = np.divmod(np.arange(len(genotype)), rows)
    return Planting(genotype, row, col)


def slanted(planting: Planting) -> Ints:
    """The rows of a field whose columns start further and further up, as along a crooked boundary."""
    return planting.row + planting.col * (planting.row.max() // 2 + 1) // (planting.col.max() + 1)
