"""The index, and every genotype's standing under it and the culling levels."""

import math
from bisect import bisect_left
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from spats_cli.common.text import natural
from spats_cli.selection.criteria import Criterion
from spats_cli.selection.evidence import Traits

# Tables hold 8 digits, so later ones are noise, which would part full sibs that have the same prediction.
INDEX_DECIMALS = 6


@dataclass(frozen=True)
class Entry:
    """One genotype in one group."""

    genotype: str
    index: float | None
    rank: int | None
    is_check: bool
    is_parent: bool  # in the pedigree
    n_trials: int | None  # in a series
    n_plots: int  # this and the trials are those of the trait that has most
    culled: list[str]  # the levels that it misses
    lacks: list[str]  # the traits of the index or the levels for which it has no value

    @property
    def tested(self) -> bool:
        return self.n_plots > 0

    @property
    def is_ancestor(self) -> bool:
        """A parent without plots is in the pedigree to link its offspring, and there may be no seed of it left."""
        return self.is_parent and not self.tested

    @property
    def competes(self) -> bool:
        return not self.is_check and not self.is_ancestor

    @property
    def is_candidate(self) -> bool:
        return self.index is not None and self.competes and not self.culled


def _indices(asked: Sequence[Criterion], traits: Traits) -> dict[str, float]:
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


def ranked(asked: Sequence[Criterion], traits: Traits) -> list[Entry]:
    """The best first."""
    index = _indices(asked, traits)
    ranks = _ranks(index)
    checks = set().union(*(evidence.checks for evidence in traits.values()))
    parents = set().union(*(evidence.parents for evidence in traits.values()))
    n_plots = _greatest(evidence.n_plots for evidence in traits.values())
    n_trials = _greatest(evidence.n_trials for evidence in traits.values())
    used = [(each, traits[each.trait].values) for each in asked if each.counts]
    return [
        Entry(
            genotype=name,
            index=index.get(name),
            rank=ranks.get(name),
            is_check=name in checks,
            is_parent=name in parents,
            n_trials=n_trials.get(name),
            n_plots=n_plots[name],
            culled=[fault for each, values in used if name in values and (fault := each.fault(values[name]))],
            lacks=[each.trait for each, values in used if name not in values],
        )
        for name in sorted(n_plots, key=lambda name: (ranks.get(name, math.inf), natural(name)))
    ]
