"""How far each line of a sheet looks like a plot, before any role is known."""

import re
from functools import cached_property

import numpy as np

from spats_cli.common.arrays import Floats, Ints, Mask
from spats_cli.loader.cells.decimals import LARGEST
from spats_cli.loader.names import candidates, is_usual
from spats_cli.loader.sheet import Sheet, rows_where
from spats_cli.loader.tables.kinds import NEARLY_ALL, Kind, key_columns, kind_of

MOST_PLACE_COLUMNS = 5  # such as year, site, replicate, row and column


class Outline:
    """`suspected` lines may be no plots, and so have no say in what a plot's line is like."""

    def __init__(self, sheet: Sheet, suspected: Mask) -> None:
        self.sheet, self.usual, self.size = sheet, ~suspected, len(sheet.lines)
        self._numbers: dict[int, Floats] = {}

    @cached_property
    def kinds(self) -> list[Kind]:
        return [kind_of(column) for column in self.sheet.columns]

    @cached_property
    def keys(self) -> list[int]:
        return key_columns(self.sheet, self.kinds, self.usual)

    @cached_property
    def measured(self) -> list[int]:
        return [number for number, kind in enumerate(self.kinds) if kind.is_numeric and number not in self.keys]

    @cached_property
    def names(self) -> int | None:
        """The column that most likely names the genotypes."""
        if usual := candidates("genotype", self.sheet.header):
            return usual[0]
        texts = [key for key in self.keys if self.kinds[key] is Kind.TEXT and not is_usual(self.sheet.header[key])]
        return max(texts, key=self._usual_levels, default=None)

    def _usual_levels(self, number: int) -> int:
        return len(self.sheet.columns[number].take(self.usual).levels)

    @cached_property
    def name_codes(self) -> Ints:
        return np.full(self.size, -1) if self.names is None else self.sheet.columns[self.names].codes

    @cached_property
    def gaps(self) -> Ints:
        """How many key cells each line leaves empty."""
        empty = [self.sheet.columns[key].codes < 0 for key in self.keys]
        return np.array(empty).reshape(-1, self.size).sum(axis=0)

    @cached_property
    def is_apart(self) -> Mask:
        """Lines that lack key cells which a plot has: two, unless there is only one besides the label."""
        lacking = self.gaps >= (2 if len(self.keys) > 2 else 1)
        return lacking & ~self.has_own_place if lacking.any() else lacking

    @cached_property
    def has_own_place(self) -> Mask:
        """Lines that the first key columns tell from all others, as a plot number or a row and a column do."""
        place, is_sound = np.zeros(self.size, dtype=np.intp), np.ones(self.size, dtype=bool)
        is_numbered = False
        for key in [key for key in self.keys if key != self.names][:MOST_PLACE_COLUMNS]:
            column = self.sheet.columns[key]
            is_sound &= self._is_in_range(key) if self.kinds[key] is Kind.WHOLE else column.codes >= 0
            is_numbered |= self.kinds[key] is Kind.WHOLE
            _, place, lines = np.unique(
                place * (len(column.levels) + 1) + column.codes + 1, return_inverse=True, return_counts=True
            )
            if is_numbered and len(np.unique(place[self.usual])) >= NEARLY_ALL * self.usual.sum():
                return is_sound & (lines[place] == 1)
        return np.zeros(self.size, dtype=bool)

    def _is_in_range(self, number: int) -> Mask:
        """A sum of plot numbers is far greater than any, and their mean is seldom whole."""
        values = self.numbers(number)
        greatest = np.nanmax(values[self.usual], initial=0)
        return rows_where(self.sheet.columns[number], str.isdecimal) & (values <= greatest + 1)

    @cached_property
    def has_known_name(self) -> Mask:
        """Lines with a name that another, complete line has too."""
        is_complete = self.gaps == 0
        complete_lines = np.bincount(self.name_codes[is_complete] + 1, minlength=self.name_codes.max() + 2)
        return (self.name_codes >= 0) & (complete_lines[self.name_codes + 1] > is_complete)

    @cached_property
    def has_odd_name(self) -> Mask:
        """Lines with a name that no other has, where names are replicated as a rule."""
        is_single = (self.name_codes >= 0) & (np.bincount(self.name_codes + 1)[self.name_codes + 1] == 1)
        return is_single & (np.mean(~is_single[: self.size // 2 + 1]) > NEARLY_ALL)

    def numbers(self, number: int) -> Floats:
        """Roughly read, since the file's decimal mark is not yet known."""
        column = self.sheet.columns[number]
        if number not in self._numbers:
            self._numbers[number] = np.array([*map(_rough_number, column.levels), np.nan])
        return self._numbers[number][column.codes]

    def rounding(self, row: int, number: int) -> float:
        """How far a cell may be from the number that it shows."""
        decimals = len(re.split("[.,]", self.sheet.cell(row, number) + ".")[1])
        return 0.51 * 10.0 ** -min(decimals, 6)


def _rough_number(cell: str) -> float:
    try:
        value = float(cell.replace(",", ".").rstrip("%"))
    except ValueError:
        return np.nan
    return value if abs(value) < LARGEST else np.nan
