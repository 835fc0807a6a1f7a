"""The choice in each group: an index, its ranks, the culling levels and the top N."""

import math
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from spats_cli.common.text import counted, listing, natural
from spats_cli.selection.criteria import Criterion, criteria
from spats_cli.selection.evidence import BLUE, Evidence, Reader, across_trials, in_each_trial
from spats_cli.spec.selection import Selection

DEFAULT_SHARE = 0.1  # of the candidates, where the spec has neither `top` nor `cull`
# Tables hold 8 digits, so later ones are noise, which would part full sibs that have the same prediction.
INDEX_DECIMALS = 6

Traits = Mapping[str, Evidence]


@dataclass(frozen=True)
class Entry:
    """One genotype in one group."""

    genotype: str
    index: float | None
    rank: int | None
    is_check: bool
    n_trials: int | None  # in a series
    n_plots: int  # this and the trials are those of the trait that has most
    culled: list[str]  # the levels that it misses
    lacks: list[str]  # the traits of the index or the levels for which it has no value

    @property
    def tested(self) -> bool:
        return self.n_plots > 0

    @property
    def is_candidate(self) -> bool:
        return self.index is not None and not self.is_check and not self.culled


@dataclass(frozen=True)
class Choice:
    group: str
    criteria: list[Criterion]
    traits: Traits
    entries: list[Entry]  # the best first
    selected: frozenset[str]
    remarks: list[str]  # defaults that were taken, and the like
    problems: list[str]  # why the choice is not what the spec asks for

    @property
    def weightiest_first(self) -> list[Criterion]:
        return sorted(self.criteria, key=lambda criterion: (-criterion.weight, not criterion.culls))


def select(spec: Mapping[str, Any], read: Reader) -> list[Choice]:
    """A choice for each group, or none if the spec, given as the manifest holds it, asks for no selection."""
    is_series = spec.get("across") is not None or spec.get("kinship") is not None
    if not is_series and spec.get("selection") is None:
        return []
    selection = Selection.model_validate(spec.get("selection") or {})
    groups = across_trials(read) if is_series else in_each_trial(read)
    better = _directions(groups)
    if not better:
        return []
    asked = criteria(selection, better)
    return [
        _choose(group, selection, asked, {trait: traits.get(trait, Evidence()) for trait in better})
        for group, traits in groups.items()
    ]


def _directions(groups: Mapping[str, Traits]) -> dict[str, str]:
    """An analysis that failed does not say which way is better."""
    better: dict[str, str] = {}
    for traits in groups.values():
        better |= {trait: better.get(trait) or evidence.better for trait, evidence in traits.items()}
    return better


def indices(asked: Sequence[Criterion], traits: Traits) -> dict[str, float]:
    """I = Σ ± weight · effect / genetic SD. A trait that a genotype lacks adds 0, as a BLUP without data does."""
    totals: dict[str, float] = {}
    for criterion in asked:
        evidence = traits[criterion.trait]
        if criterion.weight and evidence.sd:
            for genotype, effect in evidence.effects.items():
                totals[genotype] = totals.get(genotype, 0.0) + criterion.signed_weight * effect / evidence.sd
    unit = max(criterion.weight for criterion in asked) or 1.0
    return {genotype: unit * round(total / unit, INDEX_DECIMALS) for genotype, total in totals.items()}


def _ranks(index: Mapping[str, float]) -> dict[str, int]:
    """1 for the highest. Equal values share a rank."""
    descending = sorted(-value for value in index.values())
    return {genotype: bisect_left(descending, -value) + 1 for genotype, value in index.items()}


def _greatest(counts: Iterable[Mapping[str, float]]) -> dict[str, int]:
    found: dict[str, int] = {}
    for own in counts:
        found |= {genotype: max(int(count), found.get(genotype, 0)) for genotype, count in own.items()}
    return found


