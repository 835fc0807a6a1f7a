"""What is particular to a Breedbase download: levels of observation, and a column for each treatment."""

import re
from collections.abc import Sequence
from functools import reduce

import numpy as np

from spats_cli.common.arrays import Ints
from spats_cli.common.plots import Labels
from spats_cli.loader.names import candidates, matching
from spats_cli.loader.sheet import Sheet

FACTOR = "ManagementFactor"
LEVELS = ("plot", "subplot", "plant", "tissue_sample")  # from the coarsest
ONTOLOGY_ID = re.compile(r"\|\s*\w+:\d+$")
_PLOT_COLUMNS = (
    ("plotNumber",),
    ("rowNumber", "colNumber"),
    ("replicate", "blockNumber", "germplasmName"),
    ("replicate", "germplasmName"),
)


def depths(levels: Labels) -> Ints:
    """Each record's place in `LEVELS`, or -1 for one that is no part of a plot. An empty level is a plot's."""
    names = [name.casefold().replace(" ", "_") for name in levels.levels]
    return np.array([*(LEVELS.index(name) if name in LEVELS else -1 for name in names), 0])[levels.codes]


def _sheet_depths(sheet: Sheet) -> Ints:
    found = candidates("level", sheet.header)
    return depths(sheet.columns[found[0]]) if found else np.zeros(len(sheet.lines), dtype=int)


def plot_columns(sheet: Sheet) -> list[str]:
    """The columns that tell each record's plot, if any values were recorded on parts of plots."""
    depth = _sheet_depths(sheet)
    if not (depth > 0).any():
        return []
    traits = [column for name, column in zip(sheet.header, sheet.columns, strict=True) if ONTOLOGY_ID.search(name)]
    if traits and not any((column.codes[depth > 0] >= 0).any() for column in traits):
        return []
    return next((list(names) for names in _PLOT_COLUMNS if _are_filled(sheet, names, depth)), [])


def _are_filled(sheet: Sheet, names: Sequence[str], depth: Ints) -> bool:
    found = [matching(name, sheet.header) for name in names]
    return all(found) and all(np.mean(sheet.columns[own[0]].codes[depth > 0] >= 0) > 0.5 for own in found)


def with_management_factor(sheet: Sheet) -> Sheet:
    """Columns such as 'ManagementFactor:drought', which hold 1 or nothing, as the levels of one further column."""
    marked = [
        _marks(name.partition(":")[2].strip(), column)
        for name, column in zip(sheet.header, sheet.columns, strict=True)
        if name.casefold().startswith(f"{FACTOR.casefold()}:")
    ]
    if not marked or matching(FACTOR, sheet.header):
        return sheet
    crossed = reduce(lambda left, right: left.crossed(right, "\n"), marked)
    factor = crossed.renamed(["+".join(filter(None, level.split("\n"))) or "none" for level in crossed.levels])
    # A plant without a mark has the treatment of its plot.
    inherits = factor.matches(["none"]) & (_sheet_depths(sheet) > 0)
    codes = np.where(inherits, -1, factor.codes)
    return sheet.with_column(FACTOR, Labels(codes, factor.levels).take(np.arange(len(codes))))


def _marks(treatment: str, column: Labels) -> Labels:
    is_marked = (column.codes >= 0) & ~column.matches(["0", "na", "no", "false"])
    return Labels(is_marked.astype(np.intp), ("", treatment))
