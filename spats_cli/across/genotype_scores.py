"""Every genotype's scores, with those of untested candidates predicted after the fit.

An untested genotype's score on a factor with covariance K is B·f plus an independent part, where B = K_ut·K_tt⁻¹.
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from spats_cli.across.series_fit import SeriesFit
from spats_cli.common.arrays import Floats


@dataclass(frozen=True)
class GenotypeScores:
    """The tested genotypes, and then the untested."""

    estimates: Floats  # genotypes × factors
    covariances: Floats  # genotypes × factors × factors, of each genotype's errors

    def error_variances(self, loadings: Floats) -> Floats:
        """Of Σ_r λ_r·f_r."""
        return np.maximum(self.covariances @ loadings @ loadings, 0.0)


def carried_over(fit: SeriesFit, values: Floats) -> Floats:
    """B·values for the untested genotypes, from factors × tested to untested × factors."""
    relatives, rank = fit.panel.relatives, fit.structure.rank
    if not relatives:
        return np.empty((0, len(values)))
    carried, weights = np.zeros((len(relatives.untested), len(values))), values[:rank] @ relatives.prior.precision
    for chunk, related in relatives.with_tested():
        carried[chunk, :rank] = related @ weights.T
    return carried


def _tested_covariances(fit: SeriesFit) -> Floats:
    factors = range(fit.loadings.shape[1])
    return np.array([[fit.point.scores.block(r, s).diagonal() for s in factors] for r in factors]).transpose(2, 0, 1)


def _untested_covariances(fit: SeriesFit) -> Floats:
    """B·cov(f_r, f_s)·B', and on the diagonal also what relatives cannot tell, K_uu − B·K_tu."""
    relatives, rank, factors = fit.panel.relatives, fit.structure.rank, fit.loadings.shape[1]
    if not relatives:
        return np.empty((0, factors, factors))
    covariances = np.tile(np.eye(factors), (len(relatives.untested), 1, 1))
    diagonal = relatives.diagonal[len(fit.panel.names) :]
    for chunk, related in relatives.with_tested():
        regression = related @ relatives.prior.precision
        unexplained = diagonal[chunk] - np.vecdot(regression, related)
        for r, s in combinations_with_replacement(range(rank), 2):
            through_relatives = np.vecdot(regression @ fit.point.scores.block(r, s), regression)
            covariances[chunk, r, s] = covariances[chunk, s, r] = through_relatives + (r == s) * unexplained
    return covariances


def genotype_scores(fit: SeriesFit) -> GenotypeScores:
    estimates = fit.point.scores.estimates
    return GenotypeScores(
        np.vstack([estimates.T, carried_over(fit, estimates)]),
        np.concatenate([_tested_covariances(fit), _untested_covariances(fit)]),
    )
