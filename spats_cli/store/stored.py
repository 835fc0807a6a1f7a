"""Reading a results folder."""

import csv
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from spats_cli.common.errors import InputError
from spats_cli.common.files import decode
from spats_cli.store import csvtext
from spats_cli.store.csvtext import Record
from spats_cli.store.manifest import NAME, Manifest, file_checksum, read_manifest

STAGING = ".spats-staging"
JOURNAL = "journal.json"


@dataclass(frozen=True)
class Stored:
    """With `staged`, files that wait to be moved into place are read where they wait."""

    folder: Path
    manifest: Manifest
    staged: bool = False

    @classmethod
    def open(cls, folder: Path) -> "Stored":
        """A run that was killed while it moved its files has its results read whole, and nothing is written."""
        staged = (folder / STAGING / JOURNAL).is_file()
        manifest = read_manifest(cls(folder, Manifest(), staged).path(NAME))
        if not manifest:
            raise InputError(f"{folder} has no readable {NAME}. Give the folder that 'spats run --out' wrote.")
        return cls(folder, manifest, staged)

    def path(self, file: str) -> Path:
        waiting = self.folder / STAGING / file
        return waiting if self.staged and waiting.is_file() else self.folder / file

    @cached_property
    def damaged(self) -> set[str]:
        """Files that are missing, or were changed after they were written."""
        return {file for file, known in self.manifest.outputs.items() if file_checksum(self.path(file)) != known}

    @property
    def damaged_tables(self) -> list[str]:
        return sorted(file for file in self.damaged if file.endswith(".csv"))

    def text(self, file: str) -> str:
        try:
            return decode(self.path(file).read_bytes(), str(self.folder / file))[0]
        except OSError as error:
            raise InputError(f"{self.folder / file}: {error.strerror}. Restore it, or repeat 'spats run'.") from None

    def records(self, table: str, trial: str | None = None) -> list[Record]:
        """One trial's table, or a stacked one."""
        file = f"{table}.csv" if trial is None else self.manifest.trials[trial].path(f"{table}.csv")
        if file not in self.manifest.outputs:
            return []
        try:
            return csvtext.parse(table, self.text(file), self.manifest.escapes_formulas)
        except csv.Error as error:
            raise InputError(f"{self.folder / file} is damaged: {error}. Repeat 'spats run'.") from None

    def by_trait(self, table: str, trial: str) -> dict[str, list[Record]]:
        groups = defaultdict(list)
        for record in self.records(table, trial):
            groups[record["trait"]].append(record)
        return groups
