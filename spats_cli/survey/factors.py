"""Replicates, blocks and treatments: factors that are too well balanced to be measurements."""

import numpy as np

from spats_cli.common.text import listing
from spats_cli.survey.choice import ENOUGH, Candidate, best, choose
from spats_cli.survey.column import Column
from spats_cli.survey.design import CONTEXT, Design
from spats_cli.survey.groups import Groups, is_balanced, lie_together
from spats_cli.survey.repetition import FEWEST_PLOTS
from spats_cli.survey.words import CLEAR, LIKELY, says_other

MOST_LEVELS = 16  # of a treatment that its name does not give away


def find_named_blocks(design: Design) -> None:
    for role in ("replicate", "block"):
        if design.is_open(role):
            named = [column for column in design.factors() if column.says(role) == CLEAR]
            candidates = [_weigh_named(column, role, design) for column in named]
            design.accept(role, choose(candidates, role, f"--{role} COLUMN"))


def _weigh_named(column: Column, role: str, design: Design) -> Candidate:
    """Of two columns that are named alike, the coarser is the replicate and the finer the block."""
    candidate = Candidate((column,), f"{column.count} levels", ENOUGH + 2)
    parts = design.groups("trial", "replicate").by(column.groups)
    fineness = np.log(parts.count) / np.log(len(design))
    candidate.add(2 * fineness if role == "block" else -2 * fineness)
    return candidate


def find_unnamed_replicate(design: Design) -> None:
    """Numbered parts of the field, each with all genotypes. A block that is complete serves as well."""
    crossing = design.groups(*CONTEXT, "genotype")
    if not design.is_open("replicate") or any(is_balanced(each.groups, crossing) for each in design.all("block")):
        return
    design.accept("replicate", best(_weigh_replicate(column, design) for column in design.factors()))


def _weigh_replicate(column: Column, design: Design) -> Candidate:
    candidate = Candidate((column,), f"{column.count} parts that hold the same entries")
    if not column.counts_from_one or says_other(column.name, "replicate", "block", "row", "col"):
        return candidate
    context = design.groups(*CONTEXT)
    if not is_balanced(column.groups, design.groups(*CONTEXT, "genotype")):
        return candidate
    if design.has_grid:
        restarts = design.groups(*CONTEXT, "row", "col").gain(column.groups) > 0.5
        candidate.add(3, restarts or lie_together(column.groups, context, design.axes()))
    else:
        candidate.add(3 if "genotype" in design.roles else 2)
    is_lettered = all(level[0] in "RrBbIV" for level in column.cells.levels)
    candidate.add(column.says("replicate", "block") + is_lettered)
    candidate.add(1, context.by(column.groups).in_runs)
    candidate.add(-0.5, column.is_text and not is_lettered)
    return candidate


def find_unnamed_block(design: Design) -> None:
    if design.is_open("block") and "genotype" in design.roles:
        design.accept("block", best(_weigh_block(column, design) for column in design.factors()))


def _weigh_block(column: Column, design: Design) -> Candidate:
    """Numbered patches of about equal size within the replicates, each with some of the genotypes."""
    candidate = Candidate((column,), "patches within the replicates")
    if column.says("place") >= LIKELY and 2 <= column.groups.mean_size < FEWEST_PLOTS:
        return Candidate((column,), "too few plots in each to be trials", ENOUGH)
    if not column.is_counter or says_other(column.name, "block") or column.groups.mean_size < 3:
        return candidate
    replicates = design.groups(*CONTEXT, "replicate")
    blocks = replicates.by(column.groups)
    if blocks.count < 2 * replicates.count or blocks.mean_size < 3 or blocks.evenness < 0.6:
        return candidate
    if design.groups("genotype").fixes(column.groups):
        return candidate
    is_patch = lie_together(blocks, replicates, design.axes()) if design.has_grid else blocks.in_runs
    candidate.add(3, is_patch)
    candidate.add(1.5 * column.says("block"))
    candidate.add(-6, any(blocks.is_same(replicates.by(axis.groups)) for axis in design.all("row", "col")))
    return candidate


def find_treatments(design: Design) -> None:
    """Factors with few levels that are crossed with the genotypes. Each must add to those before it."""
    if not design.is_open("treatment"):
        return
    candidates = [_weigh_treatment(column, design) for column in design.factors()]
    strong = [each for each in candidates if each.points >= ENOUGH]
    chosen: list[Candidate] = []
    for candidate in sorted(strong, key=lambda each: (each.points < ENOUGH + 1, each.column.count, -each.points)):
        if _adds_to(candidate.column, [each.column for each in chosen], design):
            # A code for the combinations stands in for factors that do not tell all of them apart.
            chosen = [each for each in chosen if not candidate.column.groups.fixes(each.column.groups)]
            chosen.append(candidate)
    for candidate in _without_empty_cells(chosen, strong):
        design.accept("treatment", candidate)


