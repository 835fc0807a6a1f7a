"""What the measurements say of a column, where the design alone leaves its role open."""

import math
from itertools import islice

import numpy as np

from spats_cli.common.arrays import Floats, level_means
from spats_cli.survey.column import Column
from spats_cli.survey.design import CONTEXT, Design
from spats_cli.survey.groups import Groups

MOST_TRAITS_TRIED = 12  # which keeps a file of spectra quick
SURE_EFFECT_F = 8.0  # which chance seldom gives to any of those traits
SHARED_ERROR_F = 1.5  # between plots over within them; 1 if each line has an error of its own


def has_effect(column: Column, plots: Groups, design: Design) -> bool:
    return any(explained(column.groups, values, plots)[1] > SURE_EFFECT_F for values in _measurements(design, column))


def behaves_like_plants(column: Column, design: Design) -> bool:
    """Where no position tells: the plants of a plot share its error, and their numbers have no effect."""
    if design.has_grid or not design.has_blocks or "genotype" not in design.roles:
        return False
    entries = design.groups(*CONTEXT, "genotype")
    plots = entries.by(design.groups("replicate", "block", "plot"))
    if not (column.is_whole and column.counts_from_one) or plots.gain(column.groups) < 0.5:
        return False
    ratios = (explained(plots, values, entries)[1] for values in _measurements(design, column))
    are_plots = "plot" in design.roles or any(ratio > SHARED_ERROR_F for ratio in ratios)
    return are_plots and not has_effect(column, plots, design)


def plots_persist(column: Column, plots: Groups, design: Design) -> bool:
    """Whether a good plot stays good from one level to the next, as it would not at another site."""
    entries = design.groups(*CONTEXT, "genotype", "treatment").by(column.groups)
    return any(_are_correlated(plots, values, entries) for values in _measurements(design, column))


def _measurements(design: Design, besides: Column) -> list[Floats]:
    """Before the traits are known: the numbers that do not come up evenly."""
    numbers = (each for each in design.unused() if each is not besides and each.is_numeric and not each.is_date)
    uneven = (each for each in numbers if not each.is_whole or each.groups.evenness < 0.8)
    return [column.values for column in (*design.all("value"), *islice(uneven, MOST_TRAITS_TRIED))]


def explained(factor: Groups, values: Floats, after: Groups) -> tuple[float, float]:
    """The share of the variation within the groups of `after` that a factor explains, and its F ratio."""
    known = ~np.isnan(values)
    factor, after, values = factor.on(known), after.on(known), values[known]
    deviations = values - level_means(after.codes, values, after.count)[after.codes]
    effects = level_means(factor.codes, deviations, factor.count)[factor.codes]
    total, between = float(deviations @ deviations), float(effects @ effects)
    is_nested = after.by(factor).count == factor.count
    df = factor.count - (after.count if is_nested else 1)
    df_error = len(values) - after.count - df
    if min(df, df_error) < 1 or total <= 0:
        return 0.0, 0.0
    error = max(total - between, 1e-12 * total) / df_error
    return (between - df * error) / total, between / df / error


def _are_correlated(plots: Groups, values: Floats, after: Groups) -> bool:
    """By the intraclass correlation, within plots, of the deviations from the means in `after`."""
    known = ~np.isnan(values)
    plots, after, values = plots.on(known), after.on(known), values[known]
    deviations = values - level_means(after.codes, values, after.count)[after.codes]
    squares, pairs = float(deviations @ deviations), int(plots.sizes @ (plots.sizes - 1))
    if squares <= 0 or not pairs:
        return False
    products = (np.bincount(plots.codes, deviations) ** 2).sum() - squares
    correlation = products / pairs / (squares / len(values))
    return bool(correlation > 4 / math.sqrt(pairs / 2))  # about three standard errors, as the means are estimated
