"""Tells the calls of a table from what surrounds them: titles, names, the map, and notes on the samples."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import takewhile

from spats_cli.kinship.cells import MissingCodes, number
from spats_cli.kinship.markers.headings import describes_markers, is_heading
from spats_cli.kinship.markers.letters import is_letter_call
from spats_cli.kinship.markers.orientation import NAMES_WITHIN, Orientation
from spats_cli.kinship.names import Roster
from spats_cli.loader.sheet import Line

JUDGED_CELLS = 200  # of a row or column, evenly spread
RARE = 0.01  # a share of the cells, below which a value may be a slip


@dataclass(frozen=True)
class Frame:
    header: list[str]  # a name for every column, empty where the file has none
    first_line: int
    columns: list[int]  # those with calls
    strays: list[str]  # rows and columns that were passed over for their contents alone


def _spread(items: Sequence[int]) -> Sequence[int]:
    return items[:: len(items) // JUDGED_CELLS + 1]


class Likeness:
    """Judges cells by those in the heart of the table."""

    def __init__(self, heart: Sequence[str], missing: MissingCodes) -> None:
        self.missing = missing
        self.counts = Counter({cell: count for cell, count in Counter(heart).items() if cell not in missing})
        values = sorted(value for cell in self.counts.elements() if (value := number(cell)) is not None)
        self.is_numeric = len(values) >= self.counts.total() / 2
        usual = values[int(RARE * len(values)) : len(values) - int(RARE * len(values))]
        self.low, self.high = min([-1, *usual]), max([2, *usual])
        self.is_whole = all(value.is_integer() for value in values)

    def _is_call(self, cell: str) -> bool:
        if not self.is_numeric:
            return is_letter_call(cell) or self.counts[cell] > RARE * self.counts.total()
        value = number(cell)
        return value is not None and self.low <= value <= self.high and (value.is_integer() or not self.is_whole)

    def are_calls(self, cells: Sequence[str]) -> bool:
        """Most of them, so that a slip among calls is reported and not passed over."""
        filled = [cell for cell in cells if cell not in self.missing]
        return sum(map(self._is_call, filled)) > len(filled) / 2 or not filled


def table_width(head: Sequence[Line]) -> int:
    """That of most lines, without a last column that is empty because every line ends with a delimiter."""
    width = Counter(len(cells) for _, cells in head[len(head) // 2 :]).most_common(1)[0][0]
    while width > 1 and not any(cells[width - 1] for _, cells in head if len(cells) >= width):
        width -= 1
    return width


def _names_of_columns(cells: list[str], width: int) -> list[str]:
    """R's write.table leaves out the corner."""
    return ["", *cells] if len(cells) == width - 1 else (cells + [""] * width)[:width]


def _after_last(flags: Sequence[bool]) -> int:
    return max((index + 1 for index, flag in enumerate(flags) if flag), default=0)


def _run(indices: Sequence[int], holds: Callable[[int], bool]) -> list[int]:
    return list(takewhile(holds, indices))


class Framer:
    def __init__(self, head: Sequence[Line], roster: Roster, missing: MissingCodes, ignored: Sequence[str]) -> None:
        self.head, self.roster, self.missing, self.ignored = head, roster, missing, ignored
        self.width = table_width(head)

    def is_aside(self, name: str) -> bool:
        """Whether a row or column is known by its name to hold no calls."""
        return name in self.ignored or (is_heading(name) and name not in self.roster.names)

    def _cells(self, rows: Sequence[int], columns: Sequence[int]) -> list[str]:
        lines = [self.head[row][1] for row in _spread(rows)]
        return [cells[column] for cells in lines for column in _spread(columns) if column < len(cells)]

    def _first_line(self, row: int) -> int:
        return self.head[row][0] if row < len(self.head) else self.head[-1][0] + 1

    def _with_genotypes_in_columns(self, header_row: int) -> Frame:
        header = _names_of_columns(self.head[header_row][1], self.width)
        everything, rows = range(self.width), range(header_row + 1, len(self.head))
        known = [c for c in everything if self.roster.resembling(header[c])] or [self.width - 1]
        likeness = Likeness(self._cells(rows[len(rows) // 2 :], known), self.missing)

        def is_remark(row: int) -> bool:
            return not likeness.are_calls(self._cells([row], known))

        def is_map(column: int) -> bool:
            return self.is_aside(header[column]) or not likeness.are_calls(self._cells(rows, [column]))

        remarks = _run(rows[:NAMES_WITHIN], is_remark)
        rows = rows[len(remarks) :]
        # A column of chromosomes may look like calls, but it stands before one that does not.
        start = _after_last([is_map(column) for column in range(min(known[0], NAMES_WITHIN))])
        stop = self.width - len(_run(everything[: known[-1] : -1], is_map))
        columns = [column for column in range(start, stop) if not self.is_aside(header[column])]
        strays = [header[column] for column in (*range(1, start), *range(stop, self.width))]
        strays += [self.head[row][1][0] for row in remarks]
        return Frame(header, self._first_line(rows.start), columns, [n for n in strays if not self.is_aside(n)])

    def _with_genotypes_in_rows(self, name_column: int) -> Frame:
        rows = range(len(self.head))
        columns = range(name_column + 1, self.width) or range(name_column)  # the names may come last
        middle = columns[len(columns) // 3 : len(columns) - len(columns) // 3]
        likeness = Likeness(self._cells(rows[len(rows) // 2 :], middle), self.missing)
        names = [cells[name_column] if name_column < len(cells) else "" for _, cells in self.head]

        def is_above_calls(row: int) -> bool:
            cells = self.head[row][1]
            return self.is_aside(names[row]) or len(cells) < 2 or not likeness.are_calls(self._cells([row], columns))

        def is_named_aside(column: int) -> bool:
            return bool(header[column]) and self.is_aside(header[column])

        def is_note(column: int) -> bool:
            return is_named_aside(column) or not likeness.are_calls(self._cells(rows, [column]))

        untested = _run(rows[:NAMES_WITHIN], lambda row: names[row] not in self.roster.names or row == 0)
        start = _after_last([is_above_calls(row) for row in untested])
        wide = [row for row in range(start) if sum(map(bool, self.head[row][1])) > len(columns) / 2]
        wide.sort(key=lambda row: describes_markers(names[row]))  # the map may stand above the markers' names
        header = _names_of_columns(self.head[wide[0]][1], self.width) if wide else [""] * self.width
        rows = rows[start:]
        notes = {*_run(columns[:NAMES_WITHIN], is_note), *_run(columns[:-NAMES_WITHIN:-1], is_note)}
        kept = [column for column in columns if column not in notes and not is_named_aside(column)]
        strays = [header[column] for column in sorted(notes)] + [names[row] for row in wide[1:]]
        return Frame(header, self._first_line(start), kept, [n for n in strays if not self.is_aside(n)])

    def frame(self, orientation: Orientation) -> Frame:
        if orientation.genotypes_in_rows:
            return self._with_genotypes_in_rows(orientation.names_at)
        return self._with_genotypes_in_columns(orientation.names_at)
