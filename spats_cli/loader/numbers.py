"""Cells as numbers. A cell is a number, a missing code, or a fault that says why it is neither."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from datetime import date
from functools import cached_property

import numpy as np

from spats_cli.common.arrays import Floats
from spats_cli.common.plots import Labels
from spats_cli.loader.cells import dates, decimals
from spats_cli.loader.cells.codes import are_answers
from spats_cli.loader.cells.decimals import EITHER, LARGEST, OTHER_MARK, PLAIN, STAMPED
from spats_cli.loader.cells.positions import label_numbers
from spats_cli.loader.cells.spelling import one_spelling
from spats_cli.loader.sheet import Sheet

DASHES = {"-", "–", "—"}
MISSING = {"", "na", "n/a", "nan", "*", ".", "missing", "#n/a", *DASHES}
NOT_A_NUMBER = "is not a number. Correct it, or add it to input.missing"
REPEATS_REMEDY = "Set 'repeats' to mean, first or last"
UNCOMPUTED = "is a formula that was saved without its value. Open the workbook in Excel or LibreOffice, and save it"
MIXED_PERCENT = "has no percent sign, where other cells have one, and could be a fraction. Write them all alike"
SAMPLED_LEVELS = 500  # of each other column, for the file's habits
FEWEST_LABELS = 0.2  # of a column of positions. Fewer are slips among numbers


def combine(values: Sequence[float], rule: str) -> float:
    return math.fsum(values) / len(values) if rule == "mean" else values[0 if rule == "first" else -1]


def _written_date(cell: str) -> dates.Written | None:
    if len(cell) < 5 or (len(cell) != 8 and PLAIN["."].fullmatch(cell)):  # 20250602 has eight digits
        return None
    stamped = STAMPED.fullmatch(cell)
    return dates.parse(stamped[1] if stamped else cell)


def _with_clear_percentages(cells: Sequence[str], found: list[float | str]) -> list[float | str]:
    """Among cells such as 45%, a bare 0.45 may be the same share, as a spreadsheet stores it."""
    numbers = [
        (cell, value) for cell, value in zip(cells, found, strict=True) if isinstance(value, float) and value > 0
    ]
    signed = [value for cell, value in numbers if "%" in cell]
    bare = [value for cell, value in numbers if "%" not in cell]
    if not signed or not bare or max(bare) > 1 or min(bare) == 1 or np.median(signed) < 10 * np.median(bare):
        return found
    return [
        MIXED_PERCENT if "%" not in cell and value in bare else value for cell, value in zip(cells, found, strict=True)
    ]


class NumberReader:
    """Reads the columns of one sheet. Its decimal mark is stated, or shown by the column, or by the other columns."""

    def __init__(
        self,
        sheet: Sheet,
        decimal: str | None,
        missing: Sequence[str],
        repeats: str | None,
        date_order: dates.Order | None = None,
    ) -> None:
        self.sheet, self.decimal, self.repeats, self.date_order = sheet, decimal, repeats, date_order
        self.missing = MISSING | {code.casefold() for code in missing}
        self.missing_numbers = {decimals.parse(code.replace(",", "."), ".") for code in missing} - {None}

    @cached_property
    def _sheet_evidence(self) -> Counter[str]:
        return decimals.evidence(cell for column in self.sheet.columns for cell in column.levels[:SAMPLED_LEVELS])

    def _convention(self, cells: Sequence[str]) -> tuple[str, set[str]]:
        """The decimal mark, and the marks that are sure to be read right in a form such as 1,234."""
        if self.decimal:
            return self.decimal, set(OTHER_MARK)
        if not any("," in cell or (self.sheet.delimiter and EITHER.fullmatch(cell)) for cell in cells):
            return ".", {"."}
        own = decimals.evidence(cells)
        votes = own if own["."] or own[","] else self._sheet_evidence
        mark = "," if votes[","] > votes["."] else "."
        unopposed = votes is own or not votes[OTHER_MARK[mark]] or (mark == "." and self.sheet.delimiter == ",")
        if not unopposed or (not votes[mark] and self.sheet.delimiter == ";"):
            return mark, set()
        return mark, set(OTHER_MARK) if own["grouped"] else {mark}

    def _value(self, cell: str, mark: str, sure: set[str]) -> float | str:
        """A number, NaN, or the fault."""
        if mark == "." and "." in sure and PLAIN["."].fullmatch(cell) and abs(usual := float(cell)) <= LARGEST:
            return math.nan if usual in self.missing_numbers else usual
        if cell.startswith("=") and not self.sheet.delimiter:
            return UNCOMPUTED
        values = []
        for text in (text.strip() for text in decimals.measures(cell)):
            if text.casefold() in self.missing:
                continue
            # A workbook's numbers arrive with a point, whatever its text cells use.
            is_typed = not self.sheet.delimiter and PLAIN["."].fullmatch(text)
            if not is_typed and (either := EITHER.fullmatch(text)) and either[1] not in sure:
                readings = f"{decimals.parse(text, either[1]):g} or {text.replace(either[1], '')}"
                return f"is ambiguous: it could be {readings}. Set input.decimal to the decimal mark, '.' or ','"
            value = decimals.parse(text, "." if is_typed else mark)
            if value is None and decimals.parse(text, OTHER_MARK[mark]) is not None:
                return f"does not use the decimal mark '{mark}'. Correct it, or set input.decimal"
            if value is None or abs(value) > LARGEST:
                return NOT_A_NUMBER
            if value not in self.missing_numbers:
                values.append(value)
        if len(values) > 1 and not self.repeats:
            return f"holds {len(values)} measures. {REPEATS_REMEDY}"
        return combine(values, self.repeats or "first") if values else math.nan

    def _numbers(self, column: Labels) -> list[float | str]:
        cells = column.levels if self.sheet.delimiter else decimals.without_thousands_points(column.levels)
        mark, sure = self._convention(column.levels)
        found = [self._value(cell, mark, sure) for cell in cells]
        return _with_clear_percentages(column.levels, found) if "%" in "".join(column.levels) else found

    def _plain_numbers(self, column: Labels) -> tuple[Floats, Labels] | None:
        """The short way, for a column in which no cell needs a second look."""
        values = decimals.all_plain(column.levels) if self.decimal != "," else None
        if values is None or (self.sheet.delimiter and not decimals.shows_decimal_point(column.levels)):
            return None
        for code in self.missing_numbers:
            values[values == code] = np.nan
        return np.append(values, np.nan)[column.codes], Labels(np.full(len(column.codes), -1, dtype=np.int32), ())

    def read(self, column: Labels, name: str) -> tuple[Floats, Labels]:
        """The numbers, and the fault of each cell that has one. A date is its ordinal, as `datetime` counts days."""
        if self.holds_dates(column):
            return _by_cell(column, name, self._days(column))
        return self._plain_numbers(column) or _by_cell(column, name, self._numbers(column))

    def positions(self, column: Labels, name: str) -> tuple[Floats, Labels]:
        """As `read`, for a row or column of the field, which may be a label such as R01 or B."""
        if plain := self._plain_numbers(column):
            return plain
        found = self._numbers(column)
        words = [level for level, value in enumerate(found) if value == NOT_A_NUMBER]
        counts = column.counts()
        if len(words) >= min(2, len(found)) and counts[words].sum() >= FEWEST_LABELS * counts.sum():
            numbers = label_numbers([column.levels[level] for level in words], counts[words])
            found = [numbers.get(cell, value) for cell, value in zip(column.levels, found, strict=True)]
        return _by_cell(column, name, found)

    def holds_answers(self, column: Labels) -> bool:
        """Whether it has only words such as Y and N, which as a trait are read as 1 and 0."""
        return are_answers(self.without_missing(column))

    def holds_dates(self, column: Labels) -> bool:
        """Whether most of the filled cells do."""
        if not any(map(_written_date, column.levels[:20])):
            return False
        column = self.without_missing(column)
        codes = column.codes[column.codes >= 0]
        sample = codes[:: len(codes) // SAMPLED_LEVELS + 1].tolist()
        return 2 * sum(bool(_written_date(column.levels[code])) for code in sample) > len(sample)

    @cached_property
    def _sheet_date_order(self) -> dates.Order | None:
        cells = (cell for column in self.sheet.columns for cell in column.levels[:SAMPLED_LEVELS])
        # A code such as 15-03-22 may be a selection's number.
        return dates.evident_order(_written_date(cell) for cell in cells if re.search(r"/|-\d{4}", cell))

    def _dates(self, written: Sequence[dates.Written | None]) -> list[date | str]:
        order = self.date_order or dates.evident_order(written)
        if not order and any(cell and cell.is_open for cell in written):
            order = self._sheet_date_order
        return dates.resolve(written, order)

    def _days(self, column: Labels) -> list[float | str]:
        found = self._dates([_written_date(cell) for cell in column.levels])
        return [
            math.nan if cell.casefold() in self.missing else day if isinstance(day, str) else day.toordinal()
            for cell, day in zip(column.levels, found, strict=True)
        ]

    def times(self, column: Labels) -> Labels:
        """Dates in the form 2025-06-02, with the time of day if they have one. Any other label stays as it is."""
        column = self.without_missing(column)
        written = [dates.parse(cell) for cell in column.levels]
        names = [
            f"{day} {own.clock}".strip() if own and own.year and isinstance(day, date) else cell
            for cell, own, day in zip(column.levels, written, self._dates(written), strict=True)
        ]
        return column.renamed(names)

    def without_missing(self, column: Labels) -> Labels:
        missing = self.missing
        if "+" in column.levels:  # with and without, as of an inoculum
            missing = missing - DASHES
        if missing.isdisjoint(map(str.casefold, column.levels)):
            return column
        return column.renamed(["" if level.casefold() in missing else level for level in column.levels])

    def labels(self, column: Labels) -> Labels:
        """As the analysis will see them: without missing codes, and with one spelling of each name."""
        return one_spelling(self.without_missing(column))[0]


def _by_cell(column: Labels, name: str, found: Sequence[float | str]) -> tuple[Floats, Labels]:
    """From the number or the fault of each level."""
    values = np.array([*(math.nan if isinstance(value, str) else value for value in found), math.nan])
    faults = [
        f"column '{name}': {cell[:60]!r} {value}" if isinstance(value, str) else ""
        for cell, value in zip(column.levels, found, strict=True)
    ]
    return values[column.codes], column.renamed(faults)
