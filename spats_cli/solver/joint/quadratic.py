"""The joint deviance near a point, in the coordinates of a single model's Newton search (see `solver.coordinates`)."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve, eigh

from spats_cli.common.arrays import Floats, Ints, Mask
from spats_cli.solver.bounded_step import box_minimum
from spats_cli.solver.joint.member import least_residual_variance
from spats_cli.solver.joint.point import JointPoint
from spats_cli.solver.joint.slopes import JointSlopes
from spats_cli.solver.joint.ties import Kind, Ties

FLOOR = 1e-5  # the effective dimension that stands for a variance of zero
RESIDUAL_FLOOR = 1e-3  # the same for a residual, with which the equations lose digits
MOST_CORRELATED = float(np.arctanh(0.999))
LONGEST_STEP = 2.5
LONGEST_CORRELATION_STEP = 0.8
RIDGE = 1e-6  # on a unit diagonal. Rotating the factors changes nothing, so the Hessian is singular without it
MOST_BOUND_ROUNDS = 15
MOST_LIFT = 100.0  # from a single model's floor to this one


def lift_to_floor(effective: float) -> float:
    """The factor for a banded term's starting variance. Below the floor its slope is mostly rounding error."""
    return FLOOR / float(np.clip(effective, FLOOR / MOST_LIFT, FLOOR))


@dataclass(frozen=True)
class Quadratic:
    ties: Ties
    gradient: Floats
    hessian: Floats
    lower: Floats
    upper: Floats
    shrinkage: Floats  # h
    sign: Floats  # −1 for a variance that moves through its reciprocal
    least: Floats  # the growth that takes a variance to its floor
    free: Mask

    def step(self) -> tuple[Floats, float]:
        """The step, and the fall in deviance that it promises."""
        at_lower, at_upper = self.lower > -1e-4 * self.shrinkage, self.upper < 1e-9
        free = self.free & ~(at_lower & (self.gradient > 0)) & ~(at_upper & (self.gradient < 0))
        step = np.zeros(len(free))
        if not free.any():
            return step, 0.0
        size = np.sqrt(np.maximum(np.abs(self.hessian.diagonal()[free]), 1e-12))
        gradient = self.gradient[free] / size
        hessian = _convex(self.hessian[np.ix_(free, free)] / np.outer(size, size))
        found = _bounded_minimum(gradient, hessian, self.lower[free] * size, self.upper[free] * size)
        step[free] = found / size
        return step, float(-found @ (gradient + hessian @ found / 2))

    def moved(self, values: Floats, step: Floats) -> Floats:
        variances, moves = self.ties.is_variance, step.copy()
        growth = np.maximum(1 + np.expm1(step[variances]) / self.shrinkage[variances], self.least[variances])
        moves[variances] = growth ** self.sign[variances]
        return self.ties.moved(values, moves)


def _convex(hessian: Floats) -> Floats:
    """With any negative curvature turned over, so that a step from a saddle goes downhill."""
    ridged = hessian + RIDGE * np.eye(len(hessian))
    try:
        cho_factor(ridged, check_finite=False)
    except LinAlgError:
        values, vectors = eigh(hessian, driver="evd")
        return (vectors * (np.abs(values) + RIDGE)) @ vectors.T
    return ridged


def _bounded_minimum(gradient: Floats, hessian: Floats, lower: Floats, upper: Floats) -> Floats:
    """Minimises g'x + x'Hx/2 within the bounds.

    Guessing the whole set of active bounds at once takes a few rounds where `box_minimum` takes one for each bound,
    but the guesses can go round in a circle.
    """
    at_lower = at_upper = np.zeros(len(gradient), dtype=bool)
    for _ in range(MOST_BOUND_ROUNDS):
        x, free = at_lower * lower + at_upper * upper, ~(at_lower | at_upper)
        if free.any():
            x[free] = -cho_solve(cho_factor(hessian[np.ix_(free, free)]), (gradient + hessian @ x)[free])
        slope = gradient + hessian @ x
        next_lower, next_upper = np.where(at_lower, slope > 0, x < lower), np.where(at_upper, slope < 0, x > upper)
        if (next_lower == at_lower).all() and (next_upper == at_upper).all():
            return x
        at_lower, at_upper = next_lower, next_upper
    return box_minimum(gradient, hessian, lower, upper)


