"""All the trials of a spec, from which the plots of one trial and trait are drawn when they are wanted."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import reduce

import numpy as np

from spats_cli.common import limits
from spats_cli.common.arrays import Ints, Mask
from spats_cli.common.plots import Labels, Plots
from spats_cli.common.text import counted, listing, suggestion
from spats_cli.loader.assembly import Assembly
from spats_cli.loader.needs import needs_of
from spats_cli.loader.reading import read_sheet
from spats_cli.loader.records import LINES, Cells, place
from spats_cli.loader.sheet import Sheet
from spats_cli.spec.model import AXES, Model
from spats_cli.spec.reader import SpecFile
from spats_cli.spec.schema import Input


def _case_twins(what: str, names: Iterable[str]) -> list[str]:
    spellings = defaultdict(list)
    for name in names:
        spellings[name.casefold()].append(f"'{name}'")
    twins = [" and ".join(alike) for alike in spellings.values() if len(alike) > 1]
    return [f"the {what} {listing(twins, 3)} differ only by case, and were kept apart"] if twins else []


class Dataset:
    def __init__(self, source: SpecFile, data: Sequence[Sheet], layouts: Sequence[Sheet] = ()) -> None:
        assembly = Assembly(source, data, layouts)
        self.spec, self.files, self.roles = source.spec, assembly.files, assembly.roles
        self._cells, self._origin = assembly.records.cells, assembly.records.origin
        self._labels = {name: labels.sorted() for name, labels in assembly.records.labels.items()}
        trial = self._labels["@trial"].take(np.arange(len(self._origin)))
        rows = np.split(np.argsort(trial.codes, kind="stable"), trial.counts().cumsum()[:-1])
        self.trials: dict[str, Ints] = dict(zip(trial.levels, rows, strict=True))
        self.traits = self.spec.traits
        self.unreadable: dict[str, str] = {}  # files of a glob that were passed over, with the reason
        self.notes = assembly.notes + _case_twins("trials", self.trials)
        for name in self.spec.trials:
            if name not in self._labels["@trial"].levels:
                raise source.error(("trials", name), f"there is no such trial. {suggestion(name, self.trials)}")
        checks = self.spec.model.checks
        if checks.column and not self._labels[checks.column].matches(checks.value).any():
            self.notes.append(f"checks: no plot has {listing(checks.value)} in '{checks.column}'")

    @classmethod
    def read(
        cls, source: SpecFile, data: Iterable[tuple[str, bytes]], layouts: Iterable[tuple[str, bytes]]
    ) -> "Dataset":
        """From the names and contents of files. A layout file has its own header line, sheet and delimiter."""
        options, expected = source.spec.input, needs_of(source.spec).names
        sheets = [read_sheet(name, content, options, expected) for name, content in data]
        plain = Input(encoding=options.encoding)
        return cls(source, sheets, [read_sheet(name, content, plain, expected) for name, content in layouts])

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
        exact = np.isin(genotype.codes, [code for code, name in enumerate(genotype.levels) if name in checks.names])
        marked = exact | genotype.matches(set(checks.names) - set(self._labels["@genotype"].levels))
        return marked | self._labels[checks.column].take(rows).matches(checks.value) if checks.column else marked

    def plots(self, trial: str, trait: str, model: Model) -> Plots:
        rows, response = self.trials[trial], self._cells[trait]
        named = filter(None, (*model.covariates, model.weights, model.totals, model.offset))
        absent = Cells.empty(self._origin[:0])
        numbers = {name: self._cells.get(f"@{name}" if name in AXES else name, absent) for name in named}
        positions = {axis: self._cells[f"@{axis}"] for axis in AXES if f"@{axis}" in self._cells}
        terms = filter(None, (*model.treatments, *model.fixed, *model.random, model.genotype_groups))
        factors = {term: labels for term in terms if (labels := self._factor(term, rows))}
        blocks = {role: labels for role in ("replicate", "block") if (labels := self._factor(f"@{role}", rows))}
        genotype = self._factor("@genotype", rows)

        scored = ~np.isnan(response.values[rows]) | (response.faults.codes[rows] >= 0)
        used = [response, *numbers.values()]
        if model.spatial.type != "none" or set(AXES) & set(factors):
            used += positions.values()
        fault = next(filter(None, (self._fault(cells, rows, scored) for cells in used if cells is not absent)), None)
        if len(rows) > limits.TRIAL_PLOTS:
            fault = f"{len(rows):,} plots are past the limit of {limits.TRIAL_PLOTS:,} for a trial. Name columns.trial"
        origin = response.origin[rows]
        return Plots(
            trial=trial,
            trait=trait,
            number=np.arange(len(rows)) + 1,
            line=origin % LINES,
            file=Labels(origin // LINES, tuple(self.files)).take(np.arange(len(rows))),
            response=response.values[rows],
            positions={axis: cells.values[rows] for axis, cells in positions.items()},
            genotype=genotype,
            factors=factors,
            numbers={
                name: np.full(len(rows), np.nan) if c is absent else c.values[rows] for name, c in numbers.items()
            },
            is_check=self._is_check(model, genotype, rows),
            blocks=blocks,
            notes=_case_twins("genotypes", genotype.levels) if genotype else (),
            fault=fault,
        )
