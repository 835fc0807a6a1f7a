"""All the trials of a spec, from which the plots of one trial and trait are drawn when they are wanted."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from spats_cli.common import limits
from spats_cli.common.arrays import Floats, Ints, Mask
from spats_cli.common.errors import InputError
from spats_cli.common.plots import Labels, Plots
from spats_cli.common.text import counted, listing, suggestion
from spats_cli.loader.assembly import Assembly, failing_alone
from spats_cli.loader.breedbase import depths
from spats_cli.loader.dates import day_of_year_origin
from spats_cli.loader.needs import needs_of
from spats_cli.loader.reading import read_sheet
from spats_cli.loader.records import LINES, Cells, Records, place
from spats_cli.loader.sheet import Sheet
from spats_cli.loader.spelling import case_twins, without_spaces
from spats_cli.loader.times import Occasion, occasions, plot_identity
from spats_cli.loader.units import averaged
from spats_cli.spec.model import AXES, Model
from spats_cli.spec.reader import SpecFile
from spats_cli.spec.schema import Input, Trait

DATES_NOTE = "dates are counted in days, with 1 January of the earliest one's year as day 1"


class Dataset:
    """`traits` are those that are analysed: with `columns.time`, one for each of the spec's traits at each time.

    `unreadable` holds the data files that were passed over, each with the reason.
    """

    def __init__(
        self,
        source: SpecFile,
        data: Sequence[Sheet],
        layouts: Sequence[Sheet] = (),
        unreadable: dict[str, str] | None = None,
    ) -> None:
        self.unreadable = {} if unreadable is None else unreadable
        assembly = Assembly(source, data, layouts, self.unreadable)
        self.spec, self.files, self.roles = source.spec, assembly.files, assembly.roles
        self._sheets = [sheet.file for sheet in assembly.sheets]
        self._dated = {(name, int(each.origin[0] // LINES)) for each in assembly.selections for name in each.dated}
        self._cells, self._origin = assembly.records.cells, assembly.records.origin
        self._labels = {name: labels.sorted() for name, labels in assembly.records.labels.items()}
        trial = self._labels["@trial"].take(np.arange(len(self._origin)))
        rows = np.split(np.argsort(trial.codes, kind="stable"), trial.counts().cumsum()[:-1])
        self.trials: dict[str, Ints] = dict(zip(trial.levels, rows, strict=True))
        self.traits, self._occasions = self._analysed_traits()
        self.notes = assembly.notes + case_twins("trials", self.trials)
        self._check_spec(source)

    @classmethod
    def read(
        cls,
        source: SpecFile,
        data: Iterable[tuple[str, bytes]],
        layouts: Iterable[tuple[str, bytes]],
        unreadable: dict[str, str] | None = None,
    ) -> "Dataset":
        """From the names and contents of files. A layout file has its own header line, sheet and delimiter."""
        unreadable = {} if unreadable is None else unreadable
        options, expected = source.spec.input, needs_of(source.spec).names
        sheets = []
        for name, content in data:
            with failing_alone(name, unreadable):
                sheets.append(read_sheet(name, content, options, expected))
        if not sheets:
            raise InputError("\n".join(unreadable.values()))
        plain = Input(encoding=options.encoding)
        return cls(
            source, sheets, [read_sheet(name, content, plain, expected) for name, content in layouts], unreadable
        )

    def _analysed_traits(self) -> tuple[list[Trait], dict[str, Occasion]]:
        if "@time" not in self._labels:
            return self.spec.traits, {trait.name: Occasion(trait.name) for trait in self.spec.traits}
        plot = plot_identity(Records(self._origin, self._labels, self._cells))
        traits: list[Trait] = []
        every: dict[str, Occasion] = {}
        for trait in self.spec.traits:
            own = occasions(trait.name, self._cells[trait.name], self._labels["@time"], plot)
            traits += [trait.model_copy(update={"name": name}) for name in own]
            every |= own
        return traits, every

    def _check_spec(self, source: SpecFile) -> None:
        for name in self.spec.trials:
            # The trial may be in a file that could not be read.
            if name not in self._labels["@trial"].levels and not self.unreadable:
                raise source.error(("trials", name), f"there is no such trial. {suggestion(name, self.trials)}")
        checks = self.spec.model.checks
        if checks.column and not self._labels[checks.column].matches(checks.value).any():
            self.notes.append(f"checks: no plot has {listing(checks.value)} in '{checks.column}'")

    def traits_of(self, trial: str) -> list[Trait]:
        """Without the times at which a trait was measured only in other trials."""
        if "@time" not in self._labels:
            return self.traits
        scored = {
            name
            for name, each in self._occasions.items()
            if self._cells[each.column].filled_at(self._rows(trial, each)).any()
        }
        # A trait that the trial lacks altogether is listed once, so that it is reported as not scored.
        seen = {self._occasions[name].column for name in scored}
        for name, each in self._occasions.items():
            if each.column not in seen:
                scored.add(name)
                seen.add(each.column)
        return [trait for trait in self.traits if trait.name in scored]

    def files_of(self, trial: str) -> list[str]:
        numbers = np.unique(self._origin[self.trials[trial]] // LINES)
        return list(dict.fromkeys(self._sheets[number] for number in numbers.tolist()))

    @property
    def genotypes(self) -> tuple[str, ...]:
        """Of all trials."""
        labels = self._labels.get("@genotype")
        return labels.take(np.arange(len(self._origin))).levels if labels else ()

    def values(self, trial: str, column: str) -> tuple[str, ...]:
        """What a column that the spec names, such as one in `across.by`, holds in a trial."""
        return self._labels[column].take(self.trials[trial]).levels

    def _factor(self, term: str, rows: Ints) -> Labels | None:
        if term in AXES:
            return Labels.of_numbers(cells.values[rows]) if (cells := self._cells.get(f"@{term}")) else None
        if labels := self._labels.get(term) or self._labels.get(f"@{term}"):
            return labels.take(rows)
        parts = [self._factor(part.strip(), rows) for part in term.split(":")] if ":" in term else [None]
        return reduce(Labels.crossed, filter(None, parts)) if all(parts) else None

    def _fault(self, cells: Cells, rows: Ints, counts: Mask) -> str | None:
        bad = rows[(cells.faults.codes[rows] >= 0) & counts]
        if not bad.size:
            return None
        fault = f"{place(self.files, int(cells.origin[bad[0]]))}, {cells.faults.levels[cells.faults.codes[bad[0]]]}"
        others = listing((cells.origin[bad[1:]] % LINES).tolist())
        return f"{fault} ({counted(len(bad) - 1, 'more bad cell')}, on line {others})" if others else fault

    def _is_check(self, model: Model, genotype: Labels | None, rows: Ints) -> Mask | None:
        checks = model.checks
        if not genotype or not (checks.names or checks.column):
            return None
        # A name counts in another case or spacing only if no genotype has it exactly.
        inexact = {
            without_spaces(name).casefold() for name in set(checks.names) - set(self._labels["@genotype"].levels)
        }
        is_listed = [
            name in checks.names or (bool(inexact) and without_spaces(name).casefold() in inexact)
            for name in genotype.levels
        ]
        marked = np.array([*is_listed, False])[genotype.codes]
        return marked | self._labels[checks.column].take(rows).matches(checks.value) if checks.column else marked

    def _rows(self, trial: str, occasion: Occasion) -> Ints:
        rows = self.trials[trial]
        return rows if occasion.records is None else rows[occasion.records[rows]]

    def _is_date(self, name: str, rows: Ints) -> Mask:
        cells = self._cells[name]
        files = [number for dated, number in self._dated if dated == name]
        return np.isin(cells.origin[rows] // LINES, files) & ~np.isnan(cells.values[rows])

    def _values(self, name: str, rows: Ints) -> Floats:
        """Dates become days of the year."""
        if name not in self._cells:
            return np.full(len(rows), np.nan)
        values = self._cells[name].values[rows]
        if self._dated and (is_date := self._is_date(name, rows)).any():
            values[is_date] -= day_of_year_origin(values[is_date].min())
        return values

    def plots(self, trial: str, trait: str, model: Model) -> Plots:
        occasion = self._occasions[trait]
        rows = self._rows(trial, occasion)
        plots = self._records(trial, trait, rows, model)
        if unit := self._labels.get("@unit"):
            level = self._labels.get("@level")
            depth = depths(level.take(rows)) if level else np.zeros(len(rows), dtype=int)
            plots = averaged(plots, unit.take(rows), depth, model)
        if len(plots) > limits.TRIAL_PLOTS:
            fault = f"{len(plots):,} plots are past the limit of {limits.TRIAL_PLOTS:,} for a trial. Name columns.trial"
            return replace(plots, fault=fault)
        return plots

    def _records(self, trial: str, trait: str, rows: Ints, model: Model) -> Plots:
        """With one entry for each line, which is a plot unless the spec has `columns.unit`."""
        column = self._occasions[trait].column
        named = filter(None, (*model.covariates, model.weights, model.totals, model.offset))
        numbers = {name: f"@{name}" if name in AXES else name for name in named}
        terms = filter(None, (*model.treatments, *model.fixed, *model.random, model.genotype_groups))
        factors = {term: labels for term in terms if (labels := self._factor(term, rows))}
        genotype = self._factor("@genotype", rows)

        notes = case_twins("genotypes", genotype.levels) if genotype else []
        if self._dated and self._is_date(column, rows).any():
            notes.append(DATES_NOTE)
        scored = self._cells[column].filled_at(rows)
        faults = self._faults([column, *numbers.values()], rows, scored)
        if model.spatial.type != "none" or set(AXES) & set(factors):
            misplaced = self._faults([f"@{axis}" for axis in AXES], rows, scored)
            if self.spec.positions == "repair":
                notes += [f"{fault}; such a position is taken as unknown" for fault in misplaced]
            else:
                faults += misplaced

        origin = self._cells[column].origin[rows]
        return Plots(
            trial=trial,
            trait=trait,
            number=np.arange(len(rows)) + 1,
            line=origin % LINES,
            file=Labels(origin // LINES, tuple(self.files)).take(np.arange(len(rows))),
            response=self._values(column, rows),
            positions={axis: self._values(f"@{axis}", rows) for axis in AXES if f"@{axis}" in self._cells},
            genotype=genotype,
            factors=factors,
            numbers={name: self._values(key, rows) for name, key in numbers.items()},
            is_check=self._is_check(model, genotype, rows),
            blocks={role: labels for role in ("replicate", "block") if (labels := self._factor(f"@{role}", rows))},
            notes=notes,
            fault=faults[0] if faults else None,
        )

    def _faults(self, names: Iterable[str], rows: Ints, scored: Mask) -> list[str]:
        found = (self._fault(self._cells[name], rows, scored) for name in names if name in self._cells)
        return list(filter(None, found))
