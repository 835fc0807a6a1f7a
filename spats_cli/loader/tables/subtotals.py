"""Lines that follow, or lead, the plots of each genotype or replicate with their mean or sum.

They have a word or a gap where the replicate's number belongs, or a word for a name. The word may be any, such as
'Moy', so the values decide.
"""

import re
from collections.abc import Iterator

import numpy as np

from spats_cli.common.arrays import Mask, level_means
from spats_cli.common.plots import Labels
from spats_cli.loader.names import candidates, role_of
from spats_cli.loader.tables.kinds import NEARLY_ALL
from spats_cli.loader.tables.outline import Outline

FEWEST_GROUPS = 4  # with fewer, plots could equal such means by chance
MOST_CHANCE = 1e-4  # that fewer groups all do; it is small where the values have many digits
MOST_ALIKE = 0.7  # of the plots may equal their mean too; past that, as in a nearly constant column, any line does
LAST_LINES = 5  # the last group closes among these, before a grand total or an LSD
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
            if _sums_up(outline, lines, plots):
                found |= _with_those_below(lines, worded)
    for lines in _recurring_lines(outline):
        if not _has_own_traits(outline, lines) and _sums_up(outline, lines, ~lines):
            found |= lines
    return found


def _with_those_below(lines: Mask, worded: list[Mask]) -> Mask:
    """A word that always stands under the mean is a statistic too, such as the standard deviation."""
    below = np.roll(lines, 1)
    further = next((other for other in worded if np.array_equal(other, below)), None)
    rest = [other for other in worded if other is not further]
    return lines if further is None else lines | _with_those_below(further, rest)


def _recurring_lines(outline: Outline) -> Iterator[Mask]:
    """Those that share a gap or a name with a line at either end, and as a rule have several plots between them."""
    ends = [0, *range(outline.size)[-LAST_LINES:]]
    marked = [column.codes < 0 for column in outline.sheet.columns if (column.codes[ends] < 0).any()]
    marked += [outline.name_codes == code for code in set(outline.name_codes[ends].tolist())]
    for lines in {each.tobytes(): each for each in marked}.values():
        between = np.diff(np.flatnonzero(lines)) - 1
        if between.size and np.mean(between > 1) >= NEARLY_ALL:
            yield lines


def _has_own_traits(outline: Outline, lines: Mask) -> bool:
    """As a plot's line has, which follows those of its plants with their mean height and its own yield."""
    sheet = outline.sheet
    if candidates("trait", sheet.header) or candidates("level", sheet.header):
        return True
    has_plot = any((sheet.columns[plot].codes[lines] >= 0).all() for plot in candidates("plot", sheet.header))
    return has_plot and any((sheet.columns[trait].codes[~lines] < 0).all() for trait in outline.measured)


def _lines_of_each_word(column: Labels) -> Iterator[Mask]:
    """In a column whose other levels are numbered."""
    if len(column.levels) > MOST_LEVELS:
        return
    words = [code for code, level in enumerate(column.levels) if not _NUMBERED.fullmatch(level)]
    if len(words) <= min(MOST_WORDS, len(column.levels) - 2):
        yield from (column.codes == code for code in words)


def _sums_up(outline: Outline, lines: Mask, plots: Mask) -> bool:
    directions = (1, -1) if lines[0] else (1,)  # read upwards, a line that leads its group closes it
    return any(_closes_groups(outline, trait, lines, plots, step) for trait in outline.measured for step in directions)


def _closes_groups(outline: Outline, trait: int, lines: Mask, plots: Mask, step: int) -> bool:
    """Whether each of the lines has the mean, or the sum, of the plots since the last such line."""
    values, rows = outline.numbers(trait), np.flatnonzero(lines)[::step]
    group, used = np.searchsorted(step * rows, step * np.arange(outline.size)), plots & ~np.isnan(values)
    sizes = np.bincount(group[used], minlength=len(rows) + 1)[:-1]
    means = level_means(group[used], values[used], len(rows) + 1)
    # A group that has lost all plots but one tells nothing.
    telling = sizes > 1
    rows = rows[telling]
    # Numbers that never change tell nothing either: replicate 3 is always the sum of 1 and 2.
    if telling.mean() < 0.5 or len(np.unique(values[rows])) < 2:
        return False
    # A coarse score equals the rounded mean of its neighbours too often, so the match must be close for their spread.
    deviations = values[used] - means[group[used]]
    spread = np.std(deviations)
    if spread <= 1e-9 * np.abs(values[used]).max():  # a plot's value, copied to its plants
        return False
    allowed = np.minimum([outline.rounding(row, trait) for row in rows.tolist()], spread / 2)
    if np.mean(np.abs(deviations) < allowed.max()) > MOST_ALIKE:
        return False
    if len(rows) < FEWEST_GROUPS and np.prod(allowed / spread) > MOST_CHANCE and not _are_strangers(outline, lines):
        return False
    errors = (np.abs(values[rows] - statistic[telling]) for statistic in (means[:-1], means[:-1] * sizes))
    return any(np.mean(error < allowed + spread * 1e-6) >= NEARLY_ALL for error in errors)


def _are_strangers(outline: Outline, lines: Mask) -> bool:
    """Whether they share no name with a plot, and lack a cell that all plots have."""
    if np.isin(outline.name_codes[lines], outline.name_codes[~lines]).any():
        return False
    return any(np.array_equal(column.codes < 0, lines) for column in outline.sheet.columns)
