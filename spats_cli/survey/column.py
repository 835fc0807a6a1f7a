"""One column, and what its values are like on their own."""

import re
from functools import cached_property

import numpy as np

from spats_cli.common.arrays import Floats, Ints, Mask
from spats_cli.common.plots import Labels
from spats_cli.loader.numbers import NOT_A_NUMBER, NumberReader
from spats_cli.survey.groups import Groups
from spats_cli.survey.words import CLEAR, LIKELY, common_word, says, says_other

SAMPLED_CELLS = 1000  # enough to tell numbers from text, without reading a long column whole
MEASURES_TO_A_WORD = 5  # different decimals, for each word such as #REF! or n.d. among them
_SERIAL = re.compile(r"(\D*?)[ _-]?(\d{1,6})(\D*)")
_GPS_FIX = re.compile(r"-?\d+\.\d{3,} ?[;,] ?-?\d+\.\d{3,}")  # Field Book calls it location
_YEAR = re.compile(r"(19|20)\d\d")
_ROMAN = ["I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX", "X", "XI", "XII"]


class Column:
    """`cells` lack the codes for a missing value, and `written` are the cells as the file has them."""

    def __init__(self, name: str, written: Labels, reader: NumberReader) -> None:
        self.name, self.written, self.reader = name, written, reader

    def on(self, lines: Ints | Mask) -> "Column":
        return Column(self.name, self.written.take(lines), self.reader)

    def says(self, *roles: str) -> int:
        return max(says(self.called, role) for role in roles)

    def says_other(self, *roles: str) -> int:
        return says_other(self.called, *roles)

    @cached_property
    def called(self) -> str:
        """Its name, unless its levels tell more, as 'Rep 1', 'Line 12' and 2025 do."""
        if self.count and _GPS_FIX.match(self.cells.levels[0]):
            return "note"
        if says_other(self.name) == CLEAR or says(self.name, "genotype") >= LIKELY or self.count < 2:
            return self.name
        if self.groups.mean_size >= 6 and all(map(_YEAR.fullmatch, self.cells.levels)):
            return "year"
        return common_word(self.cells.levels[:20]) or self.name

    @cached_property
    def cells(self) -> Labels:
        return self.reader.labels(self.written)

    @cached_property
    def groups(self) -> Groups:
        """Time stamps, of which each line has its own, are grouped by their days."""
        if self.count > len(self.filled) / 4 and self.is_date:
            return Groups.of(Labels.of_numbers(np.floor(self.values)).codes)
        return Groups.of(self.cells.codes)

    @cached_property
    def filled(self) -> Mask:
        return self.cells.codes >= 0

    @property
    def count(self) -> int:
        return len(self.cells.levels)

    @cached_property
    def _sample(self) -> Labels:
        lines = np.flatnonzero(self.filled)
        return self.cells.take(lines[:: len(lines) // SAMPLED_CELLS + 1])

    @cached_property
    def _sample_read(self) -> tuple[Floats, Labels]:
        return self.reader.read(self._sample, self.name)

    @cached_property
    def is_date(self) -> bool:
        return self.reader.holds_dates(self._sample)

    @cached_property
    def is_numeric(self) -> bool:
        """By most of its cells or levels, so that a trait with bad cells fails aloud and is not passed over."""
        values, faults = self._sample_read
        words = np.array([*(NOT_A_NUMBER in fault for fault in faults.levels), False])[faults.codes]
        measures = np.unique(values[values % 1 > 0])
        if len(measures) >= MEASURES_TO_A_WORD * max(len(faults.take(words).levels), 1):
            return True
        return bool((~np.isnan(values) | (faults.codes >= 0)).sum() > 2 * words.sum())

    @cached_property
    def is_whole(self) -> bool:
        values = self._sample_read[0]
        return self.is_numeric and not self.is_date and not (values[~np.isnan(values)] % 1).any()

    @property
    def is_text(self) -> bool:
        return not self.is_numeric and not self.is_date

    @property
    def is_yes_or_no(self) -> bool:
        return self.is_text and self.reader.holds_answers(self.cells)

    @cached_property
    def values(self) -> Floats:
        return self.reader.read(self.cells, self.name)[0]

    @cached_property
    def serials(self) -> Floats | None:
        """The number of each line's level, if the levels are 1, 2, 3 or R1, R2, R3 or I, II, III or A, B, C."""
        if self.is_whole:
            return self.values
        numbers = _serials(self.cells.levels) if self.is_text else None
        return None if numbers is None else np.array([*numbers, np.nan])[self.cells.codes]

    @cached_property
    def is_counter(self) -> bool:
        """Whether its levels count up in steps of one, but for a few jumps such as from 140 to 201."""
        if self.serials is None:
            return False
        steps = np.diff(np.unique(self.serials[~np.isnan(self.serials)]))
        return bool(len(steps) and (steps == 1).mean() >= 0.75)

    @cached_property
    def is_evenly_spaced(self) -> bool:
        """As positions in metres are, but for a few alleys."""
        if self.is_counter or not self.is_numeric or self.is_date or self.count < 4:
            return self.is_counter
        steps = np.diff(np.unique(self.values[~np.isnan(self.values)]))
        return bool(steps.size and np.isclose(steps, np.median(steps), rtol=0.05).mean() >= 0.75)

    @property
    def numbers_samples(self) -> bool:
        """Whether its levels are 1, 2, 3 or a, b, c. Treatments are more often T1, T2, T3."""
        return self.counts_from_one and (self.is_whole or all(len(level) == 1 for level in self.cells.levels))

    @cached_property
    def counts_from_one(self) -> bool:
        return self.is_counter and self.serials is not None and bool(np.nanmin(self.serials) == 1)

    def is_scattered_over(self, *axes: "Column") -> bool:
        """As the treatments of a trial are over its rows and columns."""
        is_factor = self.groups.evenness > 0.9 and self.groups.mean_size >= 3
        return is_factor and not any(axis.groups.fixes(self.groups) for axis in axes)

    @cached_property
    def ranks(self) -> Ints:
        """Each line's place among the levels in their order, or -1."""
        numbers = self.values if self.is_numeric else self.serials
        return self.cells.sorted().codes if numbers is None else Labels.of_numbers(numbers).codes


def _serials(levels: tuple[str, ...]) -> list[int] | None:
    if set(levels) <= set(_ROMAN):
        return [_ROMAN.index(level) + 1 for level in levels]
    if all(len(level) == 1 and level.isascii() and level.isalpha() for level in levels):
        return [ord(level.upper()) - ord("A") + 1 for level in levels]
    numbers, patterns = [], set()
    for level in levels:
        if not (found := _SERIAL.fullmatch(level)):
            return None
        patterns.add((found[1], found[3]))
        numbers.append(int(found[2]))
    return numbers if len(patterns) == 1 else None
