"""Lines that follow each genotype's plots with their mean or sum, under a word where the replicate's number belongs.

The word may be any, such as 'Moy', so the values decide.
"""

import re
from collections.abc import Iterator

import numpy as np

from spats_cli.common.arrays import Mask, level_means
from spats_cli.common.plots import Labels
from spats_cli.loader.names import role_of
from spats_cli.loader.tables.kinds import NEARLY_ALL
from spats_cli.loader.tables.outline import Outline

FEWEST_GROUPS = 4  # with fewer, plots could equal such means by chance
MOST_LEVELS = 30  # of a column of replicates
MOST_WORDS = 3  # as in total, mean and SD
_NUMBERED = re.compile(r".*\d.*|[IVX]+|[A-H]")


def subtotal_lines(outline: Outline) -> Mask:
    found = np.zeros(outline.size, dtype=bool)
    # In a long file, 'height mean' after 'height 1' and 'height 2' is a trait.
    for key in (key for key in outline.keys if role_of(outline.sheet.header[key]) != "trait"):
        worded = list(_lines_of_each_word(outline.sheet.columns[key]))
        for lines in worded:
            plots = ~np.logical_or.reduce(worded)
            if any(_closes_groups(outline, trait, lines, plots) for trait in outline.measured):
                found |= lines
    return found


def _lines_of_each_word(column: Labels) -> Iterator[Mask]:
    """In a column whose other levels are numbered."""
    if len(column.levels) > MOST_LEVELS:
        return
    words = [code for code, level in enumerate(column.levels) if not _NUMBERED.fullmatch(level)]
    if len(words) <= min(MOST_WORDS, len(column.levels) - 2):
        yield from (column.codes == code for code in words)


def _closes_groups(outline: Outline, trait: int, lines: Mask, plots: Mask) -> bool:
    """Whether each of the lines has the mean, or the sum, of the plots since the last such line."""
    values, rows = outline.numbers(trait), np.flatnonzero(lines)
    group, used = np.searchsorted(rows, np.arange(outline.size)), plots & ~np.isnan(values)
    sizes = np.bincount(group[used], minlength=len(rows) + 1)[:-1]
    if np.mean(sizes > 1) < NEARLY_ALL or len(rows) < FEWEST_GROUPS:
        return False
    means = level_means(group[used], values[used], len(rows) + 1)
    # A coarse score equals the rounded mean of its neighbours too often, so the match must be close for their spread.
    spread = np.std(values[used] - means[group[used]])
    allowed = np.minimum([outline.rounding(row, trait) for row in rows.tolist()], spread / 2)
    errors = (np.abs(values[rows] - statistic) for statistic in (means[:-1], means[:-1] * sizes))
    return any(np.mean(error < allowed + spread * 1e-6) >= NEARLY_ALL for error in errors)
