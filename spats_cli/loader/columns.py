"""Takes from one sheet the columns that a spec needs, by their given or their usual names."""

import re

import numpy as np

from spats_cli.common.arrays import Ints
from spats_cli.common.errors import InputError
from spats_cli.common.plots import Labels
from spats_cli.loader.names import candidates, matching
from spats_cli.loader.needs import Needs
from spats_cli.loader.numbers import NumberReader
from spats_cli.loader.records import LINES, Cells, Records
from spats_cli.loader.sheet import Sheet
from spats_cli.spec.model import AXES
from spats_cli.spec.schema import Spec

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
    """`roles` says which column fills each role, and `offered` holds every name that the sheet has."""

    def __init__(self, sheet: Sheet, number: int, spec: Spec, needs: Needs) -> None:
        self.sheet, self.needs, self.notes = sheet, needs, list(sheet.notes)
        self.reader = NumberReader(sheet, spec.input.decimal, spec.input.missing, spec.repeats)
        self.origin, self.offered = number * LINES + sheet.lines, list(sheet.header)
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

    def _add_roles(self, *roles: str, needed: bool = True) -> None:
        for role in roles:
            column = find_role(self.sheet, role, self.needs.roles.get(role), self.taken, needed)
            if column is not None:
                self.roles[role] = column

    def records(self, trial_columns: list[str]) -> Records:
        sheet, needs, reader = self.sheet, self.needs, self.reader
        rows = self._plot_rows()
        terms = [term for term in needs.terms if term not in AXES]
        parts = [part.strip() for term in terms if sheet.find(term) is None for part in term.split(":")]
        columns = {f"@{role}": column for role, column in self.roles.items() if role not in ("trait", "value", "level")}
        columns |= {name: column for name in [*terms, *parts] if (column := sheet.find(name)) is not None}
        labels = {name: sheet.columns[column].take(rows) for name, column in columns.items()}
        cells: dict[str, Cells] = {
            name: self._cells(labels.pop(name), columns[name], rows) for name in ("@row", "@col") if name in labels
        }
        labels = {name: reader.labels(column) for name, column in labels.items()}
        for name in needs.labels:
            if (column := sheet.find(name)) is not None:
                # A trial may be called NA, and a plot may be excluded by a star.
                keep_codes = name in trial_columns or needs.labels[name][0] == "exclude"
                own = sheet.columns[column].take(rows)
                labels[f"={name}" if keep_codes else name] = own if keep_codes else reader.labels(own)
                labels.setdefault(name, reader.labels(own))
        for name in [*needs.traits, *needs.numbers]:
            if (column := sheet.find(name)) is not None and not (self.is_long and name in needs.traits):
                cells[name] = self._cells(sheet.columns[column].take(rows), column, rows)
            elif self.is_long and (spread := self._spread(name, rows)):
                cells[f"*{name}"] = spread
        if "@timestamp" in labels and not all(map(_ISO_TIME.match, labels["@timestamp"].levels)):
            del labels["@timestamp"]
        return Records(self.origin[rows], labels, cells)

    def _cells(self, column: Labels, number: int, rows: Ints) -> Cells:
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
        return self._cells(column.take(rows), self.roles["value"], rows)

    def _plot_rows(self) -> Ints:
        """Breedbase mixes records of plants and subplots with those of plots."""
        if "level" not in self.roles:
            return np.arange(len(self.origin))
        levels = self.sheet.columns[self.roles["level"]]
        is_plot = levels.matches(["plot"]) | (levels.codes < 0)
        if not is_plot.any():
            raise InputError(f"{self.sheet.name}: no observationLevel is 'plot'. Download the data at plot level.")
        if not is_plot.all():
            self.notes.append(f"{self.sheet.name}: only plots are read, not the {(~is_plot).sum()} other records")
        return np.flatnonzero(is_plot)
