"""What a breeder should know before trusting one trait, in one trial or over a series, in plain words."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from enum import IntEnum

from spats_cli.common.across_tables import ONLY_KINSHIP
from spats_cli.common.tables import FAILED, HERITABILITY_NOTE, OK, REMARKS, SKIPPED
from spats_cli.common.text import counted, shortened

LOW_HERITABILITY = 0.3
LOW_ACCURACY = 0.3  # in cross-validation
HIGH_CV = 30.0
FLAT = 0.01  # of the residual variance: a genetic variance under this is as good as none
NO_VARIANCE = "the genetic variance is zero"
STALE = "the data, the spec or spats changed after this was fitted: run it again"
_REMARKS = (*REMARKS, ONLY_KINSHIP, "the kinship file lacks")
_OPENINGS = {"the", "there", "no", "a", "an", "every", "left", "selected", "removed", "genotype", "records"}
_PLACE_IN_BRACKETS = re.compile(r" \((?:[^()]|\([^()]*\))*lines? \d(?:[^()]|\([^()]*\))*\)")  # of "plots (1).csv" too
_LEADING_PLACE = re.compile(r"^[^;]*?, lines? \d[^:]*: ")

Summary = Mapping[str, str]


class Level(IntEnum):
    FINE = 0
    NOTE = 1
    WARNING = 2
    FAILURE = 3


@dataclass(frozen=True)
class Concern:
    level: Level
    label: str  # in a few words, for the overview
    text: str


def sentence(text: str) -> str:
    """Only our own opening words get a capital, since a message may start with a user's name."""
    is_ours = text.partition(" ")[0] in _OPENINGS
    return (text[0].upper() + text[1:] if is_ours else text).removesuffix(".") + "."


def is_flat(genetic_variance: float, residual_variance: float) -> bool:
    """A trial's correlations are then ratios of nothing to nothing, and often near 1."""
    return bool(genetic_variance < FLAT * residual_variance)


def _is_remark(part: str, summary: Summary) -> bool:
    # Counts always have some genotypes that are all zero. They lack a BLUE, but their BLUPs rank them.
    lacks_blues = part.startswith("genotype ") and "so the fixed fit leaves out" in part
    return part.startswith(_REMARKS) or (lacks_blues and summary.get("ranked_by") == "blup")


def problem_parts(summary: Summary) -> list[str]:
    """The parts of the message that are more than remarks. Why there is no result is one part."""
    parts = [part for part in summary["message"].split("; ") if part and not _is_remark(part, summary)]
    return parts if summary["status"] == OK or not parts else ["; ".join(parts)]


def _remark_parts(summary: Summary) -> list[str]:
    """The scale of the heritability is told with that of the other results."""
    parts = summary["message"].split("; ")
    return [part for part in parts if _is_remark(part, summary) and not part.startswith(HERITABILITY_NOTE)]


def _gist(message: str) -> str:
    """Without its place in the file, its list of genotypes, or its consequences."""
    placeless = _LEADING_PLACE.sub("", _PLACE_IN_BRACKETS.sub("", message))
    nameless = re.sub(r"^genotype .*: every plot is", "genotypes with every plot", placeless)
    return shortened(re.split(r", so |, which |; |\. |: ", nameless)[0], 70)


def _from_message(summary: Summary) -> Iterator[Concern]:
    for part in problem_parts(summary):
        if summary["status"] == FAILED:
            yield Concern(Level.FAILURE, _gist(part), sentence(f"Failed: {part}"))
        else:
            text = f"Skipped: {part}" if summary["status"] == SKIPPED else part
            yield Concern(Level.WARNING, _gist(part), sentence(text))
    for part in _remark_parts(summary):
        yield Concern(Level.NOTE, _gist(part), sentence(part))
    if summary["stale"] == "true":
        yield Concern(Level.FAILURE, "out of date", f"Out of date: {STALE}.")
    if float(summary["heritability"] or 1) < LOW_HERITABILITY and NO_VARIANCE not in summary["message"]:
        text = "Heritability is low: most differences between genotypes here are noise."
        yield Concern(Level.WARNING, "low heritability", text)


def _from_plots(summary: Summary) -> Iterator[Concern]:
    if float(summary["cv_percent"] or 0) > HIGH_CV:
        yield Concern(Level.WARNING, "high CV", "The CV is high: plots vary a lot for this trait's mean.")
    # With no pattern, Moran's I has a standard deviation of about 1/√(2n).
    if summary["moran_i"] and float(summary["moran_i"]) > max(0.1, 3 / (2 * float(summary["n"])) ** 0.5):
        text = "Neighbouring residuals are still alike: 'spats compare' may find a better spatial model."
        yield Concern(Level.WARNING, "field pattern remains", text)
    if transform := summary["suggested_transform"]:
        text = f"The spread of the residuals grows with the mean: try 'transform: {transform}' in this trait's model."
        yield Concern(Level.NOTE, f"try a {transform} transform", text)
    if count := int(summary["n_outliers"] or 0) - int(summary["n_removed"] or 0):
        text = f"Recheck {counted(count, 'plot')} whose value is far from what the model expects."
        yield Concern(Level.NOTE, f"{counted(count, 'plot')} to recheck", text)


def _gravest_first(found: list[Concern]) -> list[Concern]:
    return sorted(found, key=lambda concern: -concern.level)


def concerns(summary: Summary) -> list[Concern]:
    """Of one trial."""
    return _gravest_first([*_from_message(summary), *_from_plots(summary)])


def series_concerns(summary: Summary) -> list[Concern]:
    found = list(_from_message(summary))
    if float(summary["accuracy"] or 1) < LOW_ACCURACY:
        text = "Relatives predict hidden genotypes poorly, so do not trust the values of untested lines."
        found.append(Concern(Level.WARNING, "low accuracy", text))
    return _gravest_first(found)


def gravity(found: list[Concern]) -> Level:
    return found[0].level if found else Level.FINE
