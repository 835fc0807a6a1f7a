"""The paper's iteration (section 4.1): each variance becomes its sum of squares over its effective dimension."""

from collections.abc import Sequence

import numpy as np

from spats_cli.common.arrays import TINY, Floats
from spats_cli.solver.equations import Solution

# Effective dimensions come from a subtraction, and below this they are rounding error.
SMALLEST_DIMENSION = 1e-10
FAR_BELOW = 100  # a term this many times below the floor is one that the fixed effects explain, and it stays put


def schall_update(point: Solution, held: Sequence[int], floor: float) -> Floats:
    """σₖ² = ĉₖ'Λₖ⁻¹ĉₖ/EDₖ and σ² = ε̂'ε̂/ED_ε (eqs. 15 and 17). None shrinks past an effective dimension of `floor`."""
    variances = slice(point.equations.residual + 1)
    effective = point.slopes.effective[variances]
    dimension = np.maximum(effective, TINY)
    growth = np.maximum(point.slopes.observed[variances] / dimension, np.minimum(floor / dimension, 1.0))
    growth[effective < floor / FAR_BELOW] = 1.0
    if point.equations.scale:
        growth[-1] = 1.0
    growth[list(held)] = growth[-1]
    parameters = point.parameters.copy()
    parameters[variances] *= point.scale * growth
    return parameters


def iterate(
    point: Solution, tolerance: float, max_iterations: int, held: Sequence[int]
) -> tuple[Solution, float, int, bool]:
    """The last point, the residual variance that it used, the number of iterations, and whether they converged."""
    scale, previous = 1.0, np.inf
    for iteration in range(1, max_iterations + 1):
        deviance = point.deviance_at(scale)
        converged = abs(previous - deviance) < tolerance
        if converged or iteration == max_iterations:
            break
        parameters, previous = schall_update(point, held, SMALLEST_DIMENSION), deviance
        point, scale = point.equations.at(parameters), float(parameters[point.equations.residual])
    return point, scale, iteration, bool(converged)
