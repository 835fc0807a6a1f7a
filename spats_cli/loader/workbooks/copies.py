"""Tells a copy of a sheet from a further site, which may well have the same layout."""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from spats_cli.common.arrays import Floats
from spats_cli.loader.workbooks.tab import Tab

SAME_LINES = 0.8  # of a copy's lines; more than two sites agree in, even on a yes-or-no score, and room for corrections
COMPARED_PATTERNS = 8  # of empty cells; the commonest stand for the sheet
RESCALED = 0.995  # a correlation over plots that no two sites reach, and that rounding leaves
FEWEST_PAIRS = 12  # of values, for that to hold
MANY_VALUES = 10  # distinct ones. With fewer, half the plots of two sites could agree by chance


def why_a_copy(tab: Tab, other: Tab) -> str | None:
    """Why a sheet adds nothing to another, if it does not."""
    if tab.is_backup and not other.is_backup:
        return "a backup"
    shared = tab.shared_columns(other)
    layout = {number: shared[number] for number in tab.keys if number in shared}
    traits = {number: shared[number] for number in tab.measured if number in shared}
    if (traits or not tab.measured) and _is_contained(tab, other, shared):
        return f"repeats {other.title}"
    if not _is_contained(tab, other, layout):
        return None
    if tab.hidden and not other.hidden:
        return f"a hidden version of {other.title}"
    if tab.is_called_version_of(other) or _has_same_values(tab, other, layout, traits):
        return f"another version of {other.title}"
    return None


def _is_contained(part: Tab, whole: Tab, columns: Mapping[int, int]) -> bool:
    """Whether the lines of `part` are lines of `whole` too, in any order, and with some cells not yet filled in."""
    if not columns:
        return False
    own = part.cells(list(columns))
    patterns = [tuple(map(bool, line)) for line in own]
    for rank, (pattern, count) in enumerate(Counter(patterns).most_common(COMPARED_PATTERNS)):
        if rank and count < 3:
            break
        known = set(whole.cells([number for number, filled in zip(columns.values(), pattern, strict=True) if filled]))
        lines = (line for line, its in zip(own, patterns, strict=True) if its == pattern)
        if sum(tuple(filter(None, line)) in known for line in lines) < SAME_LINES * count:
            return False
    return True


def _has_same_values(tab: Tab, other: Tab, layout: Mapping[int, int], traits: Mapping[int, int]) -> bool:
    """Plot by plot and in every trait that varies, but for corrections, rounding or another unit."""
    rows = {plot: row for row, plot in enumerate(other.cells(list(layout.values())))}
    partner = np.array([rows.get(plot, -1) for plot in tab.cells(list(layout))])
    verdicts = [
        _agree(tab.outline.numbers(own), np.append(other.outline.numbers(theirs), np.nan)[partner])
        for own, theirs in traits.items()
    ]
    return True in verdicts and False not in verdicts


def _agree(own: Floats, theirs: Floats) -> bool | None:
    """None if there is too little to go by."""
    both = ~np.isnan(own) & ~np.isnan(theirs)
    own, theirs = own[both], theirs[both]
    if len(own) < FEWEST_PAIRS or not np.ptp(own) or not np.ptp(theirs):
        return None
    is_equal = own == theirs
    # Two sites may agree in having no lodging on most plots, so the equal values must be many too.
    mostly_equal = is_equal.mean() > 0.5 and len(np.unique(own[is_equal])) >= MANY_VALUES
    return bool(mostly_equal or np.corrcoef(own, theirs)[0, 1] > RESCALED)
