"""Cells that stand for the lines beneath them: merged cells, and labels that are written only once."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spats_cli.common.plots import Labels
from spats_cli.loader.names import roles_of
from spats_cli.loader.sheet import Sheet
from spats_cli.loader.tables.kinds import Kind, kind_of

MOST_GROUPS = 0.6  # of a design have all their lines, as those between remarks do not
_LABELLING_ROLES = {"trial", "year", "replicate", "block", "plot", "genotype", "row", "col"}
_FRACTION = re.compile(r"-?\d*[.,]\d+")


class Merge(NamedTuple):
    """A merged cell. Its value is stored in its first line and column."""

    first_line: int
    last_line: int
    column: int  # from 0


def with_merged_cells(sheet: Sheet, merges: Sequence[Merge]) -> Sheet:
    """Gives each line its merged cells. `Sheet.copied` tells which, since one measurement must not become several."""
    by_column = defaultdict(list)
    for merge in merges:
        if merge.last_line > merge.first_line and merge.column < len(sheet.columns):
            by_column[merge.column].append(merge)
    columns, copied = list(sheet.columns), {}
    for number, own in by_column.items():
        codes = columns[number].codes.copy()
        for merge in own:
            first, end = np.searchsorted(sheet.lines, [merge.first_line, merge.last_line + 1])
            if first < end and sheet.lines[first] == merge.first_line:
                span = codes[first:end]
                span[span < 0] = span[0]
        copied[number] = sheet.lines[codes != columns[number].codes]
        columns[number] = Labels(codes, columns[number].levels)
    return replace(sheet, columns=columns, copied=copied)


def filled_down(sheet: Sheet, names: Sequence[str]) -> Sheet:
    columns = list(sheet.columns)
    for name in names:
        if (number := sheet.find(name)) is None:
            continue
        codes = columns[number].codes
        last_filled = np.maximum.accumulate(np.where(codes >= 0, np.arange(len(codes)), 0))
        columns[number] = Labels(codes[last_filled], columns[number].levels)
    return replace(sheet, columns=columns)


def written_once(sheet: Sheet) -> list[str]:
    """The columns whose labels stand only on the first line of their group, as merged cells do in a CSV file."""
    filled = [column.codes >= 0 for column in sheet.columns]
    roles = roles_of(sheet.header)
    first_full = next((number for number, rows in enumerate(filled) if rows.all()), 0)
    heading = [n for n, column in enumerate(sheet.columns) if _heads_groups(column, roles[n], n < first_full)]

    def stands_with_one(number: int) -> bool:
        """As a replicate does that is written again with each plot's name, but not with its further samples."""
        is_measured = any(map(_FRACTION.fullmatch, sheet.columns[number].levels))
        is_label = (number < first_full and not is_measured) or roles[number] in _LABELLING_ROLES
        return is_label and any(np.array_equal(filled[number], filled[other]) for other in heading)

    return [name for n, name in enumerate(sheet.header) if name and (n in heading or stands_with_one(n))]


def _heads_groups(column: Labels, role: str | None, is_leading: bool) -> bool:
    """A column `is_leading` if it stands left of all that are filled on every line, where no measurement does."""
    starts = np.flatnonzero(column.codes >= 0)
    if not starts.size or starts[0] != 0:
        return False
    lengths = np.diff(starts, append=len(column.codes))
    if np.mean(lengths > 1) < 0.9:
        return False
    if len(starts) == 1:
        return role in ("trial", "year")
    # A mark on every tenth plot, such as 'check', is the same each time.
    changes = np.mean(np.diff(column.codes[starts]) != 0) > 0.9
    if role:
        return bool(changes) and role in _LABELLING_ROLES
    # Without a usual name, only equal groups tell labels from remarks.
    if is_leading:  # a group may have lost a plot, and a label may be a dose
        is_even = np.mean(lengths == lengths.max()) >= MOST_GROUPS
        return bool(changes and is_even) and kind_of(column) in (Kind.TEXT, Kind.WHOLE)
    return bool(changes) and lengths.min() == lengths.max() and kind_of(column) is Kind.TEXT
