"""A template's example lines, of 999999 and xxxx, that were left among the plots."""

import re

import numpy as np

from spats_cli.common.arrays import Mask
from spats_cli.common.plots import Labels
from spats_cli.loader.sheet import Sheet, rows_where
from spats_cli.loader.tables.outline import Outline

_PLACEHOLDER = re.compile(r"[xX]{3,}([-_ .,/][xX]+)*|-?9{4,}([.,][09]+)?")
_START_OF_CELL = re.compile(r"\n(?:[xX]{3}|-?9999)")


def _placeholders(column: Labels) -> Mask:
    if not _START_OF_CELL.search("\n" + "\n".join(column.levels)):
        return np.zeros(len(column.codes), dtype=bool)
    return rows_where(column, _PLACEHOLDER.fullmatch)


def template_lines(sheet: Sheet) -> Mask:
    """A plot that has 9999 for its missing values still has its place, or its genotype's name."""
    marks = np.array([_placeholders(column) for column in sheet.columns])
    count = marks.sum(axis=0)
    suspected = count >= 2
    if not suspected.any():
        return suspected
    outline = Outline(sheet, suspected)
    in_keys = marks[outline.keys].sum(axis=0)
    filled = np.sum([column.codes >= 0 for column in sheet.columns], axis=0)
    is_named = np.isin(outline.name_codes, outline.name_codes[~suspected & (outline.name_codes >= 0)])
    looks_so = (in_keys >= 2) | ((in_keys == 1) & (2 * count >= filled))
    return suspected & looks_so & ~outline.has_own_place & ~(is_named & (2 * in_keys <= len(outline.keys)))
