"""One member's effects and their errors, given the data of all members."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spats_cli.common.arrays import Floats
from spats_cli.solver.joint.member import Evidence
from spats_cli.solver.joint.point import JointPoint


@dataclass(frozen=True)
class Posterior:
    """μ = Σ_r λ_r·f_r acts on the member as an offset, which is known up to the covariance M."""

    evidence: Evidence
    scores: Floats  # f̂ on the member's levels, one row for each factor
    offsets: Floats  # μ̂
    covariance: Floats  # M
    loading_traces: Floats  # tr(cov(f_r, μ)·W) for each factor
    coefficients: Floats  # of the member's own terms
    residuals: Floats

    @cached_property
    def errors(self) -> Floats:
        """e = P(y − Zμ̂)."""
        return self.evidence.member.equations.weights * self.residuals / self.evidence.scale

    @cached_property
    def level_errors(self) -> Floats:
        """Z'e."""
        return self.evidence.member.incidence.T @ self.errors

    @cached_property
    def spread(self) -> Floats:
        """U·M. The covariance of the band's and the border's coefficients grows by U·M·U'."""
        return self.evidence.responses @ self.covariance

    @cached_property
    def informed(self) -> Floats:
        """W·M, through W's low-rank form where that is cheaper."""
        evidence, member = self.evidence, self.evidence.member
        if len(evidence.responses) >= len(member.levels):
            return evidence.information @ self.covariance
        product = member.level_weights[:, None] * self.covariance
        product -= member.level_products.T @ self.spread
        product *= evidence.kept[:, None] / evidence.scale
        return product


def posterior_of(point: JointPoint, number: int) -> Posterior:
    evidence, loadings = point.evidence[number], point.parameters.loadings[number]
    member = evidence.member
    scores = point.scores.estimates[:, member.levels]
    offsets = loadings @ scores
    covariance, traces = np.zeros(evidence.information.shape), np.empty(len(loadings))
    for factor, loading in enumerate(loadings):
        shared = point.scores.with_effects(factor, loadings, member.levels)
        traces[factor] = np.vdot(shared, evidence.information)
        shared *= loading
        covariance += shared
    coefficients, residuals = evidence.fitted((member.equations.response - member.incidence @ offsets)[:, None])
    return Posterior(evidence, scores, offsets, covariance, traces, coefficients[:, 0], residuals[:, 0])
