"""manifest.json: what a results folder holds, and what it was made from."""

import hashlib
import json
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path, PurePosixPath
from typing import Any, TypeVar

from spats_cli.common.errors import InputError

NAME = "manifest.json"
FORMAT_VERSION = 1
Kind = TypeVar("Kind", "Entry", "Manifest")


@dataclass(frozen=True)
class Entry:
    """One trait of one trial. It is current while its `fingerprint` is."""

    fingerprint: str  # of the data, the settings and the program
    lines: str  # of where the plots stand in the input, which can change without a refit
    figures: str  # none, map or all
    images: dict[str, str] = field(default_factory=dict)  # kind of figure → file name
    retry: bool = False  # the failure may not happen again


@dataclass(frozen=True)
class Trial:
    folder: str
    traits: dict[str, Entry]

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
    trials: dict[str, Trial] = field(default_factory=dict)
    outputs: dict[str, str] = field(default_factory=dict)  # file → SHA-256

    @property
    def escapes_formulas(self) -> bool:
        return bool(self.spec.get("output", {}).get("escape_formulas", True))

    def text(self) -> str:
        return json.dumps(asdict(self), indent=1, ensure_ascii=False) + "\n"


def checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def file_checksum(path: Path) -> str | None:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return None


def is_inside(path: str) -> bool:
    """Whether a stored path stays in the folder. Paths from a manifest are read, replaced and deleted."""
    parts = PurePosixPath(path).parts
    return bool(parts) and not path.startswith("/") and ".." not in parts and not set(path) & set("\\:\0")


def _made(kind: type[Kind], keys: dict[str, Any]) -> Kind:
    return kind(**{each.name: keys[each.name] for each in fields(kind) if each.name in keys})


def read_manifest(path: Path) -> Manifest | None:
    """None if there is none, or if it is damaged or some other program's."""
    try:
        keys = json.loads(path.read_bytes())
        if keys["versions"]["spats"] and keys["format_version"] > FORMAT_VERSION:
            raise InputError(f"{path} is from spats {keys['versions']['spats']}. Upgrade spats, or use another folder.")
        trials = {
            name: Trial(trial["folder"], {trait: _made(Entry, entry) for trait, entry in trial["traits"].items()})
            for name, trial in keys["trials"].items()
        }
        manifest = _made(Manifest, keys | {"trials": trials})
        paths = [*manifest.outputs, *(trial.path("summary.csv") for trial in trials.values())]
        return manifest if all(map(is_inside, paths)) else None
    except (OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError):
        return None
