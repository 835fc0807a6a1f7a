"""A data file, with its layout file if it has one, as one set of columns."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from spats_cli.common import limits
from spats_cli.common.arrays import Ints, Mask
from spats_cli.common.errors import InputError
from spats_cli.common.files import read_bytes
from spats_cli.common.plots import Labels
from spats_cli.common.text import printable
from spats_cli.loader.names import candidates, matching
from spats_cli.loader.numbers import NumberReader
from spats_cli.loader.opening import Opened, open_file
from spats_cli.loader.sheet import Sheet
from spats_cli.survey.column import Column
from spats_cli.survey.words import CLEAR


def _open(path: Path, sheet: str, expected: Sequence[str]) -> Opened:
    return open_file(printable(path.name), read_bytes(path, limits.FILE_BYTES), sheet, expected)


def _columns(sheet: Sheet) -> list[Column]:
    """Of columns with one name, the first. If the spec comes to need that name, the loader refuses it."""
    reader = NumberReader(sheet, None, (), "mean")
    columns: dict[str, Column] = {}
    for name, cells in zip(sheet.header, sheet.columns, strict=True):
        if name:
            columns.setdefault(name, Column(name, cells, reader))
    return list(columns.values())


def _usual(role: str, columns: list[Column]) -> Column | None:
    """The column that the loader would take for a role by its name."""
    found = candidates(role, [column.name for column in columns])
    return columns[found[0]] if found else None


def _long_columns(columns: list[Column]) -> tuple[Column | None, Column | None]:
    """Those for the trait and its value, in a file with a line for each measurement."""
    traits = (each for each in columns if each.says("trait") == CLEAR and each.is_text)
    values = (each for each in columns if each.says("value") == CLEAR and not _has_other_measures(each, columns))
    return _usual("trait", columns) or next(traits, None), _usual("value", columns) or next(values, None)


def _has_other_measures(value: Column, columns: list[Column]) -> bool:
    return any(each.is_numeric and not (each.is_whole or each.is_date or each is value) for each in columns)


class Table:
    """`offered` are the data file's own columns, and `columns` has the layout's too. `plot` names their common id."""

    def __init__(self, path: Path, layout: Path | None, sheet: str, expected: Sequence[str], plot: str | None) -> None:
        self.opened = _open(path, sheet, expected)
        self.layouts = [_open(layout, "", expected).sheet] if layout else []
        self.offered = _columns(self.opened.sheet)
        self.trait, self.value = _long_columns(self.offered)
        self.is_long = bool(self.trait and self.value)
        self.id = _id(self.offered, plot) if self.is_long or layout else None
        self.columns = list(self.offered)
        for each in self.layouts:
            self.columns += self._joined(_columns(each), plot)

    def _joined(self, layout: list[Column], plot: str | None) -> list[Column]:
        """The columns that only the layout has, with a cell for each line of the data."""
        own = {column.name: column for column in self.offered}
        common = [column for column in layout if column.name in own]
        layout_id = _id(layout, plot)
        if not (self.id and layout_id):
            layout_id = next((column for column in common if column.groups.mean_size == 1), None)
            self.id = layout_id and own[layout_id.name]
        if not (self.id and layout_id):
            raise InputError("the data and the layout need a plot id in common. Name it with --plot.")
        trials = [column for column in common if column.says("trial", "place", "year") == CLEAR]
        trials = trials if layout_id.groups.mean_size > 1 else []
        lines = _partners([self.id, *(own[column.name] for column in trials)], [layout_id, *trials])
        extra = (column for column in layout if column.name not in own)
        return [Column(column.name, _picked(column.written, lines), column.reader) for column in extra]

    def plot_lines(self) -> Mask:
        """Breedbase lists a plot's plants after the plot. The plots' own lines hold the design."""
        level = _usual("level", self.offered)
        everything = np.ones(len(self.opened.sheet.lines), dtype=bool)
        is_plot = level.cells.matches(["plot"]) | ~level.filled if level else everything
        return is_plot if is_plot.any() else everything


def _id(columns: list[Column], given: str | None) -> Column | None:
    if not given:
        return _usual("plot", columns)
    found = matching(given, [column.name for column in columns])
    return columns[found[0]] if found else None


def _partners(data: list[Column], layout: list[Column]) -> Ints:
    """For each line of the data, the layout's line with the same cells, or -1."""
    lines = {key: line for line, key in enumerate(zip(*(column.cells.text() for column in layout), strict=True))}
    return np.array([lines.get(key, -1) for key in zip(*(column.cells.text() for column in data), strict=True)])


def _picked(cells: Labels, lines: Ints) -> Labels:
    return Labels(np.append(cells.codes, -1)[lines], cells.levels).take(np.arange(len(lines)))
