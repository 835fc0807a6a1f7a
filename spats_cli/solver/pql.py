"""Penalised quasi-likelihood: REML on a working response, repeated until the linear predictor settles."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from spats_cli.common.arrays import Floats, Mask
from spats_cli.solver.equations import Equations
from spats_cli.solver.layout import Layout
from spats_cli.solver.reml import Estimate, Method, estimate

LONGEST_MOVE = 3.0  # of the linear predictor, in one round; a longer one can overflow the link
SETTLED = 30  # the deviance is quadratic in a move, so one of √tolerance over this is far within the tolerance
# The working likelihood is an approximation, so a variance that has reached zero returns only for a real gain in
# deviance. In R SpATS such a variance stays at zero too.
WORTH_REVIVING = 0.05


def _round(equations: Equations, method: Method, start: Mapping[str, float] | None, zeros: Mask) -> Estimate:
    """REML on one working response. `zeros` marks the variances that the round before left at zero."""
    result = estimate(equations, method, start)
    if not (zeros & ~result.at_boundary[: len(zeros)]).any():
        return result
    simpler = estimate(equations, replace(method, held=tuple(np.flatnonzero(zeros))), start)
    is_as_good = simpler.converged and simpler.deviance < result.deviance + WORTH_REVIVING
    return replace(simpler if is_as_good else result, iterations=result.iterations + simpler.iterations)


def quasi_likelihood(
    layout: Layout,
    linearise: Callable[[Floats], tuple[Floats, Floats]],
    predictor: Floats,
    scale: float | None,
    method: Method,
) -> Estimate:
    """`linearise` gives the working response and weights at a linear predictor.

    The working response changes with the fit, so optima cannot be compared, and only the first round searches.
    """
    iterations, start, zeros = 0, None, np.zeros(layout.residual, dtype=bool)
    for _ in range(method.max_iterations):
        result = _round(Equations.of(layout, *linearise(predictor), scale), method, start, zeros)
        iterations += result.iterations
        zeros = result.at_boundary[: layout.residual]
        move = layout.times(result.solution.coefficients) - predictor
        predictor = predictor + np.clip(move, -LONGEST_MOVE, LONGEST_MOVE)
        if np.abs(move).max() < np.sqrt(method.tolerance) / SETTLED:
            return replace(result, iterations=iterations)
        start, method = result.ratios, replace(method, search=False)
    return replace(result, iterations=iterations, converged=False)
