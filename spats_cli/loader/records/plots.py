"""Draws the plots of one trial and trait from the records of all files."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce

import numpy as np

from spats_cli.common.arrays import Floats, Ints, Mask
from spats_cli.common.plots import Labels, Plots
from spats_cli.common.text import counted, listing
from spats_cli.loader.breedbase import depths
from spats_cli.loader.cells.dates import day_of_year_origin
from spats_cli.loader.cells.spelling import case_twins, without_spaces
from spats_cli.loader.records.records import LINES, Cells, Records, place
from spats_cli.loader.records.units import averaged
from spats_cli.spec.model import AXES, Model

DATES_NOTE = "dates are counted in days, with 1 January of the earliest one's year as day 1"


@dataclass(frozen=True)
class TrialLines:
    """The `rows` of the records that belong to one trial, at one time. `files` and `dated` are the `Assembly`'s."""

    trial: str
    rows: Ints
    records: Records
    files: list[str]
    dated: dict[str, list[int]]

    def plots(self, trait: str, column: str, model: Model, repairs_positions: bool) -> Plots:
        lines = self._each_line(trait, column, model, repairs_positions)
        if not (unit := self._factor("@unit")):
            return lines
        level = self._factor("@level")
        return averaged(lines, unit, depths(level) if level else np.zeros(len(lines), dtype=int), model)

    def _each_line(self, trait: str, column: str, model: Model, repairs_positions: bool) -> Plots:
        named = filter(None, (*model.covariates, model.weights, model.totals, model.offset))
        numbers = {name: f"@{name}" if name in AXES else name for name in named}
        terms = filter(None, (*model.treatments, *model.fixed, *model.random, model.genotype_groups))
        factors = {term: labels for term in terms if (labels := self._factor(term))}
        genotype = self._factor("@genotype")

        notes = case_twins("genotypes", genotype.levels) if genotype else []
        for term, labels in factors.items():
            notes += [] if ":" in term else case_twins(f"levels of {term}", labels.levels)
        if column in self.dated and self._is_date(column).any():
            notes.append(DATES_NOTE)
        scored = self.records.cells[column].filled_at(self.rows)
        faults = self._faults([column, *numbers.values()], scored)
        if model.spatial.type != "none" or set(AXES) & set(factors):
            misplaced = self._faults([f"@{axis}" for axis in AXES], scored)
            if repairs_positions:
                notes += [f"{fault}; such a position is taken as unknown" for fault in misplaced]
            else:
                faults += misplaced

        origin = self.records.cells[column].origin[self.rows]
        return Plots(
            trial=self.trial,
            trait=trait,
            number=np.arange(len(origin)) + 1,
            line=origin % LINES,
            file=Labels(origin // LINES, tuple(self.files)).take(np.arange(len(origin))),
            response=self._values(column),
            positions={axis: self._values(f"@{axis}") for axis in AXES if f"@{axis}" in self.records.cells},
            genotype=genotype,
            factors=factors,
            numbers={name: self._values(key) for name, key in numbers.items()},
            is_check=self._is_check(model, genotype),
            blocks={role: labels for role in ("replicate", "block") if (labels := self._factor(f"@{role}"))},
            notes=notes,
            fault=faults[0] if faults else None,
        )

    def _factor(self, term: str) -> Labels | None:
        """A column, a role, or several of them joined by ':'."""
        if term in AXES:
            cells = self.records.cells.get(f"@{term}")
            return Labels.of_numbers(cells.values[self.rows]) if cells else None
        if labels := self.records.labels.get(term) or self.records.labels.get(f"@{term}"):
            return labels.take(self.rows)
        parts = [self._factor(part.strip()) for part in term.split(":")] if ":" in term else [None]
        return reduce(Labels.crossed, filter(None, parts)) if all(parts) else None

    def _values(self, name: str) -> Floats:
        """Dates become days of the year."""
        if name not in self.records.cells:
            return np.full(len(self.rows), np.nan)
        values = self.records.cells[name].values[self.rows]
        if name in self.dated and (is_date := self._is_date(name)).any():
            values[is_date] -= day_of_year_origin(values[is_date].min())
        return values

    def _is_date(self, name: str) -> Mask:
        cells = self.records.cells[name]
        return np.isin(cells.origin[self.rows] // LINES, self.dated[name]) & ~np.isnan(cells.values[self.rows])

    def _is_check(self, model: Model, genotype: Labels | None) -> Mask | None:
        checks, labels = model.checks, self.records.labels
        if not genotype or not (checks.names or checks.column):
            return None
        # A name counts in another case or spacing only if no genotype has it exactly.
        inexact = {without_spaces(name).casefold() for name in set(checks.names) - set(labels["@genotype"].levels)}
        is_listed = [
            name in checks.names or (bool(inexact) and without_spaces(name).casefold() in inexact)
            for name in genotype.levels
        ]
        marked = np.array([*is_listed, False])[genotype.codes]
        return marked | labels[checks.column].take(self.rows).matches(checks.value) if checks.column else marked

    def _faults(self, names: Iterable[str], scored: Mask) -> list[str]:
        """One for each of these columns that has bad cells on scored plots."""
        columns = filter(None, map(self.records.cells.get, names))
        return list(filter(None, (self._fault(cells, scored) for cells in columns)))

    def _fault(self, cells: Cells, scored: Mask) -> str | None:
        bad = self.rows[(cells.faults.codes[self.rows] >= 0) & scored]
        if not bad.size:
            return None
        fault = f"{place(self.files, int(cells.origin[bad[0]]))}, {cells.faults.levels[cells.faults.codes[bad[0]]]}"
        others = listing((cells.origin[bad[1:]] % LINES).tolist())
        return f"{fault} ({counted(len(bad) - 1, 'more bad cell')}, on line {others})" if others else fault
