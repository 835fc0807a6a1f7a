"""All the trials of a spec, from which the plots of one trial and trait are drawn when they are wanted."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from spats_cli.common import limits
from spats_cli.common.arrays import Ints
from spats_cli.common.errors import InputError
from spats_cli.common.plots import Labels, Plots
from spats_cli.common.text import listing, suggestion
from spats_cli.loader.assembly import assemble, failing_alone
from spats_cli.loader.cells.spelling import case_twins, near_twins
from spats_cli.loader.needs import needs_of
from spats_cli.loader.reading import read_sheet
from spats_cli.loader.records.plots import TrialLines
from spats_cli.loader.records.records import LINES
from spats_cli.loader.records.times import Occasion, occasions
from spats_cli.loader.sheet import Sheet
from spats_cli.spec.model import Model
from spats_cli.spec.reader import SpecFile
from spats_cli.spec.schema import Input, Trait


class Dataset:
    """`notes` are warnings about the files, and `unreadable` the data files that were passed over, with the reason."""

    def __init__(
        self,
        source: SpecFile,
        data: Sequence[Sheet],
        layouts: Sequence[Sheet] = (),
        unreadable: dict[str, str] | None = None,
    ) -> None:
        self.spec = source.spec
        self.unreadable = {} if unreadable is None else unreadable
        assembly = assemble(source, data, layouts, self.unreadable)
        self.files, self.roles, self._dated = assembly.files, assembly.roles, assembly.dated
        self._sheet_files = assembly.sheet_files
        self._records = assembly.records.with_sorted_levels()
        self.trials = _rows_of_levels(self._records.labels["@trial"])
        self.notes = assembly.notes + case_twins("trials", list(self.trials))
        if (genotypes := self._records.labels.get("@genotype")) is not None:
            self.notes += near_twins(genotypes.levels, len(self.trials))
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
        laid_out = [read_sheet(name, content, plain, expected) for name, content in layouts]
        return cls(source, sheets, laid_out, unreadable)

    def _check_spec(self, source: SpecFile) -> None:
        labels = self._records.labels
        for name in self.spec.trials:
            # The trial may be in a file that could not be read.
            if name not in labels["@trial"].levels and not self.unreadable:
                raise source.error(("trials", name), f"there is no such trial. {suggestion(name, self.trials)}")
        checks = self.spec.model.checks
        if checks.column and not labels[checks.column].matches(checks.value).any():
            self.notes.append(f"checks: no plot has {listing(checks.value)} in '{checks.column}'")

    @cached_property
    def _occasions(self) -> dict[str, Occasion]:
        """By the name of the analysed trait."""
        return {name: own for trait in self.spec.traits for name, own in occasions(trait.name, self._records).items()}

    @cached_property
    def traits(self) -> list[Trait]:
        """Those that are analysed: with `columns.time`, one for each of the spec's traits at each time."""
        listed = {trait.name: trait for trait in self.spec.traits}
        return [listed[own.column].model_copy(update={"name": name}) for name, own in self._occasions.items()]

    def traits_of(self, trial: str) -> list[Trait]:
        """Without the times at which a trait was measured only in other trials."""
        if "@time" not in self._records.labels:
            return self.traits
        names = set()
        for listed in self.spec.traits:
            cells = self._records.cells[listed.name]
            own = [name for name, each in self._occasions.items() if each.column == listed.name]
            scored = [name for name in own if cells.filled_at(self._rows(trial, name)).any()]
            # A trait that the trial lacks altogether is listed once, so that it is reported as not scored.
            names |= set(scored or own[:1])
        return [trait for trait in self.traits if trait.name in names]

    def files_of(self, trial: str) -> list[str]:
        """A plot's values may come from several files, such as one export for each day."""
        rows = self.trials[trial]
        origins = [self._records.origin[rows], *(cells.origin[rows] for cells in self._records.cells.values())]
        numbers = np.unique(np.concatenate(origins) // LINES)
        return list(dict.fromkeys(self._sheet_files[number] for number in numbers.tolist()))

    @property
    def genotypes(self) -> tuple[str, ...]:
        """Of all trials."""
        labels = self._records.labels.get("@genotype")
        return labels.take(np.arange(len(self._records))).levels if labels else ()

    def values(self, trial: str, column: str) -> tuple[str, ...]:
        """What a column that the spec names, such as one in `across.by`, holds in a trial."""
        return self._records.labels[column].take(self.trials[trial]).levels

    def _rows(self, trial: str, trait: str) -> Ints:
        rows, at_that_time = self.trials[trial], self._occasions[trait].records
        return rows if at_that_time is None else rows[at_that_time[rows]]

    def plots(self, trial: str, trait: str, model: Model) -> Plots:
        occasion = self._occasions[trait]
        lines = TrialLines(trial, self._rows(trial, trait), self._records, self.files, self._dated)
        plots = lines.plots(trait, occasion.column, model, repairs_positions=self.spec.positions == "repair")
        if len(plots) > limits.TRIAL_PLOTS:
            fault = f"{len(plots):,} plots are past the limit of {limits.TRIAL_PLOTS:,} for a trial. Name columns.trial"
            return replace(plots, fault=fault)
        if note := occasion.notes.get(trial):
            return replace(plots, notes=[*plots.notes, note])
        return plots


def _rows_of_levels(labels: Labels) -> dict[str, Ints]:
    present = labels.take(np.arange(len(labels.codes)))
    rows = np.split(np.argsort(present.codes, kind="stable"), present.counts().cumsum()[:-1])
    return dict(zip(present.levels, rows, strict=True))
