"""Takes from one sheet the columns that a spec needs, by their given or their usual names."""

import re

import numpy as np

from spats_cli.common.arrays import Ints
from spats_cli.common.errors import InputError
from spats_cli.common.plots import Labels
from spats_cli.loader.breedbase import depths
from spats_cli.loader.names import candidates, matching
from spats_cli.loader.needs import Needs
from spats_cli.loader.numbers import NumberReader
from spats_cli.loader.records import LINES, Cells, Records
from spats_cli.loader.sheet import Sheet
from spats_cli.loader.times import by_visit
from spats_cli.spec.model import AXES
from spats_cli.spec.schema import Spec

_LABEL_ROLES = ("genotype", "replicate", "block", "plot", "level", "timestamp")
_ISO_TIME = re.compile(r"\d{4}-\d\d-\d\d")


def find_role(sheet: Sheet, role: str, given: str | None, taken: set[int], needed: bool = True) -> int | None:
    """Where two columns could fill a role that is `needed`, the user must choose."""
    if given:
        return sheet.find(given)
    found = candidates(role, sheet.header, taken)
    if len(found) > 1 and needed:
        names = " or ".join(f"'{sheet.header[number]}'" for number in found)
        raise InputError(f"{sheet.name}: the {role} column could be {names}. Name it in the spec, as columns.{role}.")
    return found[0] if len(found) == 1 else None


class Selection:
    """`roles` says which column fills each role, `offered` holds every name that the sheet has, and `dated` the
    columns that were read as dates."""

    def __init__(self, sheet: Sheet, number: int, spec: Spec, needs: Needs) -> None:
        self.sheet, self.spec, self.needs, self.notes = sheet, spec, needs, list(sheet.notes)
        self.reader = NumberReader(sheet, spec.input.decimal, spec.input.missing, spec.repeats, spec.input.dates)
        self.origin, self.offered = number * LINES + sheet.lines, list(sheet.header)
        self.dated: set[str] = set()
        named = [*needs.roles.values(), *needs.traits, *spec.columns.trial]
        self.taken = {column for name in named for column in matching(name, sheet.header)}
        self.roles: dict[str, int] = {}
        self._add_roles("trait", "value")
        self.is_long = len(self.roles) == 2
        self._add_roles("genotype", needed=needs.genotype)
        self._add_roles(*AXES)
        self._add_roles("replicate", "block", "level", "timestamp", needed=False)
        if self.is_long or spec.layout:
            self._add_roles("plot")
        elif spec.columns.time:
            self._add_roles("plot", needed=False)
        if spec.columns.time:
            self._add_roles("time")

    def _add_roles(self, *roles: str, needed: bool = True) -> None:
        for role in roles:
            column = find_role(self.sheet, role, self.needs.roles.get(role), self.taken, needed)
            if column is not None:
                self.roles[role] = column

    def records(self) -> Records:
        rows = self._plot_rows()
        records = Records(self.origin[rows], self._labels(rows), self._numbers(rows))
        if "time" in self.roles:
            records.labels["@time"] = by_visit(records, self.reader.times(self._column(self.roles["time"], rows)))
        return records

    def _column(self, number: int, rows: Ints) -> Labels:
        return self.sheet.columns[number].take(rows)

    def _labels(self, rows: Ints) -> dict[str, Labels]:
        sheet, reader = self.sheet, self.reader
        terms = [term for term in self.needs.terms if term not in AXES]
        parts = [part.strip() for term in terms if sheet.find(term) is None for part in term.split(":")]
        columns = {f"@{role}": column for role, column in self.roles.items() if role in _LABEL_ROLES}
        columns |= {
            name: column for name in [*terms, *parts, *self.needs.labels] if (column := sheet.find(name)) is not None
        }
        labels = {name: reader.without_missing(self._column(column, rows)) for name, column in columns.items()}
        # A trial may be called NA, and a plot may be excluded by a star, so these keep their missing codes.
        for name in {*self.spec.columns.trial, *self.spec.exclude} & set(columns):
            labels[f"={name}"] = self._column(columns[name], rows)
        if "@timestamp" in labels and not all(map(_ISO_TIME.match, labels["@timestamp"].levels)):
            del labels["@timestamp"]
        return labels

    def _numbers(self, rows: Ints) -> dict[str, Cells]:
        cells = {}
        for axis in AXES:
            if (column := self.roles.get(axis)) is not None:
                read = self.reader.positions(self._column(column, rows), self.sheet.header[column])
                cells[f"@{axis}"] = Cells(*read, self.origin[rows])
        for name in [*self.needs.traits, *self.needs.numbers]:
            is_trait = name in self.needs.traits
            if (column := self.sheet.find(name)) is not None and not (self.is_long and is_trait):
                own = self._measured_once(column) if is_trait else self.sheet.columns[column]
                cells[name] = self._cells(name, own.take(rows), column, rows)
            elif self.is_long and (spread := self._spread(name, rows)):
                cells[f"*{name}"] = spread
        return cells

    def _measured_once(self, number: int) -> Labels:
        """A measurement in a merged cell is one measurement, however many lines the cell spans."""
        column = self.sheet.columns[number]
        if number not in self.sheet.copied:
            return column
        return Labels(np.where(np.isin(self.sheet.lines, self.sheet.copied[number]), -1, column.codes), column.levels)

    def _cells(self, name: str, column: Labels, number: int, rows: Ints) -> Cells:
        if self.reader.holds_dates(column):
            self.dated.add(name)
        return Cells(*self.reader.read(column, self.sheet.header[number]), self.origin[rows])

    def _spread(self, trait: str, rows: Ints) -> Cells | None:
        """One trait of a long file, missing on the other traits' lines."""
        traits, values = (self.sheet.columns[self.roles[role]] for role in ("trait", "value"))
        self.offered += [name for name in traits.levels if name not in self.offered]
        if not (found := matching(trait, traits.levels)):
            return None
        # Spellings that differ only in case or spaces are one trait.
        own = traits.matches([traits.levels[level] for level in found])
        column = Labels(np.where(own, values.codes, -1), values.levels)
        return self._cells(trait, column.take(rows), self.roles["value"], rows)

    def _plot_rows(self) -> Ints:
        """Breedbase mixes records of plants and subplots with those of plots."""
        if "level" not in self.roles:
            return np.arange(len(self.origin))
        depth = depths(self.sheet.columns[self.roles["level"]])
        is_read = depth >= 0 if self.spec.columns.unit else depth == 0
        remedy = "To average plants or subplots to their plots, set columns.unit: plotNumber"
        if not is_read.any():
            raise InputError(f"{self.sheet.name}: no observationLevel is 'plot'. {remedy}.")
        if not is_read.all():
            advice = f". {remedy}" if (depth[~is_read] > 0).any() else ""
            self.notes.append(
                f"{self.sheet.name}: only plots are read, not the {(~is_read).sum()} other records{advice}"
            )
        return np.flatnonzero(is_read)
