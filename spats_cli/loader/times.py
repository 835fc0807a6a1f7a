"""The same plots at several times: each trait at each time is a trait of its own."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from spats_cli.common.arrays import Ints, Mask
from spats_cli.common.plots import Labels
from spats_cli.loader.records import Cells, Records, first_filled, numbered

MOST_VISITS = 4  # in one day. More times than that are the stamps of single records
_IDENTIFYING = ("@trial", "@unit", "@plot", "@genotype", "@replicate", "@block")


@dataclass(frozen=True)
class Occasion:
    """Where the values of one of the analysed traits are."""

    column: str
    records: Mask | None = None  # None is all of them


def plot_identity(records: Records) -> Ints:
    """A number for each plot, from all that the records tell of it."""
    parts = [records.labels[name] for name in _IDENTIFYING if name in records.labels]
    parts += [Labels.of_numbers(records.cells[axis].values) for axis in ("@row", "@col") if axis in records.cells]
    identity: Ints = np.zeros(len(records), dtype=np.intp)
    for part in parts:
        identity = numbered(identity * (len(part.levels) + 1) + part.codes + 1)
    return identity


def by_visit(records: Records, times: Labels) -> Labels:
    """From times such as '2025-06-02 10:41', the days. Hours stay only where plots were visited twice a day."""
    days = times.renamed([_day(time) for time in times.levels])
    if len(days.levels) == len(times.levels):
        return days
    if max(Counter(map(_day, times.levels)).values()) > MOST_VISITS:
        return days
    plot = plot_identity(records)
    visits, plot_days = (len(np.unique(plot * (len(own.levels) + 1) + own.codes + 1)) for own in (times, days))
    return times if visits > 1.2 * plot_days else days


def _day(time: str) -> str:
    day, _, clock = time.rpartition(" ")
    return day if day and ":" in clock else time


def occasions(trait: str, cells: Cells, times: Labels, plot: Ints) -> dict[str, Occasion]:
    """By name, such as ndvi@2025-06-02. Values without a time, or the same at all times, keep the trait's own name."""
    if (once := _once_for_each_plot(cells, times, plot)) is not None:
        return {trait: Occasion(trait, once)}
    measured = np.unique(times.codes[cells.filled]).tolist()
    names = {code: f"{trait}@{times.levels[code]}" if code >= 0 else trait for code in measured}
    return {name: Occasion(trait, times.codes == code) for code, name in names.items()} or {trait: Occasion(trait)}


def _once_for_each_plot(cells: Cells, times: Labels, plot: Ints) -> Mask | None:
    """Where a plot's value, such as its yield, is copied to its line for each date: the lines of its first date."""
    known = ~np.isnan(cells.values)
    first = first_filled(plot, known, len(plot))[plot]
    is_later = known & (times.codes != times.codes[first])
    is_copied = is_later.sum() >= known.sum() / 4 > 0 and (cells.values == cells.values[first])[known].all()
    # A score that is nought everywhere, so far, is not a copy.
    if not is_copied or np.ptp(cells.values[known]) == 0:
        return None
    return (known & ~is_later) | (cells.faults.codes >= 0)
