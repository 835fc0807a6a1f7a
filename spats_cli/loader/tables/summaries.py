"""Lines among the plots that are no plots: totals, means and other statistics, and a template's placeholders.

A word alone is weak evidence, since Max is a barley and 'average' a score. So a line must also stand apart from
the plots, most often by leaving empty the cells that say which plot it is.
"""

import re
from collections.abc import Callable
from functools import cached_property

import numpy as np

from spats_cli.common.arrays import Ints, Mask
from spats_cli.common.plots import Labels
from spats_cli.loader.names import candidates, is_usual
from spats_cli.loader.sheet import Sheet
from spats_cli.loader.tables.kinds import Kind, key_columns, kind_of

FOOT_LINES = 40  # how far from the end a table's foot may start
FEWEST_PLOTS = 6  # with fewer, a plot could equal the mean by chance

# Words that name nothing but a summary.
_PLAIN_WORDS = (
    "total totals subtotal mean means average averages avg lsd summe gesamt gesamtergebnis ergebnis mittelwert"
    " durchschnitt moyenne somme totaux promedio média medias totale totaal gemiddelde średnia razem průměr átlag"
    " ortalama toplam среднее итого всего 合计 总计 平均 平均值 均值 合計"
)
# Words that a variety or a score could be called too.
_DOUBTFUL_WORDS = (
    "sum suma soma somma media mittel median min max minimum maximum mínimo máximo range n count cv sd se sed sem std"
    " stdev stddev variance var deviation error mse rmse hsd msd cd dms gd ppds нср heritability h r significance prob"
)
_QUALIFIERS = (
    "grand overall general geral générale trial site test check checks entry entries rep block plot plots of the de del"
    " la do standard dev err coefficient variation p f value alpha at"
)
_PLAIN, _DOUBTFUL, _QUALIFYING = (set(words.split()) for words in (_PLAIN_WORDS, _DOUBTFUL_WORDS, _QUALIFIERS))
_ANY_WORD = _PLAIN | _DOUBTFUL
_WORD = re.compile(r"[^\W\d_]+")
_TEST_LEVEL = re.compile(r"\d+ ?%|0?[.,]\d+|(?<=^[hr])\^?[2²]")  # as in LSD 5%, LSD (0.05) and h2
_PLACEHOLDER = re.compile(r"[xX]{3,}([-_ .,/][xX]+)*|-?9{4,}([.,][09]+)?")


def _words(cell: str) -> list[str]:
    return _WORD.findall(cell.casefold().replace(".", ""))


def _mentions_summary(cell: str) -> bool:
    """As 'Mean', 'East Total' and 'CV (%)' do, but not 'CV 12' or 'SD 1104'."""
    words = set(_words(cell))
    if words & _PLAIN:
        return True
    is_numbered = any(letter.isdigit() for letter in _TEST_LEVEL.sub("", cell.casefold()))
    return bool(words & _DOUBTFUL) and words <= _DOUBTFUL | _QUALIFYING and not is_numbered


def _is_plain_summary(cell: str) -> bool:
    words = set(_words(cell))
    return bool(words & _PLAIN) and words <= _ANY_WORD | _QUALIFYING


def _rows_where(column: Labels, test: Callable[[str], object]) -> Mask:
    return np.array([*(bool(test(level)) for level in column.levels), False])[column.codes]


def _has_letter(cell: str) -> bool:
    return not cell[0].isdigit() or not cell[-1].isdigit()


def template_lines(sheet: Sheet) -> Mask:
    """Lines of 999999 and xxxx. A plot that has 9999 for its missing values still has its name or number."""
    named = [column for name, column in zip(sheet.header, sheet.columns, strict=True) if name]
    marks = [_rows_where(column, lambda cell: cell[0] in "xX9-" and _PLACEHOLDER.fullmatch(cell)) for column in named]
    placeholders = np.sum(marks, axis=0)
    found = np.zeros(len(sheet.lines), dtype=bool)
    if placeholders.max() < 2:
        return found
    kinds = [kind_of(column) for column in sheet.columns]
    keys = [sheet.columns[key] for key in key_columns(sheet, kinds, placeholders < 2)]
    in_keys = sum((_rows_where(column, _PLACEHOLDER.fullmatch) for column in keys), start=found.astype(int))
    filled = np.sum([column.codes >= 0 for column in named], axis=0)
    return (in_keys >= 2) | ((in_keys == 1) & (placeholders >= 2) & (2 * placeholders >= filled))


def summary_lines(sheet: Sheet) -> Mask:
    table = _Table(sheet)
    found = np.zeros(len(sheet.lines), dtype=bool)
    for column in table.mentions:
        found |= table.labelled_summaries(column)
    found |= table.computed_summaries(found)
    return table.with_adjoining(found)


