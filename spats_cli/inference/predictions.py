"""Predicted genotype means, and their covariance as an operator, never as a genotypes × genotypes matrix."""

from functools import cached_property

import numpy as np

from spats_cli.common import limits
from spats_cli.common.arrays import Floats, Mask
from spats_cli.inference.dimensions import genetic_variances
from spats_cli.inference.fitted_model import Fit
from spats_cli.model.builder import GENOTYPE
from spats_cli.solver.rows import chunks


def baselines(fit: Fit) -> Floats:
    """Rows c for which c'b is a prediction less the genotype's effect, one for each group of genotypes."""
    layout, fixed, surface = fit.layout, fit.structure.fixed, fit.structure.surface
    rows = np.zeros((len(fixed.terms[0].at), layout.size))
    for term in fixed.terms:
        if term.term:
            rows[:, layout.places[term.term.name]] = term.at
    for component, smooth in zip(surface.components, surface.terms, strict=True):
        # Smooth trends are averaged over the plots. An AR1 field is correlated error, with mean zero.
        if component.penalties:
            rows += layout.functional(smooth.name, smooth.basis.raw_sums(np.full(layout.n, 1 / layout.n)))
    return rows


class Predictions:
    """Genotype g's mean is (e_g + c)'b, with V = σ²·L·C⁻¹·L' the covariance of all of them."""

    def __init__(self, fit: Fit) -> None:
        self.fit, self.place = fit, fit.layout.places[GENOTYPE]
        self.baselines, self.group = baselines(fit), fit.structure.fixed.group
        self.estimable = fit.structure.fixed.estimable
        coefficients = fit.solution.coefficients
        self.effects = coefficients[self.place]
        self.means = np.where(self.estimable, fit.centre + self._evaluate(coefficients), np.nan)

    def _evaluate(self, coefficients: Floats) -> Floats:
        return coefficients[self.place] + (self.baselines @ coefficients)[self.group]

    def covariance_times(self, weights: Floats) -> Floats:
        """V·weights, for a vector or for columns."""
        right = self.baselines.T @ (np.eye(len(self.baselines))[:, self.group] @ weights)
        right[self.place] += weights
        return self.fit.scale * self._evaluate(self.fit.solution.solve(right))

    @cached_property
    def _baseline_covariances(self) -> tuple[Floats, Floats]:
        """For each genotype, cov(effect, baseline) and var(baseline)."""
        solved = self.fit.scale * self.fit.solution.solve(self.baselines.T)
        return solved[self.place, self.group], (self.baselines * solved.T).sum(axis=1)[self.group]

    @cached_property
    def variances(self) -> Floats:
        shared, own = self._baseline_covariances
        return np.where(self.estimable, np.maximum(self.effect_variances + 2 * shared + own, 0.0), np.nan)

    @property
    def effect_variances(self) -> Floats:
        return self.fit.error_variances[self.place]

    @cached_property
    def genetic_variance(self) -> Floats:
        """For each genotype: NaN if it is fixed, and zero at the boundary."""
        fit, variances = self.fit, np.full(len(self.place), np.nan)
        for number in genetic_variances(fit):
            value = 0.0 if fit.at_boundary[number] else fit.scale * fit.solution.parameters[number]
            variances[fit.layout.penalties[number, self.place] > 0] = value
        return variances

    @property
    def is_flat(self) -> bool:
        """Whether the genotypes are random with no variance, so that their BLUPs tell nothing."""
        return self.fit.kind == "random" and not (self.genetic_variance > 0).any()

    def against(self, members: Mask) -> tuple[Floats, Floats]:
        """Each mean less that of some genotypes, and the variance of that difference."""
        weights = members / members.sum()
        covariance = self.covariance_times(weights)
        variances = self.variances - 2 * covariance + weights @ covariance
        return self.means - self.means[members].mean(), np.maximum(variances, 0.0)

    @cached_property
    def difference_variance(self) -> float:
        """The mean, over all pairs, of the variance of the difference of two predictions."""
        count = self.estimable.sum()
        if count < 2 or self.is_flat:
            return np.nan
        return float(2 * self.against(self.estimable)[1][self.estimable].sum() / (count - 1))

    def cullis_heritability(self) -> float:
        """1 − (mean error variance of a difference of two random effects) / (mean variance of that difference)."""
        fit, random = self.fit, self.fit.structure.is_random
        count = int(random.sum())
        if self.is_flat:
            return 0.0
        ones = np.zeros(fit.layout.size)
        ones[self.place[random]] = 1.0
        total = fit.scale * ones @ fit.solution.solve(ones)
        error = (self.effect_variances[random].sum() - total / count) / max(count - 1, 1)
        return max(float(1 - error / self.genetic_variance[random].mean()), 0.0)

    def covariance(self) -> Floats:
        """V in full, over the estimable genotypes."""
        kept = np.flatnonzero(self.estimable)
        matrix = np.empty((len(kept), len(kept)))
        for chunk in chunks(len(kept), self.fit.layout.size):
            matrix[:, chunk] = self.covariance_times((np.arange(len(self.place))[:, None] == kept[chunk]) * 1.0)[kept]
        return (matrix + matrix.T) / 2

    def stage_two_weights(self) -> Floats:
        """diag(V⁻¹) for BLUEs. V = A⁻¹ + U·S·U' with U = [1, cov(effect, baseline)], so Woodbury's identity serves."""
        weights = np.full(len(self.place), np.nan)
        if not self.estimable.all():
            if 0 < self.estimable.sum() <= limits.COVARIANCE_GENOTYPES:
                weights[self.estimable] = np.linalg.inv(self.covariance()).diagonal()
            return weights
        information, scale = self.fit.genotype_information, self.fit.scale
        shared, own = (part / scale for part in self._baseline_covariances)
        u = np.array([np.ones(len(shared)), shared])
        au = np.array([information.times(row) for row in u])
        core = np.array([[0.0, 1.0], [1.0, -own[0]]]) + u @ au.T
        return (information.diagonal() - (au * np.linalg.solve(core, au)).sum(axis=0)) / scale
