"""A matrix as three columns: two genotypes and their relationship. A pair that is left out is unrelated."""

import math
import re
from collections.abc import Iterator
from itertools import islice

import numpy as np

from spats_cli.kinship.cells import MissingCodes, number
from spats_cli.kinship.findings import Findings
from spats_cli.kinship.matrix.entries import LARGEST, Matrix, require_room
from spats_cli.kinship.source import Source, place
from spats_cli.loader.sheet import clean

WIDTH = 3
_JUDGED_LINES = 6  # more than a square matrix with so few columns has
_FIRST_SIZE = 256
_INVERSE = re.compile(r"[agk]_?inv|inverse", re.I)


def _width(cells: list[str]) -> int:
    return max((index + 1 for index, cell in enumerate(cells) if cell.strip()), default=0)


def has_triples(source: Source) -> bool:
    """Row numbers may come before the three. TASSEL's count of genotypes may come before a triangle."""
    widths = [_width(cells) for _, cells in islice(source.rows(most=WIDTH + 2), _JUDGED_LINES)]
    return len(widths) == _JUDGED_LINES and max(widths) <= WIDTH + 1 and min(widths[1:]) >= WIDTH - 1


def _triples(source: Source) -> Iterator[tuple[int, str, str, float]]:
    first_line, header = next(source.rows())
    start = max(max(_width(cells) for _, cells in islice(source.rows(), _JUDGED_LINES)) - WIDTH, 0)
    title = clean(header[_width(header) - 1])
    if _INVERSE.search(title) or source.path.suffix == ".giv":
        raise source.error(f"line {first_line}", "this seems to be the inverse of a matrix. Give the matrix itself.")
    has_header, blank = number(title) is None, MissingCodes([])
    for line, cells in islice(source.rows(), has_header, None):
        if len(cells) < start + WIDTH or any(cells[start + WIDTH :]) or not (cells[start] and cells[start + 1]):
            raise source.error(f"line {line}", "should have two genotypes and their relationship. Correct the line.")
        first, second, cell = cells[start : start + WIDTH]
        value = number(cell)
        if value is not None and abs(value) < LARGEST:
            yield line, clean(first), clean(second), value
        elif cell not in blank:
            raise source.error(place(line, start + 2), f"{cell[:40]!r} is not a number. Correct it.")


def _line_of(source: Source, first: str, second: str) -> str:
    """Found by reading again, since a line number for every entry would take as much memory as the matrix."""
    for is_meant in (
        lambda pair: pair == [first, second],
        lambda pair: pair == [second, first],
        lambda pair: first in pair,
    ):
        for line, *pair, _ in _triples(source):
            if is_meant(pair):
                return f"line {line}"
    return ""


def read_triples(source: Source, findings: Findings) -> Matrix:
    numbers: dict[str, int] = {}
    values = np.full((_FIRST_SIZE, _FIRST_SIZE), np.nan)
    for line, first, second, value in _triples(source):
        entry = numbers.setdefault(first, len(numbers)), numbers.setdefault(second, len(numbers))
        require_room(source, line, len(numbers))
        if len(numbers) > len(values):
            values = np.pad(values, (0, len(values) // 4), constant_values=np.nan)
        if not math.isnan(values[entry]) and values[entry] != value:
            problem = f"'{first}' and '{second}' are also at {_line_of(source, first, second)}, with another value"
            raise source.error(f"line {line}", f"{problem}. Keep one.")
        values[entry] = value

    names, values = list(numbers), values[: len(numbers), : len(numbers)]
    is_absent = np.isnan(values) & np.isnan(values.T)
    np.fill_diagonal(is_absent, False)
    if is_absent.any():
        n_absent = is_absent.sum() // 2
        # A pedigree's matrix is written without its zeros. One from markers has none to leave out.
        say = findings.warn if np.nanmin(values) < 0 else findings.tell
        say(f"{n_absent:,} of the pairs are not listed, and count as unrelated")
        values[is_absent] = 0.0
    return Matrix(names, values, lambda row, column: _line_of(source, names[row], names[column]), "three columns")
