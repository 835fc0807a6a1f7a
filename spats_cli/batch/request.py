"""What a command was asked to analyse."""

import json
from dataclasses import dataclass
from pathlib import Path

from spats_cli import limits
from spats_cli.files import read_bytes
from spats_cli.store.manifest import checksum
from spats_cli.version import program

FIGURE_LEVELS = ("none", "map", "all")


@dataclass(frozen=True)
class Request:
    source: Path  # a spec, or a data file
    trials: tuple[str, ...] = ()
    traits: tuple[str, ...] = ()
    figures: str | None = None  # in place of the spec's
    force: bool = False

    @property
    def is_spec(self) -> bool:
        suffix = self.source.suffix.lower()
        return suffix not in (".csv", ".tsv", ".tab", ".txt", ".dat", ".xlsx", ".xlsm", ".xls")

    def digest(self) -> str:
        """With the data files' checksums, this decides everything about a run's results."""
        text = checksum(read_bytes(self.source, limits.SPEC_BYTES)) if self.is_spec else self.source.name
        return checksum(json.dumps([program(), text, self.trials, self.traits, self.figures]).encode())
