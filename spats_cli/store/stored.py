"""Reading a results folder."""

import csv
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from spats_cli.common.errors import InputError
from spats_cli.common.files import decode
from spats_cli.common.tables import COLUMNS
from spats_cli.store import csvtext
from spats_cli.store.checksums import file_matches
from spats_cli.store.csvtext import Record
from spats_cli.store.disk import located
from spats_cli.store.manifest import NAME, Manifest, read_manifest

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
        waiting = located(self.folder / STAGING, file)
        return waiting if self.staged and waiting.is_file() else located(self.folder, file)

    @cached_property
    def damaged(self) -> set[str]:
        """Files that are missing, or were changed after they were written."""
        return {file for file, known in self.manifest.outputs.items() if not file_matches(self.path(file), known)}

    @property
    def damaged_tables(self) -> list[str]:
        return sorted(file for file in self.damaged if file.endswith(".csv"))

    def text(self, file: str) -> str:
        """With the line ends that spats wrote, whatever git made of them."""
        try:
            text = decode(self.path(file).read_bytes(), str(self.folder / file))[0]
        except OSError as error:
            raise InputError(f"{self.folder / file}: {error.strerror}. Restore it, or repeat 'spats run'.") from None
        has_crlf_header = text[: text.find("\n") + 1].endswith("\r\n")
        return text.replace("\r\n", "\n") if has_crlf_header else text

    def file(self, table: str, trial: str | None = None) -> str:
        """Of one trial's table, or else of a stacked table or one across trials."""
        return f"{table}.csv" if trial is None else self.manifest.trials[trial].path(f"{table}.csv")

    def files(self, tables: Iterable[str], trial: str | None = None) -> list[str]:
        """Of those tables that the folder has."""
        return [file for table in tables if (file := self.file(table, trial)) in self.manifest.outputs]

    def has_form(self, tables: Iterable[str], trial: str | None, escape: bool) -> bool:
        """Whether these tables have the columns and the escaping that they would be written with."""
        present = (table for table in tables if self.files([table], trial))
        same_columns = (tuple(self.columns(self.file(table, trial))) == COLUMNS[table] for table in present)
        return escape == self.manifest.escapes_formulas and all(same_columns)

    def columns(self, file: str) -> list[str]:
        """As the file has them. An earlier release wrote fewer."""
        return self.text(file).partition("\n")[0].split(",")

    def records(self, table: str, trial: str | None = None) -> list[Record]:
        """Empty if the folder has no such table."""
        if (file := self.file(table, trial)) not in self.manifest.outputs:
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

    def by_series(self, table: str) -> dict[tuple[str, str], list[Record]]:
        """A table across trials, by group and trait."""
        groups = defaultdict(list)
        for record in self.records(table):
            groups[record["group"], record["trait"]].append(record)
        return groups
