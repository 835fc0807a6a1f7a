"""Penalised quasi-likelihood: REML on a working response, repeated until the linear predictor settles."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from spats_cli.common.arrays import Floats
from spats_cli.solver.equations import Equations
from spats_cli.solver.layout import Layout
from spats_cli.solver.reml import Estimate, Method, estimate

LONGEST_MOVE = 3.0  # of the linear predictor, in one round
# The working likelihood is an approximation, so a variance that has reached zero returns only for a real gain in
# deviance. In R SpATS such a variance stays at zero too.
WORTH_REVIVING = 0.05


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
        equations = Equations(layout, *linearise(predictor), scale)
        result = estimate(equations, method, start)
        iterations += result.iterations
        if (zeros & ~result.at_boundary[: layout.residual]).any():
            simpler = estimate(equations, replace(method, held=tuple(np.flatnonzero(zeros))), start)
            iterations += simpler.iterations
            if simpler.converged and simpler.deviance < result.deviance + WORTH_REVIVING:
                result = simpler
        zeros = result.at_boundary[: layout.residual]
        move = layout.times(result.solution.coefficients) - predictor
        predictor = predictor + np.clip(move, -LONGEST_MOVE, LONGEST_MOVE)
        if np.abs(move).max() < np.sqrt(method.tolerance) / 30:
            return replace(result, iterations=iterations)
        start, method = result.ratios, replace(method, search=False)
    return replace(result, iterations=iterations, converged=False)
