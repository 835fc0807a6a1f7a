"""From the lines of a file or a worksheet to a `Sheet` of plots."""

import re
from array import array
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from itertools import chain, count, islice

import numpy as np

from spats_cli.common import limits
from spats_cli.common.arrays import Ints, Mask
from spats_cli.common.errors import InputError
from spats_cli.common.plots import Labels
from spats_cli.common.text import counted
from spats_cli.loader.sheet import Line, Sheet, clean, cleaned
from spats_cli.loader.tables.filling import Merge, with_merged_cells
from spats_cli.loader.tables.header import (
    completed_from_above,
    count_filled,
    first_lines,
    locate_header,
    without_captions,
)
from spats_cli.loader.tables.sections import with_sections, without_side_table
from spats_cli.loader.tables.summaries import summary_lines
from spats_cli.loader.tables.templates import template_lines

CHUNK_CELLS = 200_000  # held as text at one time


def make_sheet(
    name: str,
    lines: Iterator[Line],
    expected: Collection[str],
    header_line: int | None,
    delimiter: str = "",
    merges: Sequence[Merge] = (),
) -> Sheet:
    head = first_lines(line for line in lines if line[0] >= (header_line or 0))
    if not head:
        raise InputError(f"{name} is empty{' from input.header_line on' if header_line else ''}. Export it again.")
    start = 0 if header_line else locate_header(head, expected)[0]
    header = [clean(cell) for cell in head[start][1]]
    above = head[start - 1][1] if start else []
    if len(header) > limits.FILE_COLUMNS:
        raise InputError(f"{name} has {len(header):,} columns, past the limit of {limits.FILE_COLUMNS:,}. Drop some.")
    if sum(bool(re.fullmatch(r"[-+.,\d]+", cell.strip())) for cell in above) > len(header) / 2:
        raise InputError(f"{name}, line {head[start][0]}: data stand above this header. Set input.header_line.")

    columns, numbers, widths = _collect(name, chain(head[start + 1 :], lines), len(header))
    sheet = with_merged_cells(Sheet(name, header, columns, numbers, delimiter), merges)
    title = clean("".join(above)) if count_filled(above) == 1 else ""
    sheet = _without_remarks(without_side_table(sheet), widths, title)
    if start and head[start - 1][0] == head[start][0] - 1:
        sheet = completed_from_above(sheet, above)
    sheet = without_captions(_with_data(sheet))
    sheet = _with_data(sheet.without(template_lines(sheet), "this holds a template's placeholders, and was left out"))
    sheet = _with_data(sheet.without(summary_lines(sheet), "this holds totals or other statistics, and was left out"))
    kept_widths = widths[np.searchsorted(numbers, sheet.lines)]
    return sheet.noting(*_uneven_lines(sheet, kept_widths), *_unnamed_columns(sheet))


def _collect(name: str, lines: Iterator[Line], width: int) -> tuple[list[Labels], Ints, Ints]:
    """The columns, and each line's number and count of cells."""
    distinct = [defaultdict[str, int](count().__next__) for _ in range(width)]  # a new cell gets the next code
    codes, numbers, widths = [array("i") for _ in range(width)], array("q"), array("i")
    while chunk := list(islice(lines, CHUNK_CELLS // width + 1)):
        for number, cells in chunk:
            numbers.append(number)
            widths.append(len(cells))
            if len(cells) > width and count_filled(cells[width:]):
                raise InputError(
                    f"{name}, line {number}, column {width + 1}: the line has {len(cells)} cells, and the header "
                    f"{width}. Name every column, put quotes around cells that hold the delimiter, "
                    "or set input.header_line."
                )
            if len(cells) != width:
                cells[:] = (cells + [""] * width)[:width]
        if len(numbers) * width > limits.SHEET_CELLS:
            raise InputError(f"{name} is past the limit of {limits.SHEET_CELLS:,} cells. Split it into smaller files.")
        for seen, own, column in zip(distinct, codes, zip(*(cells for _, cells in chunk), strict=True), strict=True):
            own.extend(map(seen.__getitem__, column))
    columns = [cleaned(Labels(np.array(own), tuple(seen))) for seen, own in zip(distinct, codes, strict=True)]
    return columns, np.array(numbers), np.array(widths)


def _with_data(sheet: Sheet) -> Sheet:
    if not len(sheet.lines):
        raise InputError(f"{sheet.name} has a header but no data. Export it again, or set input.header_line.")
    return sheet


def _without_remarks(sheet: Sheet, widths: Ints, title: str) -> Sheet:
    """Drops empty lines, repeats of the header, and remarks. `title` stands over the header."""
    named = [(name, column) for name, column in zip(sheet.header, sheet.columns, strict=True) if name]
    if not named:
        raise InputError(f"{sheet.name} has no names in its header. Export it again, or set input.header_line.")
    filled, repeats = np.zeros(len(widths), dtype=int), np.ones(len(widths), dtype=bool)
    for name, column in named:
        filled += column.codes >= 0
        repeats &= column.codes == (column.levels.index(name) if name in column.levels else -2)
    first = named[0][1]
    remarks: Mask = (filled == 1) & (first.codes >= 0) & (len(named) > 2)
    comments = np.array([*(level.startswith("#") for level in first.levels), False])[first.codes]
    remarks |= comments & (widths < len(sheet.header))
    sheet = with_sections(sheet, title, filled == 1, repeats)
    if repeats.any():
        sheet = sheet.noting(f"{sheet.where(repeats)}: the header is repeated, and was passed over")
    if remarks.any():
        sheet = sheet.noting(f"{sheet.where(remarks)}: there is only a remark or a first cell, which was passed over")
    return sheet.without((filled == 0) | repeats | remarks)


def _uneven_lines(sheet: Sheet, widths: Ints) -> list[str]:
    uneven = widths != np.bincount(widths).argmax()
    problem = "the number of cells differs from other lines'. Check that none has slipped into another column"
    return [f"{sheet.where(uneven)}: {problem}"] if uneven.any() else []


def _unnamed_columns(sheet: Sheet) -> list[str]:
    notes = []
    for number, (name, column) in enumerate(zip(sheet.header, sheet.columns, strict=True)):
        if number and not name and column.levels:  # R writes row names in an unnamed first column
            cells = counted(int((column.codes >= 0).sum()), "filled cell")
            notes.append(f"{sheet.name}, column {number + 1} has no name, so it was not read ({cells})")
    return notes
