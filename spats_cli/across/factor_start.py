"""Rough loadings from the single trials' results, by the EM algorithm for factor analysis (Rubin and Thayer 1982).

Taking those results as independent makes a round cost almost nothing, so many starts can be tried here, and only the
best need a joint fit. Each result is x_jg = λ_j'f_g + δ_jg + an error of known precision.
"""

from dataclasses import dataclass

import numpy as np

from spats_cli.common.arrays import Floats

ROUNDS = 40
LEAST_SPECIFIC = 0.02  # of a trial's variance; a start at zero would hide optima above it
N_STARTS = 6
DISTINCT = 0.1  # in some genetic correlation


@dataclass(frozen=True)
class RoughFactors:
    loadings: Floats  # trials × factors
    specific: Floats
    deviance: float = np.inf

    @property
    def correlations(self) -> Floats:
        covariance = self.loadings @ self.loadings.T + np.diag(self.specific)
        return covariance / np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))


def genetic_variances(values: Floats, precisions: Floats) -> Floats:
    """By moments, and never far below a typical error variance."""
    count = (precisions > 0).sum(axis=1)
    error = count / precisions.sum(axis=1)
    total = (precisions * values**2).sum(axis=1) / precisions.sum(axis=1)
    return np.maximum(total - error, 0.05 * error)


def _round(values: Floats, precisions: Floats, rough: RoughFactors, floor: Floats) -> RoughFactors:
    loadings, present = rough.loadings, precisions > 0
    weights = precisions / (1 + rough.specific[:, None] * precisions)
    trials, rank = loadings.shape

    # Each genotype's scores, given the loadings.
    products = (loadings[:, :, None] * loadings[:, None, :]).reshape(trials, -1)
    information = np.eye(rank) + (weights.T @ products).reshape(-1, rank, rank)
    covariances, right = np.linalg.inv(information), (weights * values).T @ loadings
    scores = np.einsum("grs,gs->gr", covariances, right)
    deviance = np.linalg.slogdet(information)[1].sum() - np.log(weights[present]).sum()
    deviance += (weights * values**2).sum() - (right * scores).sum()

    # Each trial's loadings, by weighted regression on the scores.
    moments = (covariances + scores[:, :, None] * scores[:, None, :]).reshape(len(scores), -1)
    normal = (weights @ moments).reshape(trials, rank, rank)
    loadings = np.linalg.solve(normal, ((weights * values) @ scores)[:, :, None])[:, :, 0]

    # Each trial's specific variance, by a scoring step on the expected squared residuals.
    squares = (values - rough.loadings @ scores.T) ** 2 + products @ covariances.reshape(len(scores), -1).T
    change = (weights**2 * squares - weights).sum(axis=1) / (weights**2).sum(axis=1)
    return RoughFactors(loadings, np.maximum(rough.specific + change, floor), float(deviance))


def rough_factors(values: Floats, precisions: Floats, rank: int) -> list[RoughFactors]:
    """The distinct optima from several starts, the best first."""
    variances, generator = genetic_variances(values, precisions), np.random.default_rng(0)
    found = []
    for start in range(N_STARTS if rank > 1 else 2):
        directions = generator.normal(0, 0.3, (len(variances), rank))
        directions[:, 0] = 0.7 if start % 2 == 0 else directions[:, 0]
        rough = RoughFactors(np.sqrt(variances)[:, None] * directions, variances / 2)
        for _ in range(ROUNDS):
            rough = _round(values, precisions, rough, LEAST_SPECIFIC * variances)
        found.append(rough)
    distinct: list[RoughFactors] = []
    for rough in sorted(found, key=lambda each: round(each.deviance, 3)):
        if all(np.abs(rough.correlations - other.correlations).max() > DISTINCT for other in distinct):
            distinct.append(rough)
    return distinct
