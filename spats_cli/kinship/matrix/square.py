"""A square matrix or one triangle of it, with names on both sides or on one."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from spats_cli.common.arrays import Floats
from spats_cli.kinship.cells import number, numbers
from spats_cli.kinship.matrix.entries import Matrix, entries_of, require_room
from spats_cli.kinship.names import squeezed_key, undecorated
from spats_cli.kinship.source import Source, place
from spats_cli.loader.sheet import Line, clean

_COUNTER = re.compile(r"[VX]?\d+")  # R and pandas number the columns that have no names
_NOT_SQUARE = "A matrix needs a row and a column for each genotype. If these are markers, name the file as 'markers'."


def _trimmed(cells: list[str]) -> list[str]:
    end = len(cells)
    while end and not cells[end - 1].strip():
        end -= 1
    return cells[:end]


def _lines(source: Source) -> Iterator[Line]:
    """Without titles, and the count of genotypes that TASSEL puts first."""
    lines = ((line, _trimmed(cells)) for line, cells in source.rows())
    return ((line, cells) for line, cells in lines if len(cells) > 1)


def _is_a_row(first: Sequence[str], labels: Sequence[str]) -> bool:
    """And not a header. Names may be numbers, but then they differ, and are whole or stand before the rows too."""
    corner, *cells = first
    values = numbers(cells)
    if not np.isfinite(values).all():
        return False
    if len(cells) < 2 or len(set(cells)) < len(cells):
        return True
    return bool((values % 1).any()) and (number(corner) is not None or not set(cells) <= set(labels))


def _shape(source: Source) -> tuple[list[str], int, int]:
    """The header if there is one, the number of genotypes, and the number of columns before the entries."""
    lines = _lines(source)
    first_line, first = next(lines, (1, []))
    labels, width = [], 0
    for line, cells in lines:
        labels.append(clean(cells[0]))
        width = max(width, len(cells))
        require_room(source, line, len(labels))
    if not labels:
        raise source.error("", "holds no matrix. Export it again, with commas or tabs between the cells.")

    header = [clean(cell) for cell in first]
    is_row = _is_a_row(header, labels)
    count = len(labels) + is_row
    n_labels = max(width, len(first) if is_row else 0) - count
    if not (1 if is_row else 0) <= n_labels <= 2:
        problem = f"there are {count:,} lines of up to {width:,} cells"
        remedy = "Add the genotypes' names to its rows and columns." if n_labels == 0 else _NOT_SQUARE
        raise source.error(f"line {first_line}", f"{problem}. {remedy}")
    if not is_row and not count <= len(header) <= count + n_labels:
        problem = f"has {len(header):,} cells, and {count:,} lines follow"
        raise source.error(f"line {first_line}", f"{problem}. {_NOT_SQUARE}")
    return [] if is_row else header[-count:], count, n_labels


def _column_order(source: Source, line: int, header: Sequence[str], names: Sequence[str]) -> list[int]:
    """The column of each row's genotype. R may have respelled the header, as X33.16 for 33-16."""
    if header == names:
        return list(range(len(names)))
    for key in (str, lambda name: squeezed_key(undecorated(name))):
        columns = {key(name): column for column, name in enumerate(header)}
        if len(columns) == len(names) and columns.keys() == set(map(key, names)):
            return [columns[key(name)] for name in names]
    if all(_COUNTER.fullmatch(name) for name in header) and not set(header) & set(names):
        return list(range(len(names)))
    stranger = next((f"the column '{name}' has no row" for name in header if name not in names), "a name is repeated")
    raise source.error(f"line {line}", f"{stranger}. Rows and columns need the same names, each once.")


def _require_distinct(source: Source, names: Sequence[str], lines: Sequence[int]) -> None:
    first: dict[str, int] = {}
    for row, (name, line) in enumerate(zip(names, lines, strict=True)):
        if not name:
            raise source.error(f"line {line}", "the genotype has no name. Give it one.")
        if first.setdefault(name, row) != row:
            problem = f"'{name}' is also on line {lines[first[name]]}"
            raise source.error(f"line {line}", f"{problem}. Keep one row and column, or give them different names.")


def _reorder_columns(values: Floats, order: list[int]) -> None:
    """A row at a time, which needs no second matrix."""
    index = np.array(order)
    for row in values:
        row[:] = row[index]


def read_square(source: Source) -> Matrix:
    header, count, n_labels = _shape(source)
    rows = _lines(source)
    header_line = next(rows)[0] if header else 0
    values, labels, lines = np.full((count, count), np.nan), [], []
    for row, (line, cells) in zip(values, rows, strict=True):
        entries = entries_of(source, line, cells[n_labels:], n_labels)
        row[: len(entries)] = entries
        labels.append(clean(cells[n_labels - 1]))
        lines.append(line)

    # R numbers the rows of a data frame whose names are only in its header.
    is_numbered = labels in ([str(row + start) for row in range(count)] for start in (0, 1))
    names = header if header and (not n_labels or (is_numbered and set(labels) != set(header))) else labels
    _require_distinct(source, names, lines)
    order = _column_order(source, header_line, header or names, names)
    _reorder_columns(values, order)
    return Matrix(names, values, lambda row, column: place(lines[row], n_labels + order[column]), "square")
