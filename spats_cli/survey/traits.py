"""The traits: numbers or dates that vary between plots, and the columns that are left without a role."""

import numpy as np

from spats_cli.common.arrays import Mask
from spats_cli.survey.axes import is_map_coordinate
from spats_cli.survey.column import Column
from spats_cli.survey.design import CONTEXT, Design
from spats_cli.survey.factors import MOST_LEVELS
from spats_cli.survey.groups import Groups, explained, is_balanced
from spats_cli.survey.words import CLEAR, LIKELY, has_ontology_id, is_identifier, says_other

NOTABLE_SHARE = 0.15  # of a trait's variation between plots of one genotype
NOTABLE_F = 6.0
MOST_TRAITS_TRIED = 5  # in the search for a column that explains them


def long_traits(trait: Column, value: Column) -> tuple[list[Column], list[str]]:
    """The numeric traits of a file with a line for each measurement, and the names of the others."""
    names = {name.casefold(): name for name in reversed(trait.cells.levels)}
    columns = [Column(name, value.written.take(trait.cells.matches([name])), value.reader) for name in names.values()]
    columns.reverse()
    return [each for each in columns if each.is_numeric], [each.name for each in columns if not each.is_numeric]


def wide_traits(design: Design, offered: list[Column]) -> tuple[list[Column], list[str]]:
    """The traits among the data file's columns, and the names of those that were passed over."""
    unused = {column.name for column in design.unused()}
    if known := [column for column in offered if has_ontology_id(column.name) and column.count]:
        return [each for each in known if each.is_numeric], [each.name for each in known if not each.is_numeric]
    columns = [design.columns[column.name] for column in offered if column.name in unused]
    measured = [column for column in columns if column.is_numeric and not _is_bookkeeping(column, design)]
    traits = [column for column in measured if _varies_between_plots(column, design)]
    traits = [column for column in traits if not _repeats_as_date(column, traits, design)]
    return traits, [column.name for column in columns if column not in traits]


def _is_bookkeeping(column: Column, design: Design) -> bool:
    if column.name.endswith("!") or is_map_coordinate(column, design):
        return True
    is_named = is_identifier(column.name) or says_other(column.name, "kin") == CLEAR
    is_named = is_named or column.says("row", "col", "genotype") == LIKELY
    if is_named and (column.is_whole or column.is_date) and not _could_be_counted(column):
        return True
    return _is_running_number(column, design) or _is_designed(column, design)


def _could_be_counted(column: Column) -> bool:
    """'Plant number' and 'rows' may be a stand and an ear's rows of kernels, if they do not count from one."""
    return (
        column.says("sample", "row") == CLEAR
        and column.count > 2
        and bool(np.nanmedian(column.values) > 5)
        and (column.groups.evenness < 0.5)
    )


def _is_running_number(column: Column, design: Design) -> bool:
    """Whole numbers that rise down the file, or that come once in each trial and mostly in steps of one."""
    if not column.is_whole:
        return False
    if column.count == len(design) >= 10 and (np.diff(column.values) > 0).all():
        return bool(np.median(np.diff(column.values)) <= 10)
    is_once_each = design.groups(*CONTEXT).by(column.groups).on(column.filled).mean_size < 1.05
    return is_once_each and column.count >= 20 and column.is_counter


def _is_designed(column: Column, design: Design) -> bool:
    """Its values come up equally often, as those of no count or score do."""
    levels = column.groups.on(column.filled)
    if levels.evenness < 0.8 or (column.count > MOST_LEVELS and not column.is_counter):
        return False
    strata = Groups.whole(len(design)), design.groups(*CONTEXT), design.groups(*CONTEXT, "replicate", "block")
    return any(is_balanced(levels, within.on(column.filled)) for within in strata)


def _varies_between_plots(column: Column, design: Design) -> bool:
    """A property of the trial, the genotype, the treatment, the row or the column does not."""
    scored = column.filled
    values, trials = column.groups.on(scored), design.groups("trial", "time").on(scored)
    varies = np.bincount(trials.by(values).one_value(trials)) > 1
    if varies.sum() <= (~varies).sum() / 4:
        return False
    # A score that is nearly always the same follows any grouping, and is a trait all the same.
    if values.sizes.max() > 0.9 * scored.sum() and column.says("check") < LIKELY:
        return True
    roles = ("genotype", "treatment", "row", "col", "replicate", "block")
    strata = [trials.by(design.groups(role).on(scored)) for role in roles if role in design.roles]
    # Even in a design with few repeats, a dozen that agree exactly are no chance.
    is_varied = values.count >= 12
    repeated = [each for each in strata if each.mean_size > 1.5 or (is_varied and scored.sum() - each.count >= 12)]
    return not any(group.by(values).count == group.count for group in repeated)


def _repeats_as_date(column: Column, traits: list[Column], design: Design) -> bool:
    """A flowering date beside the days to flowering."""
    if not column.is_date:
        return False
    trials = design.groups("trial")
    days = [trials.by(other.groups) for other in traits if other.is_whole]
    return any(trials.by(column.groups).is_same(other) for other in days)


def scored_lines(design: Design, traits: list[Column]) -> Mask:
    """All lines, where the traits were recorded on the plots' plants."""
    columns = design.all("value") or [design.columns[trait.name] for trait in traits]
    scored: Mask = np.logical_or.reduce([column.filled for column in columns])
    return scored if scored.any() else ~scored


def overlooked(design: Design, traits: list[Column]) -> list[str]:
    """Warnings of columns that have no role, though they explain much of a trait."""
    names = {trait.name for trait in traits}
    measured = [design.columns[name] for name in design.columns if name in names][:MOST_TRAITS_TRIED]
    modelled = [design.groups(*CONTEXT, role) for role in ("genotype", "treatment", "row", "col")]
    modelled.append(design.groups(*CONTEXT, "replicate", "block"))
    entries = design.groups(*CONTEXT, "genotype", "treatment")
    warnings = []
    for column in design.unused():
        if has_ontology_id(column.name) or column.name in names or column.groups.mean_size < 3:
            continue
        if any(each.fixes(column.groups) for each in modelled):
            continue
        for trait in measured:
            share, ratio = explained(column.groups, trait.values, entries)
            if share > NOTABLE_SHARE and ratio > NOTABLE_F:
                finding = f"'{column.name}' has no role, but explains {share:.0%} of the variation in '{trait.name}'"
                warnings.append(f"{finding}. If it is part of the design, give --trial, --treatment or --block")
                break
    return warnings


def family_hint(trait: Column) -> str:
    """Advice only: whether a trait is a count cannot be told from its values alone."""
    if not trait.is_whole or trait.count < 2:
        return ""
    values = trait.values[~np.isnan(trait.values)]
    if set(np.unique(values).tolist()) == {0, 1}:
        return "yes or no: consider model: {family: binomial}"
    is_skewed = np.median(values) < values.mean() and values.std() > values.mean() / 2
    if values.size and 0 <= values.min() <= 1 and is_skewed and (values.min() == 0 or values.max() > 10):
        return "if it is a count, consider model: {family: poisson, overdispersion: true}"
    return ""
