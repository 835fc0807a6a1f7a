"""Finds the genotypes' names in a table of markers: along a line, or down a column."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from spats_cli.kinship.markers import headings
from spats_cli.kinship.names import Roster
from spats_cli.kinship.source import Source
from spats_cli.loader.names import bare
from spats_cli.loader.sheet import Line, clean

# Names are looked for this far from the table's edges. R/qtl puts its phenotypes before them.
NAMES_WITHIN = 40
# One direction must show this many times the other's evidence. Numbered markers match numbered genotypes too.
CLEAR_LEAD = 2
_FRACTION = re.compile(r"-?\d?[.,]\d+")


@dataclass(frozen=True)
class Orientation:
    genotypes_in_rows: bool
    names_at: int  # the column of the names, or their line's index in the head


def _could_be_names(cells: Sequence[str], roster: Roster) -> bool:
    """Names differ from each other. Calls do not, unless they are fractions."""
    return sum(cell in roster.names or not _FRACTION.fullmatch(cell) for cell in set(cells)) > len(cells) / 2


def _best_line(head: Sequence[Line], roster: Roster) -> tuple[int, float]:
    lines = [cells for _, cells in head[:NAMES_WITHIN]]
    evidence = [roster.evidence(cells) if _could_be_names(cells, roster) else 0 for cells in lines]
    return evidence.index(max(evidence)), max(evidence)


def _best_column(source: Source, head: Sequence[Line], roster: Roster) -> tuple[int, float]:
    """The whole file is searched, since untested genotypes may fill its head."""
    body = [cells for _, cells in head[len(head) // 2 :]]
    width = max(map(len, body))
    edges = sorted({*range(min(width, NAMES_WITHIN)), width - 1})
    down = {column: [cells[column] for cells in body if column < len(cells)] for column in edges}
    columns = [column for column in edges if column == 0 or _could_be_names(down[column], roster)]
    found = defaultdict(set)
    for _, cells in source.rows(most=columns[-1] + 1):
        for column in columns:
            if column < len(cells) and roster.resembling(name := clean(cells[column])):
                found[column].add(name)
    evidence = {column: roster.evidence(found[column]) for column in columns}
    # Of equals the last, since row numbers and PLINK's family come before the name.
    best = max(columns, key=lambda column: (evidence[column], column if evidence[column] else -column))
    return best, evidence[best]


def _rows_by_headings(head: Sequence[Line]) -> bool | None:
    """What the table's own words say, if anything."""
    lines = [cells for _, cells in head[:NAMES_WITHIN] if len(cells) > 1]
    if any(headings.describes_markers(cell) for cells in lines for cell in cells[1:4]):
        return False
    if any(headings.describes_markers(cells[0]) for cells in lines[1:]):
        return True
    corner = lines[0][0]
    if bare(corner) in headings.SAMPLE or corner == "<Marker>":  # TASSEL's word for the line, not the column
        return True
    return False if bare(corner) in headings.MARKER else None


def _has_names_on_both_sides(head: Sequence[Line], line: int, column: int) -> bool:
    """As a relationship matrix has, whose entries could pass for dosages. Numbers may be those of markers too."""
    down = {cells[column] for _, cells in head[line + 1 :] if column < len(cells)}
    return sum(not name.isdigit() for name in down & set(head[line][1])) > max(len(down) / 2, 1)


def find_orientation(source: Source, head: Sequence[Line], roster: Roster, stated: str | None) -> Orientation:
    line, along = _best_line(head, roster)
    column, down = (0, 0.0) if stated == "columns" else _best_column(source, head, roster)
    if stated:
        in_rows: bool | None = stated == "rows"
    elif min(along, down) >= 2 and _has_names_on_both_sides(head, line, column):
        in_rows = None
    elif down > CLEAR_LEAD * along or along > CLEAR_LEAD * down:
        in_rows = down > along
    else:
        in_rows = _rows_by_headings(head)
    if in_rows is None and min(along, down) >= 2:
        problem = f"both line {head[line][0]} and column {column + 1} hold names of genotypes"
        remedy = "Set kinship.genotypes_in to rows or columns. If this is a relationship matrix, name it as 'matrix'."
        raise source.error("", f"{problem}. {remedy}")
    if in_rows is False and not along:
        line = next(index for index, (_, cells) in enumerate(head) if len(cells) >= len(head[-1][1]) - 1)
    return Orientation(False, line) if in_rows is False else Orientation(True, column)
