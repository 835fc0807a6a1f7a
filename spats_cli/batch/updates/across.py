"""Brings DIR/across up to date. Each of its tables stacks all groups and traits."""

from collections.abc import Collection
from dataclasses import replace
from pathlib import PurePosixPath

from spats_cli.batch.updates.ledger import Ledger, with_whole_images
from spats_cli.common.across_tables import ACROSS_TABLES, WITH_KINSHIP
from spats_cli.store import csvtext
from spats_cli.store.manifest import Entry
from spats_cli.store.names import file_names
from spats_cli.store.staging import Staging
from spats_cli.store.stored import Stored

Key = tuple[str, str]  # group and trait
FIGURES = "across/figures"


def _ledger(previous: Stored, force: bool) -> Ledger[Key]:
    whole = previous.manifest.outputs.keys() - previous.damaged
    entries = {
        (group, trait): with_whole_images(entry, whole.__contains__)
        for group, traits in previous.manifest.series.items()
        for trait, entry in traits.items()
    }
    if not previous.damaged.isdisjoint(previous.files(ACROSS_TABLES)):
        return Ledger(entries, {}, force)
    summaries = {key: rows[0] for key, rows in previous.by_series("across/summary").items()}
    # Why a trial is left out is told in full only here, and may cite lines.
    for key, trials in previous.by_series("across/trials").items():
        summaries[key]["message"] += "".join(f"; {trial['message']}" for trial in trials)
    return Ledger(entries, summaries, force)


def _figure_stems(keys: Collection[Key]) -> dict[Key, str]:
    """Each named group has a folder."""
    groups, traits = file_names({group for group, _ in keys}), file_names({trait for _, trait in keys})
    return {(group, trait): str(PurePosixPath(FIGURES, groups[group], traits[trait])) for group, trait in keys}


class AcrossUpdate:
    def __init__(self, staging: Staging, force: bool, escape: bool) -> None:
        self.staging, self.previous, self.escape = staging, staging.previous, escape
        self.ledger = _ledger(self.previous, force)

    def write(self) -> dict[str, dict[str, Entry]]:
        """Returns the entries by group and trait."""
        self._write_images()
        if self.ledger.is_unchanged and self.previous.has_form(ACROSS_TABLES, None, self.escape):
            for file in self.previous.files(ACROSS_TABLES):
                self.staging.keep(file)
        elif self.ledger.entries:
            for table in ACROSS_TABLES:
                self._write_table(table)
        series: dict[str, dict[str, Entry]] = {}
        for (group, trait), entry in self.ledger.entries.items():
            series.setdefault(group, {})[trait] = entry
        return series

    def _write_images(self) -> None:
        entries, stems = self.ledger.entries, _figure_stems(self.ledger.entries)
        for key in self.ledger.kept:
            for file in entries[key].images.values():
                self.staging.keep(file)
        for key, outcome in self.ledger.outcomes.items():
            images = {kind: f"{stems[key]}_{kind}.png" for kind in outcome.images}
            entries[key] = replace(entries[key], images=images)
            for kind, file in images.items():
                self.staging.write(file, [outcome.images[kind]])

    def _write_table(self, table: str) -> None:
        ledger = self.ledger
        kept = self.previous.by_series(table) if ledger.kept else {}
        chunks = [
            ledger.outcomes[key].tables.get(table, "")
            if key in ledger.outcomes
            else csvtext.render_records(table, (ledger.marked(key, row) for row in kept.get(key, [])), self.escape)
            for key in ledger.entries
        ]
        if any(chunks) or table not in WITH_KINSHIP:
            self.staging.write(f"{table}.csv", [csvtext.header(table), *chunks])
