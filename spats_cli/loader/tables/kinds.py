"""A first look at a sheet's columns, by which lines and sheets that hold no plots are told from those that do."""

import re
from collections import Counter
from enum import Enum

import numpy as np

from spats_cli.common.arrays import Mask
from spats_cli.common.plots import Labels
from spats_cli.loader.names import roles_of
from spats_cli.loader.numbers import MISSING
from spats_cli.loader.sheet import Sheet

SAMPLED_CELLS = 60  # enough for a majority, whatever the size of the file
NEARLY_ALL = 0.9  # leaves room for a few gaps, and for summary lines that are not yet known as such
_WHOLE = re.compile(r"\d+")
# A number, a percentage or a date, but not a scale such as 1-9.
_FIGURE = re.compile(r"(?!\d+ ?[-–/] ?\d+$)[-+−]?[.,]?\d[-+\d.,/:|eET '’\u202f]*%?")


class Kind(Enum):
    EMPTY = "empty"
    TEXT = "text"
    WHOLE = "whole numbers"
    FIGURES = "other numbers, or dates"

    @property
    def is_numeric(self) -> bool:
        return self in (Kind.WHOLE, Kind.FIGURES)


def is_figure(cell: str) -> bool:
    return bool(_FIGURE.fullmatch(cell))


def is_blank(cell: str) -> bool:
    return cell.casefold() in MISSING


def kind_of(column: Labels) -> Kind:
    """By the majority of a sample of its filled cells."""
    codes = column.codes[column.codes >= 0]
    sample = [column.levels[code] for code in codes[:: len(codes) // SAMPLED_CELLS + 1].tolist()]
    sample = [cell for cell in sample if not is_blank(cell)]
    if not sample:
        return Kind.EMPTY
    # A formula without its value would most often have given a number.
    figures = [cell for cell in sample if is_figure(cell) or cell.startswith("=")]
    if len(figures) <= len(sample) / 2:
        return Kind.TEXT
    whole = Counter(bool(_WHOLE.fullmatch(cell)) for cell in figures)
    return Kind.WHOLE if whole[True] > 2 * whole[False] else Kind.FIGURES


def key_columns(sheet: Sheet, kinds: list[Kind], among: Mask) -> list[int]:
    """The columns that say which plot a line is, and that nearly all the lines `among` fill.

    They have a usual name, or hold text, or are whole numbers to the left of the measurements.
    """
    last = max((number for number, kind in enumerate(kinds) if kind.is_numeric), default=0)
    first_measured = kinds.index(Kind.FIGURES) if Kind.FIGURES in kinds else last
    keys, roles = [], roles_of(sheet.header)
    for number, (name, kind) in enumerate(zip(sheet.header, kinds, strict=True)):
        describes = (
            roles[number] not in (None, "value")
            or kind is Kind.TEXT
            or (kind is Kind.WHOLE and number < first_measured)
        )
        if name and describes and np.sum(sheet.columns[number].codes[among] >= 0) >= NEARLY_ALL * among.sum():
            keys.append(number)
    return keys
