"""Each genotype's BLUE and BLUP in each treatment, side by side."""

from collections.abc import Mapping

import numpy as np

from spats_cli.common.arrays import Floats, Ints
from spats_cli.common.tables import Table
from spats_cli.inference.cells import Cells, cells_of
from spats_cli.inference.fitted_model import Fit
from spats_cli.inference.genotypes import NAMES
from spats_cli.inference.ranking import ranks
from spats_cli.model.factorial import GENOTYPE, Crossing, Factorial, factorial_of, name_of
from spats_cli.model.scales import scale_name, to_trait_scale
from spats_cli.model.screening import Sample


def _columns(cells: Cells, term: Crossing) -> dict[str, Floats]:
    fit, name, means = cells.fit, NAMES[cells.fit.kind], cells.means(term)
    columns = {name: means.values, f"{name}_se": means.errors}
    if scale_name(fit.sample.model) != "identity":
        columns[f"{name}_response"] = to_trait_scale(fit.sample.model, means.values)
    if fit.kind == "random":
        effects = cells.random_effects(term)
        is_line = fit.structure.is_random[cells.factorial.of_cells((GENOTYPE,), term)]
        shown = np.where(is_line & means.estimable, 1.0, np.nan)
        columns |= {"blup_effect": shown * effects.values, "blup_effect_se": shown * effects.errors}
    return columns


def _places(own: Factorial, whole: Factorial, term: Crossing) -> Ints:
    """Where a fit's cells stand among the whole sample's, of whose levels it may have had to leave some out."""
    levels = []
    for name in term:
        numbers = {level: number for number, level in enumerate(whole.factors[name].levels)}
        levels.append(np.array([numbers[level] for level in own.factors[name].levels])[own.of_cells((name,), term)])
    return np.ravel_multi_index(levels, whole.shape(term))


def _table(whole: Factorial, treatment: Crossing, fits: list[Cells], ranked_by: str | None, better: str) -> Table:
    term, levels = (GENOTYPE, *treatment), whole.cell_names(treatment)
    genotypes, count = whole.factors[GENOTYPE].levels, whole.size(term)
    columns: dict[str, Floats] = {"n_plots": whole.counts(term) * 1.0}
    for cells in (cells for cells in fits if set(term) <= set(cells.factorial.names)):
        for name, values in _columns(cells, term).items():
            columns[name] = np.full(count, np.nan)
            columns[name][_places(cells.factorial, whole, term)] = values
    by_level = {name: values.reshape(len(genotypes), -1).T for name, values in columns.items()}
    if ranked_by in by_level:
        by_level["rank"] = np.array([ranks(values, better) for values in by_level[ranked_by]])
    table: Table = {"term": [name_of(treatment)] * count, "level": [level for level in levels for _ in genotypes]}
    return table | {"genotype": genotypes * len(levels)} | {name: each.ravel() for name, each in by_level.items()}


def by_treatment(sample: Sample, fits: Mapping[str, Fit], ranked_by: str | None, better: str) -> list[Table]:
    """A part for each treatment, and for each of their interactions."""
    if not (whole := factorial_of(sample.plots, sample.model)):
        return []
    cells = [cells_of(fit, fit.structure.factorial) for fit in fits.values() if fit.structure.factorial]
    return [_table(whole, treatment, cells, ranked_by, better) for treatment in whole.without_genotypes().terms]
