"""What the spec asks of each trait: its weight, its direction and its culling levels."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from spats_cli.common.text import suggestion
from spats_cli.spec.reader import SpecFile
from spats_cli.spec.selection import Levels, Selection

DEFAULT_PERCENT = 10  # of the candidates are selected, where the spec has neither `top` nor `cull`
_YIELD = re.compile(r"yield|yld|^gy$|rendimiento|rendement|ertrag", re.I)
_NUMBER = re.compile(r"\d[\d.:\- ]*")

Scored = Mapping[str, Collection[str]]  # the traits that were scored in a group, each with its trials in a series


@dataclass(frozen=True)
class Criterion:
    trait: str
    weight: float  # never negative, and 0 outside the index
    favours: str  # higher or lower
    min: float | None = None
    max: float | None = None

    @property
    def signed_weight(self) -> float:
        return -self.weight if self.favours == "lower" else self.weight

    @property
    def culls(self) -> bool:
        return self.min is not None or self.max is not None

    @property
    def counts(self) -> bool:
        """Whether the trait has a say in the selection."""
        return bool(self.weight) or self.culls

    def fault(self, value: float) -> str:
        """Why a genotype with this value is culled, if it is. One exactly at a level is kept."""
        if self.min is not None and value < self.min:
            return f"{self.trait} under {self.min:g}"
        if self.max is not None and value > self.max:
            return f"{self.trait} over {self.max:g}"
        return ""


def stem(trait: str) -> str:
    """ndvi, for ndvi@2025-06-02."""
    return trait.rpartition("@")[0] or trait


def named(name: str, traits: Sequence[str]) -> list[str]:
    """The trait of this name, or else all its times."""
    return [name] if name in traits else [trait for trait in traits if stem(trait) == name]


def check_names(source: SpecFile, traits: Sequence[str]) -> None:
    """Refuses a trait in `selection` that the run does not have."""
    selection = source.spec.selection or Selection()
    known = dict.fromkeys([*map(stem, traits), *traits])
    for key, names in (("index", selection.index), ("cull", selection.cull)):
        for name in names:
            if not named(name, traits):
                problem = f"'{name}' is not among the traits. {suggestion(name, known)}"
                raise source.error(("selection", key, name), problem)


def default_trait(traits: Sequence[str]) -> str:
    """Yield, or else the first trait, without its time.

    Equal weights on all traits would favour tall, late and wet, wherever nobody has set `better`.
    """
    return stem(next((trait for trait in traits if _YIELD.search(stem(trait))), traits[0]))


def _last_times(times: Sequence[str], scored: Scored) -> list[str]:
    """Each trial's last, since sites are seldom scored on the same day."""
    times = [time for time in times if time in scored] or times
    if len({_NUMBER.sub("", time) for time in times}) > 1:
        return list(times)  # the names of stages do not tell which is the last
    last = {trial: time for time in times for trial in scored.get(time, ())}
    return [time for time in times if time in last.values()] or [times[-1]]


def _shares(times: Sequence[str], weight: float, scored: Scored) -> dict[str, float]:
    """By their numbers of trials, so that a site does not count for more by having a date to itself."""
    counts = {time: max(len(scored[time]), 1) for time in times if time in scored} or dict.fromkeys(times, 1)
    return {time: weight * count / sum(counts.values()) for time, count in counts.items()}


def _weights(index: Mapping[str, float], traits: Sequence[str], scored: Scored) -> dict[str, float]:
    """The times of a trait share its weight, but one that is named itself has its own."""
    if not index:
        return _shares(_last_times(named(default_trait(traits), traits), scored), 1.0, scored)
    weights: dict[str, float] = {}
    for name, weight in index.items():
        sharing = [trait for trait in named(name, traits) if trait == name or trait not in index]
        weights |= _shares(sharing, weight, scored)
    return weights


def _levels(cull: Mapping[str, Levels], trait: str) -> tuple[float | None, float | None]:
    levels = cull.get(trait) or cull.get(stem(trait))
    return (levels.min, levels.max) if levels else (None, None)


def criteria(selection: Selection, better: Mapping[str, str], scored: Scored) -> list[Criterion]:
    """One for each trait of `better`.

    A negative weight and `better: lower` each ask for low values. Together they still do: two people who both
    want short plants must not get tall ones.
    """
    weights, found = _weights(selection.index, list(better), scored), []
    for trait in better:
        weight = weights.get(trait, 0.0)
        favours = "lower" if weight < 0 or better[trait] == "lower" else "higher"
        found.append(Criterion(trait, abs(weight), favours, *_levels(selection.cull, trait)))
    return found
