"""Finds a table's header, and the lines of units or of further names that belong to it."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from spats_cli.loader.names import is_known, is_usual
from spats_cli.loader.sheet import Line, Sheet, clean
from spats_cli.loader.tables.kinds import Kind, is_blank, is_figure, key_columns, kind_of

HEADER_WITHIN = 100  # lines that are not empty
MOST_HEADER_LINES = 2  # a known name that stands in one column of more different lines is a value, as 'check' is
MOST_CAPTIONS = 4  # lines under the header: further names, a description, units, a scale
_UNIT = re.compile(
    r"[(\[].*|\D*[/%°²].*|\d+ ?[-–] ?\d+|.*(ha|m)-[12]|[kmc]?[gm]|t|d|in|lbs?|bu|no\.?|#|da[psy]s?|date|score|count",
    re.I,
)


def count_filled(cells: Sequence[str]) -> int:
    return len(list(filter(None, map(str.strip, cells))))


def first_lines(lines: Iterable[Line]) -> list[Line]:
    return list(islice((line for line in lines if "".join(line[1]).strip()), HEADER_WITHIN))


def locate_header(head: Sequence[Line], expected: Collection[str]) -> tuple[int, int]:
    """The header's place among the first lines, and how many known names it has."""
    widths = [count_filled(cells) for _, cells in head]
    half_widest = max(widths) / 2
    wide = [number for number, width in enumerate(widths) if width > half_widest]
    distinct = {cell for number in wide for cell in head[number][1]}
    known = {cell: name for cell in distinct if is_known(name := clean(cell), expected)}
    lines = {tuple(head[number][1]) for number in wide}
    uses = Counter(use for cells in lines for use in enumerate(cells) if use[1] in known)
    names = {use for use, count in uses.items() if count <= MOST_HEADER_LINES}
    scores = [len({known[use[1]] for use in names.intersection(enumerate(head[number][1]))}) for number in wide]
    # One known name may be a value, such as the entry type 'check'.
    best = scores.index(max(scores)) if max(scores) > 1 else 0
    return wide[best], scores[best]


def completed_from_above(sheet: Sheet, above: Sequence[str]) -> Sheet:
    """Where the header's own line leaves a column unnamed or names two alike, the line above it settles that."""
    if count_filled(above) < 2:  # a title
        return sheet
    above = [*map(clean, above), *[""] * len(sheet.header)]
    groups, uses = _spread_right(above), Counter(sheet.header)
    header = list(sheet.header)
    for number, name in enumerate(sheet.header):
        if not name and sheet.columns[number].levels:
            header[number] = above[number]
        elif name and uses[name] > 1:
            header[number] = f"{groups[number]} {name}".strip()
    return replace(sheet, header=header)


def without_captions(sheet: Sheet) -> Sheet:
    """Takes the lines under the header that hold units or further names."""
    kinds = [kind_of(column) for column in sheet.columns]
    is_caption = np.zeros(len(sheet.lines), dtype=bool)
    keys = key_columns(sheet, kinds, np.arange(len(sheet.lines)) >= min(MOST_CAPTIONS, len(sheet.lines) // 2))
    for row in range(min(MOST_CAPTIONS, len(sheet.lines) - 1)):
        cells = [sheet.cell(row, column) for column in range(len(sheet.header))]
        header = _joined(sheet.header, cells)
        names_columns = header != sheet.header and bool(keys) and not any(cells[key] for key in keys)
        if not (names_columns or _holds_units(sheet, row, kinds, keys)):
            break
        is_caption[row] = True
        sheet = replace(sheet, header=header)
    return sheet.without(is_caption, "this holds units or the rest of the header, and is no plot")


def _spread_right(names: Sequence[str]) -> list[str]:
    """A cell that is merged over several columns is stored in the first of them."""
    spread = list(names)
    for number in range(1, len(spread)):
        spread[number] = spread[number] or spread[number - 1]
    return spread


def _joined(upper: Sequence[str], lower: Sequence[str]) -> list[str]:
    """'Yield' over 'fresh' and 'dry' gives 'Yield fresh' and 'Yield dry'. A name over one column stays as it is."""
    groups = _spread_right(upper)
    members = Counter(group for group, name in zip(groups, lower, strict=True) if name)
    header = list(upper)
    for number, (group, name) in enumerate(zip(groups, lower, strict=True)):
        if name and (members[group] > 1 or not upper[number]):
            stands_alone = is_usual(name) and lower.count(name) == 1
            header[number] = name if stands_alone else f"{group} {name}".strip()
    return header


def _holds_units(sheet: Sheet, row: int, kinds: Sequence[Kind], keys: Sequence[int]) -> bool:
    """Whether a line has only words over the columns of numbers, and is not a plot with a bad cell."""
    filled = {number: cell for number in range(len(kinds)) if not is_blank(cell := sheet.cell(row, number))}
    over_numbers = {number: cell for number, cell in filled.items() if kinds[number].is_numeric}
    if not over_numbers or any(is_figure(cell) or re.match(r"=|#[A-Z]", cell) for cell in over_numbers.values()):
        return False
    names = [sheet.columns[number] for number in filled if number in keys and number not in over_numbers]
    if any(np.sum(column.codes == column.codes[row]) > 1 for column in names):
        return False
    return not names or any(number in keys or _UNIT.fullmatch(cell) for number, cell in over_numbers.items())
