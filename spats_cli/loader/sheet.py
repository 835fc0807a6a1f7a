"""A file's table as text: finds the header, and stores each column as codes into its distinct cells."""

import re
import unicodedata
from array import array
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice

import numpy as np

from spats_cli.common import limits
from spats_cli.common.arrays import Ints
from spats_cli.common.errors import InputError
from spats_cli.common.plots import Labels
from spats_cli.common.text import counted, listing
from spats_cli.loader.names import header_score, matching

Line = tuple[int, list[str]]  # a line number and the cells that start there
HEADER_WITHIN = 100  # lines that are not empty
_AS_TEXT = re.compile(r'^="(.*)"$')  # how exports keep Excel from reading 007 as a number


@dataclass(frozen=True)
class Sheet:
    name: str
    header: list[str]
    columns: list[Labels]
    lines: Ints
    delimiter: str = ""
    notes: list[str] = field(default_factory=list)

    def find(self, name: str) -> int | None:
        found = matching(name, self.header)
        if len(found) > 1:
            which = " and ".join(f"column {number + 1} ('{self.header[number]}')" for number in found)
            raise InputError(f"{self.name}: '{name}' could be {which}. Give them different names in the header.")
        return found[0] if found else None


def cell_text(value: object) -> str:
    """A typed cell as text that reads back exactly, with 7.0 as 7."""
    return str(int(value)) if isinstance(value, float) and value.is_integer() and abs(value) < 1e16 else str(value)


def clean(cell: str) -> str:
    cell = cell.strip()
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell.replace("\xa0", " ").strip("\ufeff\u200b\u200e\u200f "))
    return _AS_TEXT.sub(r"\1", cell) if cell.startswith("=") else cell


def _filled(cells: Sequence[str]) -> int:
    return sum(bool(cell.strip()) for cell in cells)


def first_lines(lines: Iterable[Line]) -> list[Line]:
    return list(islice((line for line in lines if _filled(line[1])), HEADER_WITHIN))


def locate_header(head: Sequence[Line], expected: Collection[str]) -> tuple[int, int]:
    """The header's place among the first lines, and how many known names it has."""
    widest = max(_filled(cells) for _, cells in head)
    wide = [number for number, (_, cells) in enumerate(head) if _filled(cells) > widest / 2]
    scores = [header_score([clean(cell) for cell in head[number][1]], expected) for number in wide]
    # One known name may be a value, such as the entry type 'check'.
    best = scores.index(max(scores)) if max(scores) > 1 else 0
    return wide[best], scores[best]


def make_sheet(
    name: str, lines: Iterator[Line], expected: Collection[str], header_line: int | None, delimiter: str = ""
) -> Sheet:
    head = first_lines(line for line in lines if line[0] >= (header_line or 0))
    if not head:
        raise InputError(f"{name} is empty{' from input.header_line on' if header_line else ''}. Export it again.")
    start = 0 if header_line else locate_header(head, expected)[0]
    header = [clean(cell) for cell in head[start][1]]
    if len(header) > limits.FILE_COLUMNS:
        raise InputError(f"{name} has {len(header):,} columns, past the limit of {limits.FILE_COLUMNS:,}. Drop some.")
    if start and sum(bool(re.fullmatch(r"[-+.,\d]+", cell.strip())) for cell in head[start - 1][1]) > len(header) / 2:
        raise InputError(f"{name}, line {head[start][0]}: data stand above this header. Set input.header_line.")
    columns, numbers, widths = _collect(name, chain(head[start + 1 :], lines), len(header))
    return _tidy(Sheet(name, header, columns, numbers, delimiter), widths)


def _collect(name: str, lines: Iterator[Line], width: int) -> tuple[list[Labels], Ints, Ints]:
    distinct: list[dict[str, int]] = [{} for _ in range(width)]
    codes, numbers, widths = [array("i") for _ in range(width)], array("q"), array("i")
    while chunk := list(islice(lines, 200_000 // width + 1)):
        for number, cells in chunk:
            numbers.append(number)
            widths.append(len(cells))
            if len(cells) > width and _filled(cells[width:]):
                raise InputError(
                    f"{name}, line {number}, column {width + 1}: the line has {len(cells)} cells, and the header "
                    f"{width}. Put quotes around cells that hold the delimiter, or set input.header_line."
                )
            if len(cells) != width:
                cells[:] = (cells + [""] * width)[:width]
        if len(numbers) * width > limits.SHEET_CELLS:
            raise InputError(f"{name} is past the limit of {limits.SHEET_CELLS:,} cells. Split it into smaller files.")
        for seen, own, column in zip(distinct, codes, zip(*(cells for _, cells in chunk), strict=True), strict=True):
            own.extend([seen.setdefault(cell, len(seen)) for cell in column])
    columns = [
        Labels(np.array(own), tuple(seen)).renamed([clean(cell) for cell in seen])
        for seen, own in zip(distinct, codes, strict=True)
    ]
    return columns, np.array(numbers), np.array(widths)


def _tidy(sheet: Sheet, widths: Ints) -> Sheet:
    """Drops the lines that hold no plot, and tells of those that may have been misread."""
    named = [(name, column) for name, column in zip(sheet.header, sheet.columns, strict=True) if name]
    filled, repeats = np.zeros(len(widths), dtype=int), np.ones(len(widths), dtype=bool)
    for name, column in named:
        filled += column.codes >= 0
        repeats &= column.codes == (column.levels.index(name) if name in column.levels else -2)
    first = named[0][1]
    remarks = (filled == 1) & (first.codes >= 0) & (len(named) > 2)
    comments = np.array([*(level.startswith("#") for level in first.levels), False])[first.codes]
    remarks |= comments & (widths < len(sheet.header))
    kept = (filled > 0) & ~repeats & ~remarks
    if not kept.any():
        raise InputError(f"{sheet.name} has a header but no data. Export it again, or set input.header_line.")
    uneven = kept & (widths != np.bincount(widths[kept]).argmax())
    notes = [
        f"{sheet.name}, line{'s' * int(lines.sum() > 1)} {listing(sheet.lines[lines].tolist())}: {problem}"
        for lines, problem in (
            (repeats, "the header is repeated, and was passed over"),
            (remarks, "there is only a remark or a first cell, which was passed over"),
            (uneven, "the number of cells differs from other lines'. Check that none has slipped into another column"),
        )
        if lines.any()
    ]
    for number, (name, column) in enumerate(zip(sheet.header, sheet.columns, strict=True)):
        if number and not name and column.levels:
            cells = counted(int((column.codes >= 0).sum()), "filled cell")
            notes.append(f"{sheet.name}, column {number + 1} has no name, so it was not read ({cells})")
    columns = sheet.columns if kept.all() else [column.take(kept) for column in sheet.columns]
    return Sheet(sheet.name, sheet.header, columns, sheet.lines[kept], sheet.delimiter, notes)