def _entries(asked: Sequence[Criterion], traits: Traits) -> list[Entry]:
    index = indices(asked, traits)
    ranks = _ranks(index)
    checks = set().union(*(evidence.checks for evidence in traits.values()))
    n_plots = _greatest(evidence.n_plots for evidence in traits.values())
    n_trials = _greatest(evidence.n_trials for evidence in traits.values())
    used = [(each, traits[each.trait].values) for each in asked if each.counts]
    return [
        Entry(
            genotype=name,
            index=index.get(name),
            rank=ranks.get(name),
            is_check=name in checks,
            n_trials=n_trials.get(name),
            n_plots=n_plots[name],
            culled=[fault for each, values in used if name in values and (fault := each.fault(values[name]))],
            lacks=[each.trait for each, values in used if name not in values],
        )
        for name in sorted(n_plots, key=lambda name: (ranks.get(name, math.inf), natural(name)))
    ]


def _places(selection: Selection, n_candidates: int) -> int:
    if selection.top:
        return selection.top
    return n_candidates if selection.cull else math.ceil(DEFAULT_SHARE * n_candidates)


def _choose(group: str, selection: Selection, asked: list[Criterion], traits: Traits) -> Choice:
    entries = _entries(asked, traits)
    candidates = [entry for entry in entries if entry.is_candidate]
    places = _places(selection, len(candidates))
    winners = candidates[:places]
    remarks = [*_defaults(selection, asked), *_trait_remarks(asked, traits), *_cut_remarks(candidates, places)]
    remarks += _testing_remarks(entries, winners)
    problems = list(_problems(asked, traits, entries))
    return Choice(group, asked, traits, entries, frozenset(entry.genotype for entry in winners), remarks, problems)


def _defaults(selection: Selection, asked: Sequence[Criterion]) -> Iterator[str]:
    if not selection.index:
        trait = next(criterion.trait for criterion in asked if criterion.weight)
        yield f"the spec has no selection.index, so the index is {trait} alone"
    if not selection.top:
        kept = "all that meet the culling levels" if selection.cull else f"the best {DEFAULT_SHARE:.0%}"
        yield f"the spec has no selection.top, so {kept} are selected"


def _trait_remarks(asked: Sequence[Criterion], traits: Traits) -> Iterator[str]:
    for criterion in asked:
        trait, evidence = criterion.trait, traits[criterion.trait]
        if not evidence.values and not evidence.has_failed and criterion.counts:
            yield f"{trait} has no results here, so it takes no part"
        elif evidence.values and criterion.weight and not evidence.sd:
            yield f"{trait} has no genetic variance here, so it adds nothing to the index"
        elif evidence.basis == BLUE and criterion.weight:
            yield f"{trait} has no BLUPs, so its BLUEs enter the index, scaled by their own SD"


def _cut_remarks(candidates: Sequence[Entry], places: int) -> Iterator[str]:
    if 0 < len(candidates) < places:
        yield f"selection.top is {places}, but only {counted(len(candidates), 'genotype')} can be selected"
    elif 0 < places < len(candidates) and candidates[places].rank == candidates[places - 1].rank:
        tied = [entry.genotype for entry in candidates if entry.rank == candidates[places].rank]
        yield f"{listing(tied)} tie for the last place, and were taken in order of name"
    if partial := [entry.genotype for entry in candidates[:places] if entry.lacks]:
        yield f"selected without a value for every trait that counts: {listing(partial)}"


def _testing_remarks(entries: Sequence[Entry], winners: Sequence[Entry]) -> Iterator[str]:
    """The extremes of a ranking are often the genotypes that were tested least."""
    lone = sum(entry.n_trials == 1 for entry in winners)
    if lone and any((entry.n_trials or 0) > 1 for entry in entries if not entry.is_check):
        yield f"{lone} of the selected grew in one trial only, and such values are less certain"


def _problems(asked: Sequence[Criterion], traits: Traits, entries: Sequence[Entry]) -> Iterator[str]:
    used = [criterion.trait for criterion in asked if criterion.counts]
    if failed := [trait for trait in used if traits[trait].has_failed]:
        yield f"the selection leaves out {listing(failed)}, whose analysis failed"
    if stale := [trait for trait in used if traits[trait].is_stale]:
        yield f"the selection rests on results for {listing(stale)} that are out of date: run all of the spec again"
    lines = [entry for entry in entries if entry.index is not None and not entry.is_check]
    if lines and all(entry.culled for entry in lines):
        yield "no genotype meets the culling levels: check their units in selection.cull"
    elif entries and all(entry.index is None for entry in entries):
        yield "no trait of the index tells the genotypes apart, so none is selected"
