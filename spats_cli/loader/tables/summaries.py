"""Lines among the plots that hold totals, means and other statistics.

A word alone is weak evidence, since Max is a barley, SD a state and 'average' a score. So a line must also stand
apart from the plots, most often by leaving empty the cells that say which plot it is. Without any known word, a line
that stands apart is given away by its values.
"""

from collections.abc import Iterator

import numpy as np

from spats_cli.common.arrays import Floats, Mask, level_means, level_ranges
from spats_cli.loader.names import candidates
from spats_cli.loader.sheet import Sheet, rows_where
from spats_cli.loader.tables.kinds import NEARLY_ALL, Kind
from spats_cli.loader.tables.outline import Outline
from spats_cli.loader.tables.statistics import could_be_statistic, is_plain_statistic
from spats_cli.loader.tables.subtotals import subtotal_lines

FOOT_LINES = 40  # how far from the end a table's foot may start
FEWEST_PLOTS = 6  # with fewer, a plot could equal their mean by chance
FEWEST_MEANS = 4  # likewise, for a list of the genotypes' means
CLOSE = 0.2  # standard deviations. A coarse score equals a rounded mean too often for that to count


def summary_lines(sheet: Sheet) -> Mask:
    worded = {number: could_be_statistic(column) for number, column in enumerate(sheet.columns)}
    worded = {number: rows for number, rows in worded.items() if rows.any() and not rows.all()}
    means = _list_of_means(sheet)
    suspected = means.copy()
    for rows in worded.values():
        # A column in which most lines have such a word is about something else, such as the trait 'total weight'.
        if rows.mean() <= 0.5:
            suspected |= rows
    outline = Outline(sheet, suspected)

    found = means | subtotal_lines(outline)
    for number in worded:
        found |= _labelled(outline, number, worded)
    for lines in _odd_levels(outline, worded):
        if _repeats_the_means(outline, lines):
            found |= lines
    found |= _computed(outline, found)
    return _with_adjoining(outline, found, worded)


def _labelled(outline: Outline, number: int, worded: dict[int, Mask]) -> Mask:
    """The summaries that have their label in this column."""
    column, kind, is_key = outline.sheet.columns[number], outline.kinds[number], number in outline.keys
    is_plain = rows_where(column, is_plain_statistic)
    if number == outline.names:
        # A variety may be called Total, if it has plots of its own.
        own_plots = np.bincount(column.codes[outline.has_own_place] + 1, minlength=len(column.levels) + 1)
        found = is_plain & (own_plots[column.codes + 1] < 2)
    else:
        found = is_plain & is_key & (kind is Kind.WHOLE)

    stands_apart = outline.is_apart | (is_plain & (outline.gaps > 0) & ~outline.has_own_place)
    if kind is Kind.FIGURES or not (is_key or (column.codes[~stands_apart] < 0).all()):
        return found
    # A word that is also on a plot's line is a name or a score there, and so everywhere.
    on_plots = np.isin(column.codes, column.codes[worded[number] & ~stands_apart])
    # Beside a genotype's name, 'SD' is more likely a site without coordinates, and 'total loss' a remark.
    has_name = outline.name_codes >= 0
    if outline.names in worded:
        has_name &= ~worded[outline.names]
    return found | (worded[number] & ~on_plots & (is_plain | ~has_name))


def _odd_levels(outline: Outline, worded: dict[int, Mask]) -> Iterator[Mask]:
    """The lines of a site called Mean, and those of a last replicate that is a word or out of turn, such as 99."""
    columns = outline.sheet.columns
    yield from (rows_where(columns[number], is_plain_statistic) for number in worded if number != outline.names)
    for role in ("replicate", "block"):
        for column in (columns[number] for number in candidates(role, outline.sheet.header)):
            last = column.codes[-1]
            numbers = [int(level) if level.isdecimal() and len(level) < 9 else None for level in column.levels]
            others = {number for code, number in enumerate(numbers) if code != last}
            if last >= 0 and others == set(range(1, len(numbers))) and numbers[last] != len(numbers):
                yield column.codes == last


def _repeats_the_means(outline: Outline, lines: Mask) -> bool:
    """Whether each genotype averages on these lines what it does on the others."""
    names = outline.name_codes + 1
    for trait in outline.measured if 0 < lines.mean() < 0.5 else ():
        values, expected = outline.numbers(trait), _genotype_means(outline, trait, ~lines)
        rows = np.flatnonzero(lines & ~np.isnan(values + expected))
        if len(set(names[rows].tolist())) < FEWEST_MEANS:
            continue
        errors = np.abs(level_means(names[rows], values[rows], names.max() + 1)[names[rows]] - expected[rows])
        rounding = [outline.rounding(row, trait) for row in rows.tolist()]
        if np.mean(errors < np.minimum(rounding, CLOSE * expected[rows].std())) >= NEARLY_ALL:
            return True
    return False


