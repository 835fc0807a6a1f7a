"""Several tables in one sheet: one under another with a title each, or a small one beside the plots."""

from dataclasses import replace

import numpy as np

from spats_cli.common.arrays import Mask
from spats_cli.common.plots import Labels
from spats_cli.loader.names import matching
from spats_cli.loader.sheet import Sheet
from spats_cli.loader.tables.kinds import Kind, kind_of

SECTION = "section"


def with_sections(sheet: Sheet, first_title: str, is_title: Mask, is_header: Mask) -> Sheet:
    """Where each repeat of the header stands under a title of its own, such as a site, a column holds the titles."""
    if not is_header.any() or not first_title or matching(SECTION, sheet.header):
        return sheet
    is_filled = np.any([column.codes >= 0 for column in sheet.columns], axis=0)
    filled = np.flatnonzero(is_filled)
    above = filled[np.searchsorted(filled, np.flatnonzero(is_header)) - 1]
    if not is_title[above].all():
        return sheet
    titles = [first_title, *("".join(sheet.cell(row, n) for n in range(len(sheet.header))) for row in above.tolist())]
    if len(set(titles)) < len(titles):  # the heads of printed pages
        return sheet
    note = f"{sheet.name}: the title over each part of the table is read as a column, '{SECTION}'"
    return sheet.with_column(SECTION, Labels(np.cumsum(is_header), tuple(titles))).noting(note)


def without_side_table(sheet: Sheet) -> Sheet:
    """A list of genotypes with their means, to the right of an empty column, shares only its lines with the plots."""
    for gap, (name, column) in enumerate(zip(sheet.header, sheet.columns, strict=True)):
        if gap > 1 and not name and not column.levels and _lists_names(sheet.columns[gap + 1 :], sheet.columns[:gap]):
            note = f"{sheet.name}: the list beside the plots, from column {gap + 2} on, was left out"
            return replace(sheet, header=sheet.header[:gap], columns=sheet.columns[:gap]).noting(note)
    return sheet


def _lists_names(side: list[Labels], main: list[Labels]) -> bool:
    """Whether the first column at the side has, once each and on other lines, the names of a column of the plots."""
    listed = next((column for column in side if column.levels), None)
    if not listed or kind_of(listed) is not Kind.TEXT or len(listed.levels) < 3 or listed.counts().max() > 1:
        return False
    for column in main:
        if len(set(listed.levels) & set(column.levels)) > len(listed.levels) / 2:
            # Further columns of the plots themselves would repeat each line's own name.
            return any(own and own != other for own, other in zip(listed.text(), column.text(), strict=True))
    return False
