"""What a breeder should be told about a choice."""

from collections.abc import Iterator, Sequence

from spats_cli.common.text import counted, listing
from spats_cli.selection.criteria import DEFAULT_PERCENT, Criterion, named, stem
from spats_cli.selection.evidence import BLUE, Traits
from spats_cli.selection.ranking import Entry
from spats_cli.spec.selection import Selection


def _defaults(selection: Selection, asked: Sequence[Criterion]) -> Iterator[str]:
    if not selection.index and len(asked) > 1:
        weighed = [criterion.trait for criterion in asked if criterion.weight]
        yield f"the spec has no selection.index, so the index is {listing(weighed)} alone"
    if not selection.top:
        kept = "all that meet the culling levels" if selection.cull else f"the best {DEFAULT_PERCENT}%"
        yield f"the spec has no selection.top, so {kept} are selected"


def _trait_remarks(asked: Sequence[Criterion], traits: Traits) -> Iterator[str]:
    for criterion in asked:
        trait, evidence = criterion.trait, traits[criterion.trait]
        if not evidence.values and criterion.counts and not (evidence.has_failed or evidence.is_unfitted):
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
        yield f"selected, though a trait that counts has no value for them: {listing(partial)}"


def _testing_remarks(entries: Sequence[Entry], winners: Sequence[Entry]) -> Iterator[str]:
    """The extremes of a ranking are often the genotypes that were tested least."""
    lone = sum(entry.n_trials == 1 for entry in winners)
    if lone and any((entry.n_trials or 0) > 1 for entry in entries if not entry.is_check):
        yield f"{lone} of the selected grew in one trial only, and such values are less certain"


def _date_remarks(asked: Sequence[Criterion], traits: Traits) -> Iterator[str]:
    for name in dict.fromkeys(stem(criterion.trait) for criterion in asked if criterion.counts):
        if len({traits[time].trials for time in named(name, list(traits)) if traits[time].values}) > 1:
            problem = f"the trials have {name} on different dates, and each date is analysed over its own trials only"
            yield f"{problem}. To join them, give columns.time a column that numbers the rounds"


def remarks(
    selection: Selection, asked: Sequence[Criterion], traits: Traits, entries: Sequence[Entry], places: int
) -> Iterator[str]:
    candidates = [entry for entry in entries if entry.is_candidate]
    yield from _defaults(selection, asked)
    yield from _trait_remarks(asked, traits)
    yield from _date_remarks(asked, traits)
    yield from _cut_remarks(candidates, places)
    yield from _testing_remarks(entries, candidates[:places])


def problems(asked: Sequence[Criterion], traits: Traits, entries: Sequence[Entry]) -> Iterator[str]:
    """Why the choice is not what the spec asks for."""
    used = [criterion.trait for criterion in asked if criterion.counts]
    if failed := [trait for trait in used if traits[trait].has_failed]:
        yield f"the selection leaves out {listing(failed)}, whose analysis failed"
    if unfitted := [trait for trait in used if traits[trait].is_unfitted]:
        yield f"the selection leaves out {listing(unfitted)}, for which the folder has no results"
    if stale := [trait for trait in used if traits[trait].is_stale]:
        yield f"the selection rests on results for {listing(stale)} that are out of date: run all of the spec again"
    lines = [entry for entry in entries if entry.index is not None and entry.competes]
    if lines and all(entry.culled for entry in lines):
        yield "no genotype meets the culling levels: check their units in selection.cull"
    elif not entries:
        yield "there are no genotypes to select from"
    elif all(entry.index is None for entry in entries):
        yield "no trait of the index tells the genotypes apart, so none is selected"
