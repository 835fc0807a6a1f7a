"""The genotype: many levels, evenly replicated, and scattered over the field."""

import math

import numpy as np

from spats_cli.survey.choice import ENOUGH, Candidate, choose
from spats_cli.survey.column import Column
from spats_cli.survey.design import Design
from spats_cli.survey.groups import Groups, is_balanced
from spats_cli.survey.words import CLEAR, FAINT, LIKELY, is_identifier, says_other

FEWEST_UNNAMED = 8  # a factor with fewer levels, and no name to say otherwise, is taken for a treatment
MOST_TREATMENTS = 12  # a column that is named treatment and has more levels holds a breeder's entries
_NAME_POINTS = {CLEAR: 6.0, LIKELY: 2.5, FAINT: 1.5, 0: 0.0}


def find_genotype(design: Design) -> None:
    if not design.is_open("genotype"):
        return
    factors = design.factors()
    counters = [column for column in factors if _could_place_plots(column)]
    candidates = [_weigh(column, counters, factors) for column in factors if _could_name_genotypes(column)]
    _share_with_twins(candidates)
    _prefer_finer(candidates, factors)
    design.accept("genotype", choose(candidates, "genotype", "--genotype COLUMN"))


def _could_name_genotypes(column: Column) -> bool:
    if column.says("genotype") >= LIKELY:
        return column.is_text or column.is_whole or column.says("genotype") == CLEAR
    is_replicated = column.count < 0.95 * column.filled.sum()
    is_code = column.is_whole and is_replicated and column.groups.evenness > 0.6
    # A few numbers that do not count up are doses.
    is_code = is_code and (column.is_counter or (column.count > 20 and column.groups.mean_size >= 1.8))
    return column.count >= FEWEST_UNNAMED and (column.is_text or is_code)


def _could_place_plots(column: Column) -> bool:
    """Such as a row, a block or a replicate, which a genotype does not keep to."""
    is_named = column.says("row", "col", "replicate", "block") >= LIKELY
    return column.is_counter and (is_named or (not says_other(column.name) and column.groups.evenness > 0.6))


def _weigh(column: Column, counters: list[Column], factors: list[Column]) -> Candidate:
    groups, name = column.groups.on(column.filled), column.says("genotype")
    candidate = Candidate((column,), _reason(column))
    candidate.add(_NAME_POINTS[name])
    is_entry_list = column.says("treatment") == CLEAR and column.count > MOST_TREATMENTS
    is_entry_list = is_entry_list and not _codes_combinations(column, factors)
    candidate.add(-2 * says_other(column.name, "genotype", "kin"), not is_entry_list)
    candidate.add(-1, column.says("kin"))
    candidate.add(-0.5, is_identifier(column.name))
    candidate.add(min(math.log10(column.count), 2.5))
    candidate.add(1.5, column.is_text)
    candidate.add(-3, column.filled.mean() < 0.7)
    if groups.mean_size < 1.02:
        # A name for each line: an unreplicated nursery, or more often the plots' own names.
        candidate.add(-1.25 if name or is_entry_list else -3)
        return candidate
    candidate.add(1, groups.evenness > 0.6)
    candidate.add(1.25, column.is_whole and _is_designed(column, groups))
    candidate.add(-0.5, groups.in_runs)
    candidate.add(-2.5, any(_keeps_to(column, counter) for counter in counters))
    return candidate


def _codes_combinations(column: Column, factors: list[Column]) -> bool:
    """Whether it is the code for the combinations of several smaller factors, as 'npk' is in a factorial trial."""
    parts = [each.groups for each in factors if each.count <= column.count / 2 and column.groups.fixes(each.groups)]
    return len(parts) > 1 and parts[0].by(*parts[1:]).count >= 0.8 * column.count


def _is_designed(column: Column, groups: Groups) -> bool:
    """Whether its numbers come up too evenly for a count or a score."""
    return is_balanced(groups, Groups.whole(len(groups.codes))) and (column.is_counter or groups.mean_size >= 2)


def _keeps_to(column: Column, counter: Column) -> bool:
    return counter.count < 0.9 * column.count and column.groups.fixes(counter.groups)


def _reason(column: Column) -> str:
    lines = float(np.median(column.cells.counts()))
    return f"{column.count} names, about {lines:.0f} line{'s' * (round(lines) != 1)} each"


def _share_with_twins(candidates: list[Candidate]) -> None:
    """An entry code and a name make the same groups, so what speaks for one speaks for both. Names read better."""
    strong = [(each, each.points) for each in candidates if each.points >= ENOUGH and each.column.is_whole]
    for candidate in candidates:
        column = candidate.column
        if column.is_text and not says_other(column.name, "genotype", "treatment"):
            for twin, points in strong:
                if column.groups.is_same(twin.column.groups) and column.groups.mean_size >= 1.02:
                    candidate.points = max(candidate.points, points + 0.1 + candidate.points / 100)
                    candidate.reason += f"; {twin.column.name} says the same"


def _prefer_finer(candidates: list[Candidate], factors: list[Column]) -> None:
    """Sister lines share a pedigree or a family. A code for genotype and treatment together is no finer genotype."""
    strong = [each for each in candidates if each.points >= ENOUGH]
    for coarse in strong:
        finer = [each for each in strong if _divides(each.column, coarse.column, factors)]
        coarse.add(-3, finer)
        for each in finer:
            each.reason += f"; {coarse.column.name} has {coarse.column.count}"


def _divides(fine: Column, coarse: Column, factors: list[Column]) -> bool:
    if fine.count < 1.05 * coarse.count or not fine.groups.fixes(coarse.groups):
        return False
    others = (other for other in factors if other is not coarse and other.count < fine.count / 1.5)
    crossed = (other for other in others if coarse.groups.by(other.groups).is_same(fine.groups))
    return bool(fine.says("genotype")) or not any(is_balanced(other.groups, coarse.groups) for other in crossed)
