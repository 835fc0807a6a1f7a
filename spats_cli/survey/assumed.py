"""A run on a data file alone: the spec that `spats init` would write, and its choices in words."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from spats_cli.common.text import listing
from spats_cli.spec.reader import SpecFile, validate
from spats_cli.survey.proposal import proposal
from spats_cli.survey.roles import survey


@dataclass(frozen=True)
class Assumed:
    source: SpecFile
    choices: list[str]
    warnings: list[str]


def assume(path: Path) -> Assumed:
    found = survey(path, None, {}, "")
    spec = proposal(found)
    choices = [
        f"{'.'.join(key)}: {_in_words(spec.keys, key)} ({reason})"
        for key, reason in spec.reasons.items()
        if key[0] not in ("traits", "positions")
    ]
    choices.append(f"traits: {listing(spec.keys['traits'], 20)}")
    if found.passed_over:
        choices.append(f"not to be traits: {listing(found.passed_over, 20)}")
    return Assumed(validate({"data": path.name, **spec.keys}, path), choices, spec.warnings)


def _in_words(keys: Any, path: tuple[str, ...]) -> str:
    for key in path:
        keys = keys[key]
    if isinstance(keys, dict):
        return "; ".join(f"{name} {_in_words(keys, (name,))}" for name in keys)
    return listing(keys) if isinstance(keys, list) else str(keys)
