"""The slopes and curvatures of the deviance at a solution of the equations (section 4.1)."""

from typing import TYPE_CHECKING

import numpy as np

from spats_cli.common.arrays import Floats
from spats_cli.solver.derivatives import Slopes, border_curvature

if TYPE_CHECKING:
    from spats_cli.solver.equations import Solution


def diagonal_dimensions(solution: "Solution") -> Floats:
    """EDₖ = tr(I − Pₖ·C⁻¹ₖₖ) (eqs. 16 and 19), for the variances whose penalty is diagonal.

    On the absorbed factor C⁻¹ is D + D·N·Σ·N'·D, and the trace of its second part is taken class by class.
    """
    split, absorbed, penalty = solution.layout.n_diagonal, solution.equations.absorbed, solution.penalty
    d, inverse = solution.level_inverse, solution.inverse
    unshrunk = np.concatenate([absorbed.weights * d, 1 - penalty.diagonal[split:] * inverse.diagonal()])
    dimensions = penalty.shares @ unshrunk
    weights = penalty.diagonal[:split] * d**2
    for levels in absorbed.classes:
        dimensions[levels.variance] -= levels.trace_with(weights, inverse)
    return dimensions


def effective_dimensions(solution: "Solution") -> Floats:
    """tr(Q·∂ₖV) for each parameter. The residual's is what the terms leave of n − rank X (eq. 18)."""
    layout, band = solution.layout, solution.penalty.band
    effective = np.zeros(len(solution.parameters))
    effective[: len(layout.penalties)] = diagonal_dimensions(solution)
    if band:
        traces = band.entries @ solution.inverse.data[solution.equations.pattern_places]
        effective[layout.residual - 1] = band.rank - traces[0]
        effective[layout.residual + 1 :] = traces[1:] - band.log_det_slopes
    effective[layout.residual] = solution.dof - effective[: layout.residual].sum()
    return effective


def sums_of_squares(solution: "Solution", pulls: Floats) -> Floats:
    """y'Q·∂ₖV·Qy: the numerators ĉₖ'Λₖ⁻¹ĉₖ/σₖ² of eq. 15, and ε̂'ε̂/σ² of eq. 17."""
    squares = pulls @ solution.coefficients
    squares[solution.layout.residual] = solution.residual_ss
    return squares / solution.scale


def average_information(solution: "Solution", pulls: Floats) -> Floats:
    """qⱼ'Q·qₖ for the working variates qₖ = ∂ₖV·Qy (Gilmour, Thompson and Cullis 1995).

    A term's variate is Z·P⁻¹·pullₖ, which makes this pullⱼ'(P⁻¹ − C⁻¹)·pullₖ. The residual's variate is ε̂, and
    [X, Z]'Wε̂ = P·b̂ is the sum of the variances' pulls.
    """
    residual = solution.layout.residual
    information = pulls @ solution.penalty.loads(solution.coefficients).T
    information[residual, residual] = solution.residual_ss
    pulls = pulls.copy()
    pulls[residual] = -pulls[:residual].sum(axis=0)
    return (information - solution.inner(pulls.T)) / solution.scale


def slopes_at(solution: "Solution") -> Slopes:
    equations, pulls = solution.equations, solution.penalty.pulls(solution.coefficients)
    standardised = solution.coefficients**2 / solution.scale if equations.shares_columns else None
    return Slopes(
        effective_dimensions(solution),
        sums_of_squares(solution, pulls),
        average_information(solution, pulls),
        equations.exact,
        *border_curvature(solution.penalty, equations.exact, solution.inverse.border, standardised),
    )