def _exact_places(point: JointPoint, slopes: JointSlopes, ties: Ties) -> list[tuple[int, Ints]]:
    return [
        (number, ties.free[span.start + member.slopes.exact])
        for number, (member, span) in enumerate(zip(slopes.members, point.parameters.spans, strict=True))
    ]


def quadratic_at(point: JointPoint, slopes: JointSlopes, ties: Ties) -> Quadratic:
    values = point.parameters.flat()
    jacobian, variances = ties.jacobian(values), ties.is_variance
    effective, observed = slopes.effective @ jacobian, slopes.observed @ jacobian
    information = jacobian.T @ slopes.information @ jacobian
    dimension, seen = np.maximum(effective, 1e-100), np.maximum(observed, 1e-100)
    n = sum(member.equations.dof for member in point.model.members)

    h, sign = np.ones(len(effective)), np.ones(len(effective))
    h[variances] = information.diagonal()[variances] / seen[variances]
    stretch = np.ones(len(h))
    stretch[variances] = np.sqrt(np.minimum((1 + dimension[variances] / seen[variances]) / 2, 50.0))
    hessian = information * np.outer(stretch, stretch)
    exact = np.zeros(len(h), dtype=bool)
    for number, places in _exact_places(point, slopes, ties):
        own, block = slopes.members[number].slopes, np.ix_(places, places)
        h[places] = own.expected.diagonal() / dimension[places]
        hessian[block] = 2 * information[block] - own.expected + (0.0 if own.bend is None else own.bend)
        exact[places] = True
        if own.share is not None:
            sign[places] = np.where(own.share < 0.5, -1.0, 1.0)
    h[variances] = np.clip(h, np.maximum(dimension / n, 1e-12), 1.0)[variances]
    gradient = sign * (effective - observed)
    hessian[exact, exact] += ((1.5 * h + sign - 1) * gradient)[exact]
    unit = sign / h

    least = np.minimum(np.where(ties.kinds == Kind.RESIDUAL, RESIDUAL_FLOOR, FLOOR) / np.maximum(dimension, 1e-200), 1)
    least = np.maximum(least, ties.gathered(_least_growth(point)))
    lower, upper = np.full(len(h), -LONGEST_STEP), np.full(len(h), LONGEST_STEP)
    lower[variances] = np.maximum(np.log1p(-h[variances] * (1 - least[variances])), -LONGEST_STEP)
    z = ties.gathered(values)
    correlations, loadings = ties.kinds == Kind.CORRELATION, ties.kinds == Kind.LOADING
    lower[correlations] = np.maximum(-MOST_CORRELATED - z[correlations], -LONGEST_CORRELATION_STEP)
    upper[correlations] = np.minimum(MOST_CORRELATED - z[correlations], LONGEST_CORRELATION_STEP)
    reach = ties.gathered(_loading_reach(point))
    lower[loadings], upper[loadings] = -reach[loadings], reach[loadings]
    free = ~variances | (dimension > FLOOR * 1e-4)
    free &= ~correlations | (information.diagonal() > FLOOR)
    return Quadratic(ties, gradient / h, hessian * np.outer(unit, unit), lower, upper, h, sign, least, free)


def _least_growth(point: JointPoint) -> Floats:
    """What keeps each residual variance above the least that the equations can bear."""
    growth = np.zeros(point.parameters.spans[-1].stop)
    for evidence, span in zip(point.evidence, point.parameters.spans, strict=True):
        equations = evidence.member.equations
        growth[span.start + equations.residual] = min(least_residual_variance(equations) / evidence.scale, 1.0)
    return growth


def _loading_reach(point: JointPoint) -> Floats:
    reaches = []
    for evidence, loadings, span in zip(point.evidence, point.parameters.loadings, point.parameters.spans, strict=True):
        variance = loadings @ loadings + 1 / evidence.information.diagonal().mean()
        reaches.append(np.full(span.stop - span.start, 0.5 * np.sqrt(variance)))
    return np.concatenate(reaches)
