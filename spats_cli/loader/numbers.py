"""Cells as numbers. A cell is a number, a missing code, or a fault that says why it is neither."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from spats_cli.common.arrays import Floats
from spats_cli.common.plots import Labels
from spats_cli.loader.sheet import Sheet

MISSING = {"", "na", "n/a", "nan", "*", ".", "-", "missing", "#n/a", "–", "—"}
LARGEST = 1e100  # squares of larger numbers overflow
OTHER_MARK = {".": ",", ",": "."}
_PLAIN = {mark: re.compile(rf"[-+]?(\d+[{mark}]?\d*|[{mark}]\d+)([eE][-+]?\d+)?", re.A) for mark in OTHER_MARK}
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{other} '’\u202f\u2009])\d{{3}}(\1\d{{3}})*([{mark}]\d*)?", re.A)
    for mark, other in OTHER_MARK.items()
}
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}", re.A)  # 1,234 is one and a bit, or over a thousand
_STAMPED = re.compile(r"(.*?)\s*,\s*(\d{4}-\d\d-\d\d.*)")
NOT_A_NUMBER = "is not a number. Correct it, or add it to input.missing"
REPEATS_REMEDY = "Set 'repeats' to mean, first or last"


def _parse(text: str, mark: str) -> float | None:
    if _PLAIN[mark].fullmatch(text):
        return float(text.replace(mark, "."))
    grouped = _GROUPED[mark].fullmatch(text)
    return float(text.replace(grouped[1], "").replace(mark, ".")) if grouped else None


def _measures(cell: str) -> list[str]:
    """The values in a cell, in order of time. Breedbase writes 'value,timestamp|value,timestamp'."""
    parts = cell.replace("−", "-").split("|")
    if "," not in cell:
        return parts
    stamped = [_STAMPED.fullmatch(part) for part in parts]
    pairs = [(found[2], found[1]) if found else ("", part) for found, part in zip(stamped, parts, strict=True)]
    return [value for _, value in (sorted(pairs, key=lambda pair: pair[0]) if all(stamped) else pairs)]


def _evidence(cells: Iterable[str]) -> Counter[str]:
    """How many cells can only be read with each decimal mark, and under 'grouped' how many show thousands too."""
    votes: Counter[str] = Counter()
    for text in (text.strip() for cell in cells if "." in cell or "," in cell for text in _measures(cell)):
        marks = [mark for mark in OTHER_MARK if _parse(text, mark) is not None]
        if len(marks) == 1:
            votes[marks[0]] += 1
            votes["grouped"] += OTHER_MARK[marks[0]] in text
    return votes


def combine(values: Sequence[float], rule: str) -> float:
    return math.fsum(values) / len(values) if rule == "mean" else values[0 if rule == "first" else -1]


class NumberReader:
    """Reads the columns of one sheet. Its decimal mark is stated, or shown by the column, or by the other columns."""

    def __init__(self, sheet: Sheet, decimal: str | None, missing: Sequence[str], repeats: str | None) -> None:
        self.sheet, self.decimal, self.repeats = sheet, decimal, repeats
        self.missing = MISSING | {code.casefold() for code in missing}
        self.missing_numbers = {_parse(code.replace(",", "."), ".") for code in missing}

    @cached_property
    def _sheet_evidence(self) -> Counter[str]:
        return _evidence(cell for column in self.sheet.columns for cell in column.levels[:500])

    def _convention(self, cells: Sequence[str]) -> tuple[str, set[str]]:
        """The decimal mark, and the marks that are sure to be read right in a form such as 1,234."""
        if self.decimal:
            return self.decimal, set(OTHER_MARK)
        if not any("," in cell or (self.sheet.delimiter and _EITHER.fullmatch(cell)) for cell in cells):
            return ".", {"."}
        own = _evidence(cells)
        votes = own if own["."] or own[","] else self._sheet_evidence
        mark = "," if votes[","] > votes["."] else "."
        unopposed = votes is own or not votes[OTHER_MARK[mark]] or (mark == "." and self.sheet.delimiter == ",")
        if not unopposed or (not votes[mark] and self.sheet.delimiter == ";"):
            return mark, set()
        return mark, set(OTHER_MARK) if own["grouped"] else {mark}

    def _value(self, cell: str, mark: str, sure: set[str]) -> float | str:
        """A number, NaN, or the fault."""
        if mark == "." and "." in sure and _PLAIN["."].fullmatch(cell) and abs(usual := float(cell)) <= LARGEST:
            return math.nan if usual in self.missing_numbers else usual
        values = []
        for text in (text.strip() for text in _measures(cell)):
            if text.casefold() in self.missing:
                continue
            # A workbook's numbers arrive with a point, whatever its text cells use.
            is_typed = not self.sheet.delimiter and _PLAIN["."].fullmatch(text)
            if not is_typed and (either := _EITHER.fullmatch(text)) and either[1] not in sure:
                readings = f"{_parse(text, either[1]):g} or {text.replace(either[1], '')}"
                return f"is ambiguous: it could be {readings}. Set input.decimal to the decimal mark, '.' or ','"
            value = _parse(text, "." if is_typed else mark)
            if value is None and _parse(text, OTHER_MARK[mark]) is not None:
                return f"does not use the decimal mark '{mark}'. Correct it, or set input.decimal"
            if value is None or abs(value) > LARGEST:
                return NOT_A_NUMBER
            if value not in self.missing_numbers:
                values.append(value)
        if len(values) > 1 and not self.repeats:
            return f"holds {len(values)} measures. {REPEATS_REMEDY}"
        return combine(values, self.repeats or "first") if values else math.nan

    def read(self, column: Labels, name: str) -> tuple[Floats, Labels]:
        """The numbers, and the fault of each cell that has one."""
        mark, sure = self._convention(column.levels)
        found = [self._value(cell, mark, sure) for cell in column.levels]
        values = np.array([*(math.nan if isinstance(value, str) else value for value in found), math.nan])
        faults = [
            f"column '{name}': {cell[:60]!r} {value}" if isinstance(value, str) else ""
            for cell, value in zip(column.levels, found, strict=True)
        ]
        return values[column.codes], column.renamed(faults)

    def positions(self, column: Labels, name: str) -> tuple[Floats, Labels]:
        """As `read`, for a row or column of the field."""
        return self.read(column, name)

    def holds_dates(self, column: Labels) -> bool:
        return False

    def labels(self, column: Labels) -> Labels:
        return column.renamed(["" if level.casefold() in self.missing else level for level in column.levels])