class _Table:
    def __init__(self, sheet: Sheet) -> None:
        self.sheet, self.size = sheet, len(sheet.lines)

    @cached_property
    def kinds(self) -> list[Kind]:
        return [kind_of(column) for column in self.sheet.columns]

    @cached_property
    def mentions(self) -> dict[int, Mask]:
        """For each column that has any, the lines with a summary's word."""
        found = {
            number: _rows_where(column, lambda cell: _has_letter(cell) and _mentions_summary(cell))
            for number, column in enumerate(self.sheet.columns)
            if self.kinds[number] is not Kind.FIGURES
        }
        return {number: rows for number, rows in found.items() if 0 < rows.sum() < self.size}

    @cached_property
    def keys(self) -> list[int]:
        # A column in which most lines mention a summary is about something else, such as the trait 'total weight'.
        rare = [rows for rows in self.mentions.values() if rows.mean() <= 0.5]
        unsuspected = ~np.any(rare, axis=0) if rare else np.ones(self.size, dtype=bool)
        return key_columns(self.sheet, self.kinds, unsuspected)

    @cached_property
    def gaps(self) -> Ints:
        """How many key cells each line leaves empty."""
        empty = [self.sheet.columns[key].codes < 0 for key in self.keys]
        return np.array(empty).reshape(-1, self.size).sum(axis=0)

    @cached_property
    def names(self) -> int | None:
        """The column that most likely names the genotypes."""
        if usual := candidates("genotype", self.sheet.header):
            return usual[0]
        texts = [key for key in self.keys if self.kinds[key] is Kind.TEXT and not is_usual(self.sheet.header[key])]
        return texts[0] if texts else None

    @cached_property
    def is_apart(self) -> Mask:
        """Lines that lack key cells which a plot has: two, unless there is only one besides the label."""
        return self.gaps >= (2 if len(self.keys) > 2 else 1)

    @cached_property
    def has_odd_name(self) -> Mask:
        """Lines with a name that no other has, where names are replicated as a rule."""
        if self.names is None:
            return np.zeros(self.size, dtype=bool)
        column = self.sheet.columns[self.names]
        is_single = np.append(column.counts() == 1, False)[column.codes]
        return is_single & (np.mean(is_single[: max(self.size - FOOT_LINES, self.size // 2, 1)]) < 0.1)

    def labelled_summaries(self, number: int) -> Mask:
        column, mentions = self.sheet.columns[number], self.mentions[number]
        is_plain = _rows_where(column, lambda cell: _has_letter(cell) and _is_plain_summary(cell))
        found = np.zeros(self.size, dtype=bool)
        if number == self.names or (number in self.keys and self.kinds[number] is Kind.WHOLE):
            found |= is_plain
        # A word that is also on a complete line is a name or a score there, and so everywhere.
        lacking = self.is_apart | (is_plain & (self.gaps > 0))
        on_plots = np.isin(column.codes, column.codes[mentions & ~lacking])
        if number in self.keys or not (column.codes[~lacking] >= 0).any():
            found |= mentions & ~on_plots
        return found

    def computed_summaries(self, known: Mask) -> Mask:
        """The first line at the foot that stands apart and holds the sums or means of the lines above it."""
        found = np.zeros(self.size, dtype=bool)
        suspects = self.is_apart | (self.has_odd_name & (len(self.keys) < 2))
        plots = np.flatnonzero(~suspects & ~known)
        if len(plots) < FEWEST_PLOTS or not 0 < self.size - 1 - plots[-1] <= FOOT_LINES:
            return found
        measured = [number for number, kind in enumerate(self.kinds) if kind.is_numeric and number not in self.keys]
        for row in range(plots[-1] + 1, self.size):
            above = np.flatnonzero(~known[:row])
            agree = [self._sums_up(row, number, above) for number in measured if self.sheet.cell(row, number)]
            if 2 * sum(agree) > len(agree) and not self._names_a_plot(row):
                found[row] = True
                break
        return found

    def _sums_up(self, row: int, number: int, above: Ints) -> bool:
        column = self.sheet.columns[number]
        values = np.array([*map(_rough_number, column.levels), np.nan])[column.codes]
        plots = values[above][np.isfinite(values[above])]
        decimals = len(re.split("[.,]", self.sheet.cell(row, number) + ".")[1])
        rounding = 0.51 * 10.0 ** -min(decimals, 6)
        return bool(plots.size) and any(abs(values[row] - each) <= rounding for each in (plots.sum(), plots.mean()))

    def _names_a_plot(self, row: int) -> bool:
        """Whether the line has a name that a complete line has too."""
        if self.names is None:
            return False
        codes = self.sheet.columns[self.names].codes
        others = (codes == codes[row]) & (self.gaps == 0)
        others[row] = False
        return bool(codes[row] >= 0 and others.any())

    def with_adjoining(self, found: Mask) -> Mask:
        """Statistics come in a block, in which one known line gives the others away."""
        found = found.copy()
        for start in np.flatnonzero(found).tolist():
            for step in (1, -1):
                row = start + step
                while 0 <= row < self.size and not found[row] and self._continues_block(row, below=step > 0):
                    found[row] = True
                    row += step
        return found

    def _continues_block(self, row: int, below: bool) -> bool:
        is_odd = self.is_apart[row] or self.has_odd_name[row]
        if any(rows[row] for number, rows in self.mentions.items() if number == self.names):
            return bool(is_odd or not self._names_a_plot(row))
        at_foot = below and row >= self.size - FOOT_LINES
        return bool(at_foot and (self.is_apart[row] or (is_odd and len(self.keys) < 2))) and not self._names_a_plot(row)


def _rough_number(cell: str) -> float:
    try:
        return float(cell.replace(",", ".").rstrip("%"))
    except ValueError:
        return np.nan
