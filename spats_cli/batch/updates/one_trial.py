"""Brings one trial's folder up to date: decides what to refit, then merges new results with those that are kept."""

import re
from dataclasses import replace

from spats_cli.batch.request import FIGURE_LEVELS, Request
from spats_cli.batch.tasks import Outcome, Task
from spats_cli.common.plots import Plots
from spats_cli.common.tables import ON_REQUEST, TRIAL_TABLES
from spats_cli.store import csvtext
from spats_cli.store.csvtext import Record
from spats_cli.store.manifest import Entry, Trial
from spats_cli.store.names import file_names
from spats_cli.store.staging import Staging

_CITES_LINES = re.compile(r"\blines? \d")


class TrialUpdate:
    """`entries` holds the traits that the folder will have, and `pending` those still being fitted."""

    def __init__(self, name: str, folder: str, staging: Staging, request: Request, escape: bool) -> None:
        self.name, self.staging, self.request, self.escape = name, staging, request, escape
        self.previous = previous = staging.previous
        self.old = previous.manifest.trials.get(name, Trial(folder, {}))
        files = [self.old.path(f"{table}.csv") for table in TRIAL_TABLES]
        self.old_tables = [file for file in files if file in previous.manifest.outputs]
        is_whole = self.old.traits and not previous.damaged.intersection(self.old_tables)
        self.summaries = {row["trait"]: row for row in previous.records("summary", name)} if is_whole else {}
        self.entries: dict[str, Entry] = {}
        self.pending: set[str] = set()
        self.stale: set[str] = set()
        self.moved: dict[str, Plots] = {}
        self.outcomes: dict[str, Outcome] = {}

    def needs_fit(self, task: Task, wanted: bool) -> bool:
        """Results that were not asked for stay, marked stale if they are. Damaged ones are always made again."""
        trait, new = task.plots.trait, Entry(task.fingerprint(), task.lines(), task.settings.output.figures)
        old = self.old.traits.get(trait)
        if old and trait in self.summaries:
            cites_old_lines = old.lines != new.lines and _CITES_LINES.search(self.summaries[trait]["message"])
            is_current = old.fingerprint == new.fingerprint and not cites_old_lines
            if not wanted or (is_current and self._suffices(old, new.figures)):
                self.carry(trait, stale=not is_current)
                if is_current and old.lines != new.lines:
                    self.entries[trait], self.moved[trait] = replace(self.entries[trait], lines=new.lines), task.plots
                return False
        if wanted or old:
            self.entries[trait] = new
            self.pending.add(trait)
        return trait in self.pending

    def _suffices(self, old: Entry, figures: str) -> bool:
        drawn = FIGURE_LEVELS.index(self._with_whole_images(old).figures)
        return not old.retry and not self.request.force and drawn >= FIGURE_LEVELS.index(figures)

    def _with_whole_images(self, entry: Entry) -> Entry:
        whole = {kind: file for kind, file in entry.images.items() if self.old.path(file) not in self.previous.damaged}
        return entry if whole == entry.images else replace(entry, images=whole, figures="none")

    def carry(self, trait: str, stale: bool) -> None:
        self.entries[trait] = self._with_whole_images(self.old.traits[trait])
        if stale:
            self.stale.add(trait)

    def carry_the_rest(self) -> None:
        """Keeps the results that the spec no longer asks for, as a run on some trials or traits must."""
        for trait in self.summaries:
            if trait not in self.entries and trait in self.old.traits:
                self.carry(trait, stale=True)

    def add(self, trait: str, outcome: Outcome) -> None:
        self.pending.remove(trait)
        self.outcomes[trait] = outcome

    def write(self) -> Trial:
        stems = file_names(self.entries)
        for trait, entry in self.entries.items():
            if outcome := self.outcomes.get(trait):
                images = {kind: f"{stems[trait]}_{kind}.png" for kind in outcome.images}
                self.entries[trait] = replace(entry, images=images, retry=bool(outcome.trouble))
                for kind, file in images.items():
                    self.staging.write(self.old.path(file), [outcome.images[kind]])
            else:
                for file in entry.images.values():
                    self.staging.keep(self.old.path(file))
        if self._is_unchanged():
            for file in self.old_tables:
                self.staging.keep(file)
        else:
            for table in TRIAL_TABLES if self.entries else ():
                self._write_table(table)
        return Trial(self.old.folder, self.entries)

    def _is_unchanged(self) -> bool:
        was_stale = {trait for trait, row in self.summaries.items() if row["stale"] == "true"}
        same_form = self.escape == self.previous.manifest.escapes_formulas and self.stale == was_stale
        same_traits = list(self.entries) == list(self.old.traits)
        first_lines = (self.previous.text(file).partition("\n")[0] + "\n" for file in self.old_tables)
        headers = {csvtext.header(table) for table in TRIAL_TABLES}
        return same_form and same_traits and not self.outcomes and not self.moved and headers.issuperset(first_lines)

    def _write_table(self, table: str) -> None:
        kept = self.previous.by_trait(table, self.name) if len(self.outcomes) < len(self.entries) else {}
        chunks = [
            self.outcomes[trait].tables.get(table, "")
            if trait in self.outcomes
            else csvtext.render_records(table, (self._updated(row) for row in kept.get(trait, [])), self.escape)
            for trait in self.entries
        ]
        if any(chunks) or table not in ON_REQUEST:
            self.staging.write(self.old.path(f"{table}.csv"), [csvtext.header(table), *chunks])

    def _updated(self, row: Record) -> Record:
        row["stale"] = "true" if row["trait"] in self.stale else "false"
        if "record" in row and (plots := self.moved.get(row["trait"])):
            plot = int(row["record"]) - 1
            row["line"], row["file"] = str(plots.line[plot]), plots.file.levels[plots.file.codes[plot]]
        return row
