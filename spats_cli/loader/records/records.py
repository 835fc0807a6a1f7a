"""The columns that a spec needs, from any number of files, with the origin of every value."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spats_cli.common.arrays import Floats, Ints, Mask
from spats_cli.common.plots import Labels

LINES = 1 << 40  # an origin is file number × LINES + line


def pick(labels: Labels, rows: Ints) -> Labels:
    """Row -1 is missing."""
    return Labels(np.append(labels.codes, -1)[rows], labels.levels)


def no_labels(n: int) -> Labels:
    return Labels(np.full(n, -1, dtype=np.int32), ())


def numbered(keys: Ints) -> Ints:
    """Equal keys get one number, from 0 in order of first appearance."""
    _, first, group = np.unique(keys, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[group]


def first_filled(group: Ints, filled: Mask, count: int) -> Ints:
    """Each group's first filled row, or -1."""
    first = np.full(count, -1)
    groups, index = np.unique(group[filled], return_index=True)
    first[groups] = np.flatnonzero(filled)[index]
    return first


def missing_as_level(labels: Labels) -> Labels:
    return Labels(labels.codes + 1, ("", *labels.levels))


@dataclass(frozen=True)
class Cells:
    values: Floats
    faults: Labels
    origin: Ints

    @classmethod
    def empty(cls, origin: Ints) -> "Cells":
        return cls(np.full(len(origin), np.nan), no_labels(len(origin)), origin)

    @property
    def filled(self) -> Mask:
        return ~np.isnan(self.values) | (self.faults.codes >= 0)

    def filled_at(self, rows: Ints) -> Mask:
        return ~np.isnan(self.values[rows]) | (self.faults.codes[rows] >= 0)

    def pick(self, rows: Ints, origin: Ints) -> "Cells":
        """Row -1 is missing, and takes its origin from `origin`."""
        own = np.where(rows < 0, origin, self.origin[rows])
        return Cells(np.append(self.values, np.nan)[rows], pick(self.faults, rows), own)


@dataclass(frozen=True)
class Records:
    """Columns are keyed as the spec spells them, and roles as '@genotype'.

    '=name' is a column with its missing codes as text, and '*name' a trait of a long file, still one line to a value.
    """

    origin: Ints
    labels: dict[str, Labels]
    cells: dict[str, Cells]

    def __len__(self) -> int:
        return len(self.origin)

    def take(self, rows: Ints) -> "Records":
        origin = self.origin[rows]
        labels = {name: pick(labels, rows) for name, labels in self.labels.items()}
        return Records(origin, labels, {name: cells.pick(rows, origin) for name, cells in self.cells.items()})

    def with_sorted_levels(self) -> "Records":
        return Records(self.origin, {name: labels.sorted() for name, labels in self.labels.items()}, self.cells)

    @classmethod
    def stacked(cls, parts: Sequence["Records"]) -> "Records":
        """A column that a part lacks is missing there."""
        if len(parts) == 1:
            return parts[0]
        labels = {
            name: Labels.stacked([part.labels.get(name) or no_labels(len(part)) for part in parts])
            for name in dict.fromkeys(name for part in parts for name in part.labels)
        }
        cells = {}
        for name in dict.fromkeys(name for part in parts for name in part.cells):
            own = [part.cells.get(name) or Cells.empty(part.origin) for part in parts]
            values, origin = np.concatenate([c.values for c in own]), np.concatenate([c.origin for c in own])
            cells[name] = Cells(values, Labels.stacked([c.faults for c in own]), origin)
        return cls(np.concatenate([part.origin for part in parts]), labels, cells)


def place(files: Sequence[str], origin: int) -> str:
    return f"{files[origin // LINES]}, line {origin % LINES}"
