"""Brings one trial's folder up to date, by merging new results with those that are kept."""

from dataclasses import replace

from spats_cli.batch.tasks import Task
from spats_cli.batch.updates.ledger import Ledger, with_whole_images
from spats_cli.common.plots import Plots
from spats_cli.common.tables import ON_REQUEST, TRIAL_TABLES
from spats_cli.store import csvtext
from spats_cli.store.csvtext import Record
from spats_cli.store.manifest import Trial
from spats_cli.store.names import file_names
from spats_cli.store.staging import Staging
from spats_cli.store.stored import Stored


def _ledger(previous: Stored, name: str, force: bool) -> Ledger[str]:
    if not (old := previous.manifest.trials.get(name)):
        return Ledger({}, {}, force)
    entries = {
        trait: with_whole_images(entry, lambda file: old.path(file) not in previous.damaged)
        for trait, entry in old.traits.items()
    }
    is_whole = previous.damaged.isdisjoint(previous.files(TRIAL_TABLES, name))
    summaries = previous.records("summary", name) if is_whole else []
    return Ledger(entries, {row["trait"]: row for row in summaries}, force)


class TrialUpdate:
    """`trial` starts as the stored run recorded it."""

    def __init__(self, name: str, folder: str, staging: Staging, force: bool, escape: bool) -> None:
        self.name, self.staging, self.previous, self.escape = name, staging, staging.previous, escape
        self.trial = self.previous.manifest.trials.get(name, Trial(folder, {}))
        self.ledger = _ledger(self.previous, name, force)
        self.moved: dict[str, Plots] = {}

    def needs_fit(self, task: Task, wanted: bool) -> bool:
        plots = task.plots
        needs_fit = self.ledger.needs_fit(plots.trait, task.entry(), wanted)
        if plots.trait in self.ledger.moved:
            self.moved[plots.trait] = plots
        return needs_fit

    def record_source(self, n_records: int, files: dict[str, str]) -> None:
        self.trial = replace(self.trial, n_records=n_records, files=files)

    def write(self) -> Trial:
        self._write_images()
        if self._is_unchanged():
            for file in self.previous.files(TRIAL_TABLES, self.name):
                self.staging.keep(file)
        elif self.ledger.entries:
            for table in TRIAL_TABLES:
                self._write_table(table)
        return replace(self.trial, traits=self.ledger.entries)

    def _write_images(self) -> None:
        entries, stems = self.ledger.entries, file_names(self.ledger.entries)
        for trait in self.ledger.kept:
            for file in entries[trait].images.values():
                self.staging.keep(self.trial.path(file))
        for trait, outcome in self.ledger.outcomes.items():
            images = {kind: f"{stems[trait]}_{kind}.png" for kind in outcome.images}
            entries[trait] = replace(entries[trait], images=images)
            for kind, file in images.items():
                self.staging.write(self.trial.path(file), [outcome.images[kind]])

    def _is_unchanged(self) -> bool:
        if not self.ledger.entries or not self.ledger.is_unchanged or self.moved:
            return False
        return self.previous.has_form(TRIAL_TABLES, self.name, self.escape)

    def _write_table(self, table: str) -> None:
        ledger = self.ledger
        kept = self.previous.by_trait(table, self.name) if ledger.kept else {}
        chunks = [
            ledger.outcomes[trait].tables.get(table, "")
            if trait in ledger.outcomes
            else csvtext.render_records(table, map(self._updated, kept.get(trait, [])), self.escape)
            for trait in ledger.entries
        ]
        if any(chunks) or table not in ON_REQUEST:
            self.staging.write(self.trial.path(f"{table}.csv"), [csvtext.header(table), *chunks])

    def _updated(self, record: Record) -> Record:
        record = self.ledger.marked(record["trait"], record)
        if "record" in record and (plots := self.moved.get(record["trait"])):
            plot = int(record["record"]) - 1
            record["line"], record["file"] = str(plots.line[plot]), plots.file.levels[plots.file.codes[plot]]
        return record
