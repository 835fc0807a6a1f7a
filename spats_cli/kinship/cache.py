"""Keeps the last reading between runs. It only saves time, so a cache that fails is passed over."""

import json
import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from spats_cli.common.relationship import Relationship

FILE = "kinship.npz"
_UNFINISHED = "kinship-*.part"


@dataclass(frozen=True)
class Reading:
    relationship: Relationship
    warnings: tuple[str, ...]
    facts: tuple[str, ...]  # lines for `check` to print


def load(folder: Path, key: str) -> Reading | None:
    """The archive's checksums reveal damage, which NumPy and zipfile report in too many ways to list."""
    with suppress(Exception), (folder / FILE).open("rb") as stream, np.load(stream, allow_pickle=False) as stored:
        about = json.loads(stored["about"].tobytes())
        if about["key"] == key:
            names, parents = tuple(about["names"]), tuple(about["parents"])
            relationship = Relationship(names, stored["columns"], stored["diagonal"], about["digest"], parents)
            return Reading(relationship, tuple(about["warnings"]), tuple(about["facts"]))
    return None


def save(folder: Path, key: str, reading: Reading) -> None:
    """Under another name first, so that no run meets half a file."""
    relationship = reading.relationship
    about = {
        "key": key,
        "digest": relationship.digest,
        "names": relationship.names,
        "parents": relationship.parents,
        "warnings": reading.warnings,
        "facts": reading.facts,
    }
    encoded = np.frombuffer(json.dumps(about).encode(), dtype=np.uint8)
    unfinished = folder / _UNFINISHED.replace("*", str(os.getpid()))
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        for abandoned in folder.glob(_UNFINISHED):
            abandoned.unlink()
        try:
            with unfinished.open("xb") as stream:
                np.savez(stream, about=encoded, columns=relationship.columns, diagonal=relationship.diagonal)
            unfinished.replace(folder / FILE)
        finally:
            unfinished.unlink(missing_ok=True)
