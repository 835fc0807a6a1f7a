"""`spatial: auto`: the spatial model that a trial can pay for, by its error degrees of freedom.

PS-ANOVA with random rows and columns estimates eight variances and three slopes. In a small trial that surface takes
the error, and tests find differences that are not there. docs/small-trials.md has the measurements behind the limits.
"""

from collections.abc import Mapping
from functools import reduce

import numpy as np

from spats_cli.common.arrays import Floats
from spats_cli.common.plots import Labels, Plots
from spats_cli.model.fixed import FEWEST_DEGREES_OF_FREEDOM, Candidate, rank_beside
from spats_cli.spec.model import AXES, Model, Rho, Spatial

FIELD_FROM = 6  # error degrees of freedom; with fewer, even one spatial variance costs more than it gains
ROWS_AND_COLUMNS_FROM = 50
SURFACE_FROM = 150
HELD_CORRELATION = 0.8  # between neighbouring plots; usual in real fields, and too costly to estimate in a small one
EMPTIEST_GRID = 10  # cells for each plot; past this, as with surveyed coordinates, plots have no clear neighbours
LARGEST_FIELD = 5_000  # cells; a larger AR1 field is slow, and has the plots for a surface


def _left_by(plots: Plots, model: Model, absorbed: list[Labels], others: list[Labels]) -> int:
    """n − rank X, where X holds the cells of the `absorbed` factors, the `others`, and the model's fixed terms."""
    whole_trial = Labels(np.zeros(len(plots), dtype=np.intp), ("",))
    cells = reduce(Labels.crossed, absorbed, whole_trial)
    terms = [Candidate("", labels) for labels in (*others, *(plots.factors[term] for term in model.fixed))]
    terms += [Candidate("", numbers=plots.numbers[name]) for name in model.covariates]
    return len(plots) - rank_beside(terms, cells)


def error_df(plots: Plots, model: Model) -> int:
    """The error degrees of freedom with genotypes fixed, and with no spatial or other random term."""
    genotype = plots.genotype if model.genotype != "none" else None
    genotypes = [genotype] if genotype and len(genotype.levels) < len(plots) else []
    treatments = [plots.factors[name] for name in model.treatments]
    left = _left_by(plots, model, genotypes + treatments, [])
    if treatments and left < FEWEST_DEGREES_OF_FREEDOM:
        # Without replicated cells, interactions serve as the error.
        return _left_by(plots, model, genotypes, treatments)
    return left


def _small_field(spatial: Spatial) -> Spatial:
    """An AR1×AR1 field with held correlations, a nugget, and no fixed slopes."""
    held = {axis: HELD_CORRELATION if (rho := getattr(spatial.rho, axis)) is None else rho for axis in AXES}
    return Spatial(type="ar1", rho=Rho(**held))


def _choose_surface(spatial: Spatial, df: int, n: int, extent: Mapping[str, Floats]) -> tuple[Spatial, str]:
    cells = np.prod([len(distinct) for distinct in extent.values()])
    surface, has = spatial.model_copy(update={"type": "psanova"}), f"{df} error degrees of freedom"
    if not extent:
        return Spatial(type="none"), "the plots have no coordinates"
    if df >= SURFACE_FROM:
        return surface, f"{has} can pay for a smooth surface"
    if df < FIELD_FROM:
        return Spatial(type="none"), f"{has} are too few for any spatial term"
    if cells > EMPTIEST_GRID * n:
        return Spatial(type="none"), f"{has} are too few for a smooth surface, and the plots are not on a grid"
    if cells > LARGEST_FIELD:
        return surface, "the field is too large for AR1"
    if df < ROWS_AND_COLUMNS_FROM:
        return _small_field(spatial), f"{has} are too few for a smooth surface, or for row and column effects"
    return _small_field(spatial), f"{has} are too few for a smooth surface"


def resolve(plots: Plots, model: Model, extent: Mapping[str, Floats]) -> tuple[Model, str]:
    """The model with a definite spatial type, and the reason for it. The reason is empty unless the type was `auto`."""
    if model.spatial.type != "auto":
        return model, ""
    df = error_df(plots, model)
    spatial, reason = _choose_surface(model.spatial, df, len(plots), extent)
    random = [term for term in model.random if term not in AXES or df >= ROWS_AND_COLUMNS_FROM]
    return model.model_copy(update={"spatial": spatial, "random": random}), reason


def small_trial_warning(plots: Plots, model: Model) -> str | None:
    """For a PS-ANOVA surface that `auto` would not have chosen."""
    if model.spatial.type != "psanova" or (df := error_df(plots, model)) >= SURFACE_FROM:
        return None
    return (
        f"{df} error degrees of freedom are too few for PS-ANOVA, so tests and standard errors are too confident: "
        "set model.spatial to auto"
    )
