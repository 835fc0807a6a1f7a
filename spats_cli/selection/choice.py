"""The choice in each group: the best candidates under the index and the culling levels."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from spats_cli.loader.names import plain, role_of
from spats_cli.selection.criteria import DEFAULT_PERCENT, Criterion, criteria, named
from spats_cli.selection.evidence import Evidence, Reader, Traits, across_trials, in_each_trial
from spats_cli.selection.ranking import Entry, ranked
from spats_cli.selection.remarks import problems, remarks
from spats_cli.spec.selection import Selection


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
    groups = across_trials(read, _excluded_genotypes(spec)) if is_series else in_each_trial(read)
    better = _directions(groups)
    if not better:
        return []
    # After a run on some traits only, the tables lack others that the selection names.
    unfitted = [name for name in (*selection.index, *selection.cull) if not named(name, list(better))]
    better |= dict.fromkeys(unfitted, "")
    blanks = {trait: Evidence(is_unfitted=trait in unfitted) for trait in better}
    return [_choose(group, selection, better, blanks | traits) for group, traits in groups.items()]


def _excluded_genotypes(spec: Mapping[str, Any]) -> set[str]:
    column = spec.get("columns", {}).get("genotype")
    return {
        name.casefold()
        for heading, names in spec.get("exclude", {}).items()
        if (plain(heading) == plain(column) if column else role_of(heading) == "genotype")
        for name in names
    }


def _directions(groups: Mapping[str, Traits]) -> dict[str, str]:
    """An analysis that failed does not say which way is better."""
    better: dict[str, str] = {}
    for traits in groups.values():
        better |= {trait: better.get(trait) or evidence.better for trait, evidence in traits.items()}
    return better


def _places(selection: Selection, n_candidates: int) -> int:
    if selection.top:
        return selection.top
    return n_candidates if selection.cull else math.ceil(DEFAULT_PERCENT * n_candidates / 100)


def _choose(group: str, selection: Selection, better: Mapping[str, str], traits: Traits) -> Choice:
    scored = {trait: evidence.trials for trait, evidence in traits.items() if evidence.values or evidence.has_failed}
    asked = criteria(selection, better, scored)
    entries = ranked(asked, traits)
    candidates = [entry.genotype for entry in entries if entry.is_candidate]
    places = _places(selection, len(candidates))
    return Choice(
        group=group,
        criteria=asked,
        traits=traits,
        entries=entries,
        selected=frozenset(candidates[:places]),
        remarks=list(remarks(selection, asked, traits, entries, places)),
        problems=list(problems(asked, traits, entries)),
    )