def _computed(outline: Outline, known: Mask) -> Mask:
    """The first line at the foot that stands apart and holds the sums or means of the lines above it."""
    found = np.zeros(outline.size, dtype=bool)
    plots = np.flatnonzero(~_is_unlike_plots(outline) & ~known)
    if len(plots) < FEWEST_PLOTS or not 0 < outline.size - 1 - plots[-1] <= FOOT_LINES:
        return found
    numeric = {number: outline.numbers(number) for number, kind in enumerate(outline.kinds) if kind.is_numeric}
    for row in range(plots[-1] + 1, outline.size):
        agree = []
        for number, values in numeric.items():
            above = values[:row][~known[:row] & ~np.isnan(values[:row])]
            if above.size and np.ptp(above) and not np.isnan(values[row]):
                distance = min(abs(values[row] - above.sum()), abs(values[row] - above.mean()))
                agree.append(distance < min(outline.rounding(row, number), CLOSE * above.std()))
        if 2 * sum(agree) > len(agree) and not outline.has_known_name[row]:
            found[row] = True
            break
    return found


def _is_unlike_plots(outline: Outline) -> Mask:
    """Without a known name, one empty key cell is enough, or none where names are the only key."""
    is_stranger = outline.has_odd_name | ((outline.name_codes < 0) & (outline.names is not None))
    suspects = is_stranger & ((outline.gaps > 0) | (len(outline.keys) < 2))
    return outline.is_apart | (suspects & ~outline.has_own_place if suspects.any() else suspects)


def _list_of_means(sheet: Sheet) -> Mask:
    """The lines at the end that lack a key of the first plots, and hold each genotype's mean of a trait."""
    in_second_half = np.arange(len(sheet.lines)) > len(sheet.lines) // 2
    outline, nothing = Outline(sheet, in_second_half), np.zeros(len(sheet.lines), dtype=bool)
    if all(column.codes[-1] >= 0 for column in sheet.columns) or outline.names is None:
        return nothing
    is_listed = np.logical_and.accumulate(outline.gaps[::-1] > 0)[::-1]
    names = outline.name_codes[is_listed]
    if not 0 < NEARLY_ALL * np.sum(names >= 0) <= len(set(names.tolist())):
        return nothing
    filled = [number for number, column in enumerate(sheet.columns) if (column.codes[is_listed] >= 0).any()]
    for trait in outline.measured:
        means = np.where(is_listed, _genotype_means(outline, trait, ~is_listed), np.nan)
        is_covered = np.sum(~np.isnan(means)) >= max(FEWEST_MEANS, len(names) / 2)
        if is_covered and any(_shows(outline, number, means) for number in filled):
            return is_listed
    return nothing


def _shows(outline: Outline, number: int, means: Floats) -> bool:
    """Whether a column has these values, on the lines that have one."""
    rows = np.flatnonzero(~np.isnan(means))
    rounding = np.array([outline.rounding(row, number) for row in rows.tolist()])
    agrees = np.abs(outline.numbers(number)[rows] - means[rows]) <= np.minimum(rounding, CLOSE * means[rows].std())
    return bool(agrees.mean() >= NEARLY_ALL)


def _genotype_means(outline: Outline, trait: int, plots: Mask) -> Floats:
    """For each line. A genotype whose plots do not differ has none, since a further plot could well equal them."""
    values, names = outline.numbers(trait), outline.name_codes + 1
    used, count = plots & ~np.isnan(values) & (names > 0), int(names.max()) + 1
    least, greatest = level_ranges(names[used], values[used], values[used], count)
    return np.where(least < greatest, level_means(names[used], values[used], count), np.nan)[names]


def _with_adjoining(outline: Outline, found: Mask, worded: dict[int, Mask]) -> Mask:
    """Statistics come in a block, in which one known line gives the others away."""
    if not found.any():
        return found
    is_statistic = np.zeros(outline.size, dtype=bool)
    for number, rows in worded.items():
        if number == outline.names:
            is_statistic |= rows & ~outline.has_own_place & (outline.is_apart | ~outline.has_known_name)
        elif outline.kinds[number] is Kind.WHOLE and number in outline.keys:
            is_statistic |= rows
    at_foot = np.arange(outline.size) >= outline.size - FOOT_LINES
    is_foot = at_foot & _is_unlike_plots(outline) & ~outline.has_known_name

    found = found.copy()
    for start in np.flatnonzero(found).tolist():
        for step, continues in ((1, is_statistic | is_foot), (-1, is_statistic)):
            row = start + step
            while 0 <= row < outline.size and not found[row] and continues[row]:
                found[row] = True
                row += step
    return found
