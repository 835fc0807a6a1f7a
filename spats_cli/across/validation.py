"""Cross-validation: how well the rest of the series predicts genotypes whose plots are hidden in every trial.

The variances stay as they were estimated from all plots.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import pinvh

from spats_cli.across.in_trials import TrialEffects
from spats_cli.across.series_fit import SeriesFit
from spats_cli.common.arrays import Ints, Mask
from spats_cli.common.tables import Table
from spats_cli.solver.joint.point import contributions
from spats_cli.solver.joint.scores import Contribution, solve_scores


def _without(contribution: Contribution, hidden: Mask) -> Contribution:
    """A fixed effect for each hidden genotype takes all that its plots say about it: W − W_·h·W_hh⁻·W_h·."""
    own = hidden[contribution.levels]
    if not own.any():
        return contribution
    rows = contribution.information[own]
    gain = pinvh(rows[:, own], rtol=1e-9) @ rows
    information, totals = (
        contribution.information - rows.T @ gain,
        contribution.totals - contribution.totals[own] @ gain,
    )
    return replace(contribution, information=information, totals=totals)


def _folds(has_kinship: Mask, count: int) -> Ints:
    """From 1. A genotype that the kinship file lacks has 0, and is never hidden."""
    folds = np.zeros(len(has_kinship), dtype=np.intp)
    folds[has_kinship] = np.random.default_rng(0).permutation(has_kinship.sum()) % count + 1
    return folds


def cross_validation(fit: SeriesFit, effects: TrialEffects, count: int) -> Table:
    """Observed and predicted values are means over the trials that the genotype was in."""
    panel, model = fit.panel, fit.point.model
    assert panel.relatives
    folds = _folds(panel.relatives.has_kinship[: model.n_levels], count)
    whole, predicted = contributions(fit.point.evidence, fit.loadings), np.zeros(panel.n_plots.shape)
    for fold in range(1, folds.max() + 1):
        hidden = folds == fold
        scores = solve_scores(model.priors, [_without(each, hidden) for each in whole], model.n_levels)
        predicted[:, hidden] = fit.loadings @ scores.estimates[:, hidden]
    shown, level = folds > 0, effects.means.mean()
    return {
        "genotype": np.array(panel.names, dtype=object)[shown],
        "fold": folds[shown],
        "observed": level + effects.corrected[:, : model.n_levels].mean(axis=0, where=panel.present)[shown],
        "predicted": level + predicted.mean(axis=0, where=panel.present)[shown],
    }


def accuracy(table: Table) -> float:
    """The correlation of predicted with observed values."""
    varies = len(table["observed"]) > 2 and np.ptp(table["observed"]) and np.ptp(table["predicted"])
    return float(np.corrcoef(table["observed"], table["predicted"])[0, 1]) if varies else np.nan
