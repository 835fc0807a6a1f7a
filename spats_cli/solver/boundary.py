"""What stands for a variance of zero. It is judged by the effective dimension, which has no units."""

import numpy as np

from spats_cli.common.arrays import Mask
from spats_cli.solver.coordinates import MOST_CORRELATED
from spats_cli.solver.equations import Solution

FLOOR = 1e-7  # a variance is held here, where its slope still has digits and can bring it back
AT_BOUNDARY = 1e-5  # below this a variance is reported as zero
NEAR_FLOOR = 25  # times its floor; a variance within this need not be taken lower
FROZEN = 1e-11  # below this the fixed effects explain the term, and its slope is rounding error
RESIDUAL_FLOOR = 1e-6  # for each degree of freedom; the equations lose this share of their digits
CORRELATION_ROUNDING = 1e-6  # in atanh ρ


def at_boundary(solution: Solution) -> Mask:
    """For each parameter."""
    residual, effective = solution.layout.residual, solution.slopes.effective
    flags = effective < AT_BOUNDARY
    flags[residual] = effective[residual] < NEAR_FLOOR * RESIDUAL_FLOOR * solution.dof and not solution.equations.scale
    flags[residual + 1 :] = np.abs(solution.parameters[residual + 1 :]) > MOST_CORRELATED - CORRELATION_ROUNDING
    return flags
