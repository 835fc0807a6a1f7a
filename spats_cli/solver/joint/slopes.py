"""Derivatives of the joint deviance, by each member's log variances, atanh correlations and loadings.

As for one model, a slope is tr(P̃·∂V) − e'·∂V·e. The joint projection is P̃_j = P_j − P_j·Z_j·M_j·Z_j'·P_j, so each
trace is the member's own, less a correction. Curvature is the average information (Gilmour, Thompson and Cullis 1995).
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from spats_cli.common.arrays import Floats, Ints
from spats_cli.solver.derivatives import Slopes, border_curvature
from spats_cli.solver.joint.point import JointPoint
from spats_cli.solver.joint.posterior import Posterior, posterior_of


@dataclass(frozen=True)
class MemberSlopes:
    """`slopes.information` is q'·P_j·q, which ignores what the scores could explain."""

    slopes: Slopes
    level_pulls: Floats  # Z'·P_j·q, a column for each parameter
    level_errors: Floats  # Z'e


@dataclass(frozen=True)
class JointSlopes:
    """Ordered as `Parameters.flat`."""

    effective: Floats
    observed: Floats
    information: Floats
    members: list[MemberSlopes]


def _working_variates(posterior: Posterior) -> Floats:
    """q = ∂V·e, a column for each parameter. For a variance it is the term's fitted part, and for a loading Z·f̂."""
    evidence, layout = posterior.evidence, posterior.evidence.solution.layout
    variates = evidence.times(evidence.solution.penalty.loads(posterior.coefficients).T)
    variates[:, layout.residual] = posterior.residuals
    return np.hstack([variates, evidence.member.incidence @ posterior.scores.T])


def _band_corrections(posterior: Posterior) -> Floats:
    """tr(Λ·U·M·U')/σ² for the banded prior's precision Λ, then the same for each ∂Λ/∂z."""
    evidence = posterior.evidence
    solution, layout = evidence.solution, evidence.solution.layout
    place = layout.places[str(layout.banded_term)] - layout.n_diagonal
    responses, spread = evidence.responses[place], posterior.spread[place]
    assert solution.penalty.band
    matrices = (sparse.csr_array((entries, solution.equations.pattern)) for entries in solution.penalty.band.entries)
    return np.array([np.vdot(matrix @ responses, spread) for matrix in matrices]) / evidence.scale


def _traces(posterior: Posterior, loadings: Floats) -> Floats:
    """tr(P̃·∂V) for each parameter, which for a variance is its effective dimension."""
    evidence = posterior.evidence
    solution, layout = evidence.solution, evidence.solution.layout
    own, traces = solution.slopes.effective, solution.slopes.effective.copy()
    added_variances = np.vecdot(posterior.spread, evidence.responses) / evidence.scale
    traces[: len(layout.penalties)] -= solution.penalty.parts[:, layout.n_diagonal :] @ added_variances
    specific = evidence.member.specific
    traces[specific] = own[specific] - evidence.specific_variance * np.vdot(posterior.informed, evidence.information)
    if layout.prior:
        corrections = _band_corrections(posterior)
        traces[layout.residual - 1] -= corrections[0]
        traces[layout.residual + 1 :] += corrections[1:]
    # The dimensions of a member's terms, of its residual and of the scores, tr(M·W), sum to its degrees of freedom.
    traces[layout.residual] = solution.dof - traces[: layout.residual].sum() - loadings @ posterior.loading_traces
    return np.concatenate([traces, 2 * posterior.loading_traces])


def border_covariance(posterior: Posterior) -> Floats:
    """The upper triangle of the border's joint error covariance Σ + U·M·U', in units of σ²."""
    evidence = posterior.evidence
    border = slice(evidence.solution.layout.shape.band, None)
    added = posterior.spread[border] @ evidence.responses[border].T
    return evidence.solution.inverse.border + np.triu(added) / evidence.scale


def _exact_variances(posterior: Posterior) -> Ints:
    """Those whose expected information the border gives. ψ is not one, as Z also carries the scores."""
    exact = posterior.evidence.solution.equations.exact
    return exact[exact != posterior.evidence.member.specific]


def member_slopes(posterior: Posterior, loadings: Floats) -> MemberSlopes:
    evidence, solution = posterior.evidence, posterior.evidence.solution
    variates = _working_variates(posterior)
    projected = evidence.projected(variates)
    observed = posterior.errors @ variates
    observed[-len(loadings) :] *= 2  # a loading stands on both sides of λ·K·λ'

    exact = _exact_variances(posterior)
    squares = posterior.coefficients**2 / evidence.scale if solution.equations.shares_columns else None
    curvature = border_curvature(solution.penalty, exact, border_covariance(posterior), squares)
    slopes = Slopes(_traces(posterior, loadings), observed, variates.T @ projected, exact, *curvature)
    return MemberSlopes(slopes, evidence.member.incidence.T @ projected, posterior.level_errors)


def _average_information(point: JointPoint, members: list[MemberSlopes]) -> Floats:
    """q'P̃q = q'Pq − (B − H)'·C⁻¹·(B − H) + H'·K·H, with B = λ_j ⊗ Z'Pq.

    A loading λ_jr moves every member through K. That part of its variate has the column H = Z_j'e_j in factor r.
    """
    model, loadings, spans = point.model, point.parameters.loadings, point.parameters.spans
    factors, size = loadings.shape[1], spans[-1].stop
    information = np.zeros((size, size))
    pulls = np.zeros((factors, model.n_levels, size))
    errors = np.zeros((model.n_levels, len(members)))
    for number, (member, own, span) in enumerate(zip(model.members, members, spans, strict=True)):
        information[span, span] = own.slopes.information
        pulls[:, member.levels, span] = np.multiply.outer(loadings[number], own.level_pulls)
        errors[member.levels, number] = own.level_errors
    for factor, prior in enumerate(model.priors):
        places = [span.stop - factors + factor for span in spans]
        pulls[factor][:, places] -= errors
        information[np.ix_(places, places)] += errors.T @ (prior.covariance @ errors if prior else errors)
    stacked = pulls.reshape(-1, size)
    return information - stacked.T @ (point.scores.covariance @ stacked)


def joint_slopes(point: JointPoint) -> JointSlopes:
    members = [
        member_slopes(posterior_of(point, number), loadings)
        for number, loadings in enumerate(point.parameters.loadings)
    ]
    effective = np.concatenate([member.slopes.effective for member in members])
    observed = np.concatenate([member.slopes.observed for member in members])
    return JointSlopes(effective, observed, _average_information(point, members), members)
