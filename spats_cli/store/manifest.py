"""manifest.json: what a results folder holds, and what it was made from."""

import json
from dataclasses import dataclass, field, fields
from pathlib import Path, PurePosixPath
from typing import Any, TypeVar

from spats_cli.common.errors import InputError

NAME = "manifest.json"
FORMAT_VERSION = 2
Kind = TypeVar("Kind", "Entry", "Trial", "Manifest")


@dataclass(frozen=True)
class Entry:
    """One trait of one trial, or of one series. It is current while its `fingerprint` is."""

    fingerprint: str  # of the data, the settings and the program
    lines: str  # of where the plots stand in the input, which can change without a refit
    figures: str  # none, map or all
    images: dict[str, str] = field(default_factory=dict)  # kind of figure → file name; for a series, its path
    retry: bool = False  # the failure may not happen again
    trials: list[str] = field(default_factory=list)  # of a series


@dataclass(frozen=True)
class Trial:
    folder: str
    traits: dict[str, Entry]
    n_records: int = 0  # its plots, or their plants and times where the data have those. Not in format 1
    files: dict[str, str] = field(default_factory=dict)  # those that held them → SHA-256. Not in format 1

    def path(self, file: str) -> str:
        return f"trials/{self.folder}/{file}"


@dataclass(frozen=True)
class Manifest:
    format_version: int = FORMAT_VERSION
    created: str = ""
    versions: dict[str, str] = field(default_factory=dict)
    request: str = ""  # of the spec's text and the options
    inputs: dict[str, str] = field(default_factory=dict)  # file → SHA-256
    spec: dict[str, Any] = field(default_factory=dict)
    assumptions: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)  # those that no row of a summary tells
    losses: list[str] = field(default_factory=list)  # plots that the run before had, and this one lacks
    trials: dict[str, Trial] = field(default_factory=dict)
    series: dict[str, dict[str, Entry]] = field(default_factory=dict)  # by group and trait
    outputs: dict[str, str] = field(default_factory=dict)  # file → SHA-256

    @property
    def escapes_formulas(self) -> bool:
        return bool(self.spec.get("output", {}).get("escape_formulas", True))

    @property
    def could_have_series(self) -> bool:
        """Whether the release that wrote it analysed across trials."""
        return self.format_version > 1

    @property
    def wants_retry(self) -> bool:
        by_trait = [*(trial.traits for trial in self.trials.values()), *self.series.values()]
        return any(entry.retry for entries in by_trait for entry in entries.values())

    def text(self) -> str:
        return json.dumps(self, default=vars, indent=1, ensure_ascii=False) + "\n"


def is_inside(path: str) -> bool:
    """Whether a stored path stays in the folder. Paths from a manifest are read, replaced and deleted."""
    parts = PurePosixPath(path).parts
    return bool(parts) and not path.startswith("/") and ".." not in parts and not set(path) & set("\\:\0")


def _made(kind: type[Kind], keys: dict[str, Any]) -> Kind:
    """Keys that an earlier format lacked take their defaults."""
    return kind(**{each.name: keys[each.name] for each in fields(kind) if each.name in keys})


def _entries(traits: dict[str, Any]) -> dict[str, Entry]:
    return {trait: _made(Entry, entry) for trait, entry in traits.items()}


def _manifest(keys: dict[str, Any]) -> Manifest:
    trials = {name: _made(Trial, own | {"traits": _entries(own["traits"])}) for name, own in keys["trials"].items()}
    series = {group: _entries(traits) for group, traits in keys.get("series", {}).items()}
    return _made(Manifest, keys | {"trials": trials, "series": series})


def read_manifest(path: Path) -> Manifest | None:
    """None if there is none, or if it is damaged or some other program's."""
    try:
        keys = json.loads(path.read_bytes())
        if keys["versions"]["spats"] and keys["format_version"] > FORMAT_VERSION:
            raise InputError(f"{path} is from spats {keys['versions']['spats']}. Upgrade spats, or use another folder.")
        manifest = _manifest(keys)
        paths = [*manifest.outputs, *(trial.path("summary.csv") for trial in manifest.trials.values())]
        return manifest if all(map(is_inside, paths)) else None
    except (OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError):
        return None
