"""Each genotype's effect u_j = μ_j + δ_j in each trial, whether it was tested there or not."""

from dataclasses import dataclass

import numpy as np

from spats_cli.across.genotype_scores import GenotypeScores
from spats_cli.across.series_fit import SeriesFit
from spats_cli.common.arrays import Floats
from spats_cli.solver.joint.posterior import Posterior, posterior_of

NO_DEPARTURE = 1e-6  # of the effects' variance: less is rounding error


@dataclass(frozen=True)
class TrialEffects:
    """Trials × genotypes."""

    means: Floats  # of each trial, at a genetic effect of zero
    effects: Floats
    error_variances: Floats
    corrected: Floats  # the effect with the mean residual of its plots, so unshrunk; NaN where it has none


def departure_axis(fit: SeriesFit, effects: TrialEffects) -> tuple[Floats, Floats] | None:
    """A biplot's second axis where there is one factor: the leading pattern in what that leaves of the effects.

    It has a loading for each trial, the first of them positive, and a score for each genotype.
    """
    if fit.structure.rank > 1 or len(fit.panel.trials) == 1:
        return None
    first = fit.loadings[:, 0] / np.linalg.norm(fit.loadings[:, 0])
    rest = effects.effects - np.outer(first, first @ effects.effects)
    values, vectors = np.linalg.eigh(rest @ rest.T / rest.shape[1])
    if values[-1] <= NO_DEPARTURE * effects.effects.var():
        return None
    direction, size = vectors[:, -1] * np.copysign(1, vectors[0, -1]), np.sqrt(values[-1])
    return size * direction, direction @ rest / size


def _tested_error_variances(posterior: Posterior, specific: float) -> Floats:
    """Given the scores, δ has the mean ψ(w − Wμ) and the covariance ψI − ψ²W.

    So the errors of u have the covariance (I − ψW)·M·(I − ψW) + ψI − ψ²W.
    """
    information, informed = posterior.evidence.information, posterior.informed
    through_scores = posterior.covariance.diagonal() - 2 * specific * informed.diagonal()
    through_scores += specific**2 * np.vecdot(informed, information)
    return np.maximum(through_scores + specific - specific**2 * information.diagonal(), 0.0)


def trial_effects(fit: SeriesFit, scores: GenotypeScores) -> TrialEffects:
    effects = fit.loadings @ scores.estimates.T
    variances = np.array([scores.error_variances(loadings) for loadings in fit.loadings]) + fit.specific[:, None]
    means, corrected = np.empty(len(effects)), np.full(effects.shape, np.nan)
    for number, (trial, member) in enumerate(zip(fit.panel.trials, fit.panel.members, strict=True)):
        posterior, specific, levels = posterior_of(fit.point, number), fit.specific[number], member.levels
        means[number] = trial.fit.centre + fit.baselines[number] @ posterior.coefficients
        effects[number, levels] += specific * posterior.level_errors
        variances[number, levels] = _tested_error_variances(posterior, specific)
        mean_residuals = posterior.evidence.scale * posterior.level_errors / member.level_weights
        corrected[number, levels] = effects[number, levels] + mean_residuals
    return TrialEffects(means, effects, variances, corrected)
