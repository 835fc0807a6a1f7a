"""What a breeder should know before trusting one trait of one trial, in plain words."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum

from spats_cli.common.tables import FAILED, HERITABILITY_NOTE, NOT_SCORED, SKIPPED
from spats_cli.common.text import counted, shortened

LOW_HERITABILITY = 0.3
HIGH_CV = 30.0
STALE = "the data, the spec or spats changed after this was fitted: run it again"


class Level(IntEnum):
    FINE = 0
    NOTE = 1
    WARNING = 2
    FAILURE = 3


@dataclass(frozen=True)
class Concern:
    level: Level
    label: str
    text: str


def problem(summary: Mapping[str, str]) -> str:
    """The summary's message without the parts that are only remarks."""
    parts = summary["message"].split("; ")
    return "; ".join(part for part in parts if part != NOT_SCORED and not part.startswith(HERITABILITY_NOTE))


def _gist(message: str) -> str:
    """The first problem, without its place in the file or its consequences."""
    return shortened(re.split(r", so |; |\. ", re.sub(r"^[^;]*?, lines? \d[^:]*: ", "", message))[0], 70)


def concerns(summary: Mapping[str, str]) -> list[Concern]:
    """The gravest first."""
    found, message = [], problem(summary)
    if summary["status"] == FAILED:
        found.append(Concern(Level.FAILURE, _gist(message), f"Failed: {message}."))
    elif message:
        text = f"Skipped: {message}." if summary["status"] == SKIPPED else f"{message[0].upper()}{message[1:]}."
        found.append(Concern(Level.NOTE, _gist(message), text))
    if summary["stale"] == "true":
        found.append(Concern(Level.FAILURE, "out of date", f"Out of date: {STALE}."))
    if float(summary["heritability"] or 1) < LOW_HERITABILITY:
        text = "Heritability is low: most differences between genotypes here are noise."
        found.append(Concern(Level.WARNING, "low heritability", text))
    if float(summary["cv_percent"] or 0) > HIGH_CV:
        found.append(Concern(Level.WARNING, "high CV", "The CV is high: plots vary a lot for this trait's mean."))
    # With no pattern, Moran's I has a standard deviation of about 1/√(2n).
    if summary["moran_i"] and float(summary["moran_i"]) > max(0.1, 3 / (2 * float(summary["n"])) ** 0.5):
        text = "Neighbouring residuals are still alike: 'spats compare' may find a better spatial model."
        found.append(Concern(Level.WARNING, "field pattern remains", text))
    if count := int(summary["n_outliers"] or 0) - int(summary["n_removed"] or 0):
        text = f"Recheck {counted(count, 'plot')} whose value is far from what the model expects."
        found.append(Concern(Level.NOTE, f"{counted(count, 'plot')} to recheck", text))
    return sorted(found, key=lambda concern: -concern.level)


def gravity(found: list[Concern]) -> Level:
    return found[0].level if found else Level.FINE
