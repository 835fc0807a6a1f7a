"""Genotype means across trials without shrinkage: generalised least squares with a fixed effect g for each genotype.

Each trial keeps its fitted variances, and what its genetic effects differ by from g is random and independent. Then
(Σ_j W_j)·ĝ = Σ_j w_j. A BLUE is ĝ plus the mean of the trials' own means, which fall by a_j'ĝ.
"""

import numpy as np

from spats_cli.across.links import linked_sets
from spats_cli.across.series_fit import SeriesFit
from spats_cli.common.arrays import Floats
from spats_cli.solver.cholesky import Cholesky
from spats_cli.solver.joint.member import Evidence, evidence_at
from spats_cli.solver.joint.scores import add_square, inverse_in_place

# Σ W is singular where genotypes are confounded with fixed effects. This share of its mean diagonal is added to it, and
# a mean cannot be estimated if that is what bounds its variance: if the two multiply to more than NOT_ESTIMABLE.
RIDGE = 1e-7
NOT_ESTIMABLE = 1e-4


def _interaction_variances(fit: SeriesFit) -> Floats:
    """ψ_j + |λ_j − λ̄|²."""
    if fit.structure.specific_is_remainder:
        return np.zeros(1)
    deviations = fit.loadings - fit.loadings.mean(axis=0)
    return fit.specific + [fit.prior_variances(deviation).mean() for deviation in deviations]


def _evidence(fit: SeriesFit, number: int, interaction: float) -> Evidence:
    member, parameters = fit.panel.members[number], fit.point.parameters.own[number].copy()
    parameters[member.specific] = max(interaction, fit.panel.no_variance(number))
    return evidence_at(member, parameters)


def _trial_mean(fit: SeriesFit, number: int, evidence: Evidence) -> tuple[float, float, Floats]:
    """The trial's mean at g = 0, its variance, and a_j."""
    baseline, solution = fit.baselines[number], evidence.solution
    mean = fit.panel.trials[number].fit.centre + baseline @ solution.coefficients
    falls = baseline[solution.layout.n_diagonal :] @ evidence.responses
    return float(mean), float(evidence.scale * baseline @ solution.solve(baseline)), falls


def blues(fit: SeriesFit) -> tuple[Floats, Floats]:
    """The tested genotypes' BLUEs and their variances, over the largest set of trials that genotypes connect."""
    panel, count = fit.panel, len(fit.panel.names)
    if panel.n_plots.sum(axis=0).max() < 2:
        return np.full(count, np.nan), np.full(count, np.nan)
    trials, interactions = linked_sets(panel, fewest=1)[0], _interaction_variances(fit)
    information, totals, falls = np.zeros((count, count)), np.zeros(count), np.zeros(count)
    mean = mean_variance = 0.0
    for number in trials:
        evidence, levels = _evidence(fit, number, interactions[number]), panel.members[number].levels
        add_square(information, levels, evidence.information)
        totals[levels] += evidence.totals
        own_mean, own_variance, own_falls = _trial_mean(fit, number, evidence)
        mean, mean_variance = mean + own_mean / len(trials), mean_variance + own_variance / len(trials) ** 2
        falls[levels] += own_falls / len(trials)

    ridge = RIDGE * information.diagonal().mean()
    # The trials' means take up the level of g. Fixing its sum at zero changes no mean.
    linked = np.flatnonzero(panel.present[trials].any(axis=0))
    add_square(information, linked, np.full((1, 1), information.diagonal().mean() / len(linked)))
    information.flat[:: count + 1] += ridge
    try:
        cholesky = Cholesky.of(information)
    except np.linalg.LinAlgError:  # a trial with almost no error has cost W too many digits
        return np.full(count, np.nan), np.full(count, np.nan)
    effects, with_falls = cholesky.solve(totals), cholesky.solve(falls)
    variances = inverse_in_place(cholesky).diagonal() - 2 * with_falls + falls @ with_falls
    is_estimable = variances * ridge < NOT_ESTIMABLE
    values = np.where(is_estimable, mean + effects - falls @ effects, np.nan)
    return values, np.where(is_estimable, variances + mean_variance, np.nan)