def _adds_to(column: Column, chosen: list[Column], design: Design) -> bool:
    entries = design.groups(*CONTEXT, "genotype")
    if entries.by(*(each.groups for each in chosen)).gain(column.groups) < 0.1:
        return False
    # Replicates may be numbered on through a treatment's levels, but only its name can show that.
    if column.says("treatment"):
        return True
    if entries.by(design.groups(_coarsest_blocks(design))).gain(column.groups) < 0.1:
        return False
    # The plots' numbers within a replicate meet the treatments at random. A factor meets them all equally.
    cells = [each.groups.by(column.groups) for each in chosen if column.is_whole and column.is_counter]
    return all(each.evenness > 0.9 and each.mean_size > 1.5 for each in cells)


def _coarsest_blocks(design: Design) -> str:
    return "replicate" if "replicate" in design.roles else "block"


def _without_empty_cells(chosen: list[Candidate], strong: list[Candidate]) -> list[Candidate]:
    """Where some combinations were not sown, a column that codes the sown ones makes the better factor."""
    if len(chosen) > 1:
        cells = chosen[0].column.groups.by(*(each.column.groups for each in chosen[1:]))
        codes = [each for each in strong if each.column.groups.is_same(cells)]
        if codes and cells.count < np.prod([each.column.count for each in chosen]):
            return codes[:1]
    return [each for each in strong if any(each is other for other in chosen)]


def _weigh_treatment(column: Column, design: Design) -> Candidate:
    candidate = Candidate((column,), f"{column.name}: {listing(column.cells.sorted().levels[:50], 4)}")
    name = column.says("treatment")
    if column.groups.mean_size < 2 or (column.count > MOST_LEVELS and name < LIKELY and not column.is_text):
        return candidate
    entries = design.groups(*CONTEXT, "genotype")
    if entries.gain(column.groups) < 0.2 or column.filled.mean() < 0.5:
        return candidate
    is_score_like = column.is_numeric and (column.is_counter or column.count > 10)
    candidate.add(name if name == CLEAR or not is_score_like else name / 2)
    candidate.add(3, _is_crossed(column, design))
    candidate.add(1, column.is_text or not column.counts_from_one)
    if not name:
        candidate.add(-3, says_other(column.name, "time", "note", "kin", "genotype") == CLEAR)
        candidate.add(-3, column.is_counter and _numbers_parts(column, design))
        candidate.add(-3, any(_is_systematic(column, axis) for axis in design.all("row", "col")))
    return candidate


def _numbers_parts(column: Column, design: Design) -> bool:
    """Whether it counts parts of the field, or of a plot."""
    if column.says("row", "col", "plot", "whole plot", "sample", "block", "replicate"):
        return True
    if "plot" in design.roles and column.is_whole and design.groups(*CONTEXT, "replicate", "plot").gain(column.groups):
        return True
    return "replicate" in design.roles and design.groups(*CONTEXT, "replicate").fixes(column.groups)


def _is_systematic(column: Column, axis: Column) -> bool:
    """Whether it follows an axis in a fixed pattern, as a drill's direction does. Strips of a treatment do not."""
    if not axis.groups.fixes(column.groups):
        return False
    along = Groups.of(axis.ranks).one_value(column.groups)
    is_periodic = any((along[period:] == along[:-period]).all() for period in range(2, len(along) // 3 + 1))
    return is_periodic or (column.is_numeric and Groups(along).in_runs)


def _is_crossed(column: Column, design: Design) -> bool:
    """Within the trials where it varies, since a season may have a treatment at some sites only."""
    trials = design.groups("trial")
    varies = (np.bincount(trials.by(column.groups).one_value(trials)) > 1)[trials.codes]
    factor: Groups = column.groups.on(varies)
    entries = design.groups(*CONTEXT, "genotype")
    blocked = design.groups(*CONTEXT, "genotype", _coarsest_blocks(design))
    strata = [blocked, entries]
    if "genotype" not in design.roles and factor.evenness == 1:
        # Two levels in two replicates are even by chance too. With a second factor they are not.
        others = [each for each in design.factors() if each.count <= MOST_LEVELS and each.groups.evenness == 1]
        strata += [blocked.by(each.groups) for each in others]
    return any(is_balanced(factor, within.on(varies)) for within in strata)
