"""The deviance near a point, as a quadratic in the steps δ of `coordinates`, and its minimum within the bounds."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spats_cli.common.arrays import TINY, Floats, Mask
from spats_cli.solver import coordinates
from spats_cli.solver.boundary import AT_BOUNDARY, FLOOR, FROZEN, NEAR_FLOOR, RESIDUAL_FLOOR
from spats_cli.solver.bounded_step import box_minimum, positive_definite
from spats_cli.solver.coordinates import LONGEST_STEP
from spats_cli.solver.equations import Solution

SAFE_RESIDUAL = 0.1  # of the largest effective dimension; a residual with less may be on its way to zero


@dataclass(frozen=True)
class Quadratic:
    """Every array has an entry for each parameter, but the last two, which have one for each variance."""

    parameters: Floats
    gradient: Floats
    hessian: Floats
    lower: Floats
    upper: Floats
    free: Mask
    h: Floats
    sign: Floats
    least: Floats  # the growth that takes a variance to its floor
    can_vanish: Mask  # whether it is still clear of its floor, and can reach it in one step

    def step(self) -> tuple[Floats, float]:
        """The minimum within the bounds, and the fall in deviance that it promises."""
        free = np.flatnonzero(self.free & ~coordinates.is_blocked(self.gradient, self.lower, self.upper, self.h))
        step = np.zeros(len(self.free))
        if not free.size:
            return step, 0.0
        gradient, hessian = self.gradient[free], positive_definite(self.hessian[free[:, None], free])
        step[free] = found = box_minimum(gradient, hessian, self.lower[free], self.upper[free])
        return step, float(-found @ (gradient + hessian @ found / 2))

    def lands_on_floor(self, step: Floats) -> bool:
        return bool((self.can_vanish & (step <= self.lower)[: len(self.least)]).any())

    def moved(self, step: Floats) -> Floats:
        variances, parameters = slice(len(self.least)), self.parameters + step
        growth = coordinates.growth(step[variances], self.h[variances], self.least)
        parameters[variances] = self.parameters[variances] * growth ** self.sign[variances]
        return parameters


def _shrinkage(point: Solution, dimension: Floats, observed: Floats) -> Floats:
    """h for each parameter, which is 1 for a correlation."""
    slopes, count = point.slopes, len(dimension)
    h = np.ones(len(point.parameters))
    h[:count] = coordinates.mean_shrinkage(slopes.information.diagonal()[:count], observed)
    h[slopes.exact] = coordinates.mean_shrinkage(slopes.expected.diagonal(), dimension[slopes.exact])
    h[:count] = coordinates.bounded_shrinkage(h[:count], dimension, point.dof)
    return h


def _signs(point: Solution) -> Floats:
    sign = np.ones(len(point.parameters))
    if point.slopes.share is not None:
        sign[point.slopes.exact] = coordinates.direction(point.slopes.share)
    return sign


def _profiled(point: Solution, information: Floats, with_scale: Floats) -> Floats:
    """An information matrix, less what estimating σ² takes from it. σ² has the information n − rank X."""
    return information if point.equations.scale else information - with_scale * with_scale[:, None] / point.dof


def _hessian(point: Solution, dimension: Floats, observed: Floats) -> Floats:
    """Exact among the variances in the border, and the stretched average information elsewhere."""
    slopes, stretch = point.slopes, np.ones(len(point.parameters))
    information = _profiled(point, slopes.information, slopes.observed)
    stretch[: len(dimension)] = coordinates.stretch(dimension, observed)
    hessian = information * stretch * stretch[:, None]
    block = slopes.exact[:, None], slopes.exact
    expected = _profiled(point, slopes.expected, slopes.effective[slopes.exact])
    hessian[block] = coordinates.exact_hessian(information[block], expected, slopes.bend)
    return hessian


def _floors(point: Solution) -> Floats:
    """The least effective dimension of each variance."""
    return np.array([FLOOR] * point.layout.residual + [RESIDUAL_FLOOR * point.dof])


def _bounds(to_floor: Floats, z: Floats) -> tuple[Floats, Floats]:
    lower, upper = np.maximum(to_floor, -LONGEST_STEP), np.full(len(to_floor), LONGEST_STEP)
    if not z.size:
        return lower, upper
    least, greatest = coordinates.correlation_bounds(z)
    return np.concatenate([lower, least]), np.concatenate([upper, greatest])


def _free_parameters(point: Solution, dimension: Floats, held: Sequence[int]) -> Mask:
    residual, free = point.layout.residual, np.ones(len(point.parameters), dtype=bool)
    free[: residual + 1] = dimension > FROZEN
    free[list(held)] = False
    if dimension[residual - 1] < AT_BOUNDARY:
        free[residual + 1 :] = False  # a field without variance has no correlations
    # Only ratios matter when the scale is profiled, so one variance that is safely above zero stays put.
    if point.equations.scale or dimension[residual] > SAFE_RESIDUAL * dimension.max():
        free[residual] = False
    elif residual not in held:
        free[dimension.argmax()] = False
    return free


def quadratic_at(point: Solution, held: Sequence[int]) -> Quadratic:
    slopes, exact, count = point.slopes, point.slopes.exact, point.layout.residual + 1
    dimension, observed = np.maximum(slopes.effective[:count], TINY), np.maximum(slopes.observed[:count], TINY)
    h, sign = _shrinkage(point, dimension, observed), _signs(point)

    gradient: Floats = sign * (slopes.effective - slopes.observed)
    hessian = _hessian(point, dimension, observed)
    hessian[exact, exact] += coordinates.coordinate_curvature(h, sign, gradient)[exact]
    gradient, hessian = coordinates.by_steps(gradient, hessian, h, sign)

    floors = _floors(point)
    least = np.minimum(floors / dimension, 1.0)
    to_floor = coordinates.step_for(least, h[:count])
    lower, upper = _bounds(to_floor, point.parameters[count:])
    can_vanish = (dimension > NEAR_FLOOR * floors) & (to_floor > -LONGEST_STEP)
    free = _free_parameters(point, dimension, held)
    return Quadratic(point.parameters, gradient, hessian, lower, upper, free, h, sign, least, can_vanish)
