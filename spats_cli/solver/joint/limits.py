"""How far each free parameter may move in one step, and where a variance stands for zero."""

import numpy as np

from spats_cli.common.arrays import Floats, Mask
from spats_cli.solver import boundary, coordinates
from spats_cli.solver.coordinates import LONGEST_STEP
from spats_cli.solver.joint.member import least_residual_variance
from spats_cli.solver.joint.point import JointPoint
from spats_cli.solver.joint.ties import Kind, Ties

# The effective dimensions that stand for a variance of zero. They are above a single model's, since each joint trace
# is a difference that loses digits.
FLOOR, RESIDUAL_FLOOR = 1e-5, 1e-3
LOADING_REACH = 0.5  # of the SD of a level's estimate in the member


def floors(ties: Ties) -> Floats:
    return np.where(ties.kinds == Kind.RESIDUAL, RESIDUAL_FLOOR, FLOOR)


def lift_to_floor(effective: float) -> float:
    """The factor for a banded term's starting variance. Below the floor its slope is mostly rounding error."""
    return FLOOR / float(np.clip(effective, boundary.FLOOR, FLOOR))


def _least_residual_growth(point: JointPoint) -> Floats:
    """What keeps each residual variance above the least that the equations can bear."""
    growth = np.zeros(point.parameters.spans[-1].stop)
    for evidence, span in zip(point.evidence, point.parameters.spans, strict=True):
        equations = evidence.member.equations
        growth[span.start + equations.residual] = min(least_residual_variance(equations) / evidence.scale, 1.0)
    return growth


def least_growth(point: JointPoint, ties: Ties, dimension: Floats) -> Floats:
    """The factor that takes each variance to its floor."""
    return np.maximum(np.minimum(floors(ties) / dimension, 1.0), ties.gathered(_least_residual_growth(point)))


def _loading_reach(point: JointPoint) -> Floats:
    reaches = []
    for evidence, loadings, span in zip(point.evidence, point.parameters.loadings, point.parameters.spans, strict=True):
        variance = loadings @ loadings + 1 / evidence.information.diagonal().mean()
        reaches.append(np.full(span.stop - span.start, LOADING_REACH * np.sqrt(variance)))
    return np.concatenate(reaches)


def step_bounds(point: JointPoint, ties: Ties, least: Floats, h: Floats) -> tuple[Floats, Floats]:
    variances, correlations = ties.is_variance, ties.kinds == Kind.CORRELATION
    reach = np.where(ties.kinds == Kind.LOADING, ties.gathered(_loading_reach(point)), LONGEST_STEP)
    lower, upper = -reach, reach
    lower[variances] = np.maximum(coordinates.step_for(least[variances], h[variances]), -LONGEST_STEP)
    z = ties.gathered(point.parameters.flat())[correlations]
    lower[correlations], upper[correlations] = coordinates.correlation_bounds(z)
    return lower, upper


def can_move(ties: Ties, dimension: Floats, information: Floats) -> Mask:
    """Not a variance that the fixed effects leave nothing of, nor the correlation of a field without variance."""
    is_frozen = ties.is_variance & (dimension <= boundary.FROZEN * FLOOR / boundary.FLOOR)
    is_idle = (ties.kinds == Kind.CORRELATION) & (information.diagonal() <= FLOOR)
    return ~(is_frozen | is_idle)
