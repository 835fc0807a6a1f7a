"""The joint deviance near a point, as a quadratic in the steps of `solver.coordinates`, over the free parameters."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from spats_cli.common.arrays import Floats, Ints, Mask
from spats_cli.solver import coordinates
from spats_cli.solver.derivatives import Slopes
from spats_cli.solver.joint import limits
from spats_cli.solver.joint.large_step import bounded_minimum, convex
from spats_cli.solver.joint.point import JointPoint
from spats_cli.solver.joint.slopes import JointSlopes
from spats_cli.solver.joint.ties import Ties

LEAST_SIZE = 1e-100  # of a trace or a sum of squares, which are divided by each other
LEAST_CURVATURE = 1e-12  # scaling by less would blow up the rounding error of a flat direction


@dataclass(frozen=True)
class Quadratic:
    ties: Ties
    gradient: Floats
    hessian: Floats
    lower: Floats
    upper: Floats
    free: Mask
    h: Floats
    sign: Floats
    least: Floats  # the growth that takes a variance to its floor

    def step(self, ridge: float) -> tuple[Floats, float]:
        """The minimum within the bounds, and the fall in deviance that it promises. `ridge` is on a unit diagonal."""
        free = self.free & ~coordinates.is_blocked(self.gradient, self.lower, self.upper, self.h)
        step = np.zeros(len(free))
        if not free.any():
            return step, 0.0
        size = np.sqrt(np.maximum(np.abs(self.hessian.diagonal()[free]), LEAST_CURVATURE))
        gradient = self.gradient[free] / size
        hessian = convex(self.hessian[np.ix_(free, free)] / np.outer(size, size), ridge)
        found = bounded_minimum(gradient, hessian, self.lower[free] * size, self.upper[free] * size)
        step[free] = found / size
        return step, float(-found @ (gradient + hessian @ found / 2))

    def moved(self, values: Floats, step: Floats) -> Floats:
        variances, moves = self.ties.is_variance, np.clip(step, self.lower, self.upper)
        growth = coordinates.growth(moves[variances], self.h[variances], self.least[variances])
        moves[variances] = growth ** self.sign[variances]
        return self.ties.moved(values, moves)


@dataclass(frozen=True)
class _TiedSlopes:
    """The joint slopes by the free parameters."""

    gradient: Floats
    dimension: Floats
    observed: Floats
    information: Floats
    exact: list[tuple[Ints, Slopes]]  # for each member, the places of the variances whose exact curvature it gives


def _exact_parts(point: JointPoint, slopes: JointSlopes, ties: Ties) -> Iterator[tuple[Ints, Slopes]]:
    for member, span in zip(slopes.members, point.parameters.spans, strict=True):
        yield ties.free[span.start + member.slopes.exact], member.slopes


def _tied(point: JointPoint, slopes: JointSlopes, ties: Ties) -> _TiedSlopes:
    """By the chain rule."""
    jacobian = ties.jacobian(point.parameters.flat())
    effective, observed = slopes.effective @ jacobian, slopes.observed @ jacobian
    return _TiedSlopes(
        gradient=effective - observed,
        dimension=np.maximum(effective, LEAST_SIZE),
        observed=np.maximum(observed, LEAST_SIZE),
        information=jacobian.T @ slopes.information @ jacobian,
        exact=list(_exact_parts(point, slopes, ties)),
    )


def _shrinkage(tied: _TiedSlopes, variances: Mask, dof: int) -> Floats:
    """h for each parameter, which is 1 for a correlation or a loading."""
    h = coordinates.mean_shrinkage(tied.information.diagonal(), tied.observed)
    for places, own in tied.exact:
        h[places] = coordinates.mean_shrinkage(own.expected.diagonal(), tied.dimension[places])
    return np.where(variances, coordinates.bounded_shrinkage(h, tied.dimension, dof), 1.0)


def _signs(tied: _TiedSlopes) -> Floats:
    sign = np.ones(len(tied.gradient))
    for places, own in tied.exact:
        if own.share is not None:
            sign[places] = coordinates.direction(own.share)
    return sign


def _hessian(tied: _TiedSlopes, variances: Mask, bending: Floats) -> Floats:
    """Exact among the variances in each member's border, and the stretched average information elsewhere."""
    stretch = np.where(variances, coordinates.stretch(tied.dimension, tied.observed), 1.0)
    hessian = tied.information * np.outer(stretch, stretch)
    for places, own in tied.exact:
        block = np.ix_(places, places)
        hessian[block] = coordinates.exact_hessian(tied.information[block], own.expected, own.bend)
        hessian[places, places] += bending[places]
    return hessian


def quadratic_at(point: JointPoint, slopes: JointSlopes, ties: Ties) -> Quadratic:
    tied, dof = _tied(point, slopes, ties), sum(member.equations.dof for member in point.model.members)
    h, sign = _shrinkage(tied, ties.is_variance, dof), _signs(tied)

    gradient: Floats = sign * tied.gradient
    hessian = _hessian(tied, ties.is_variance, coordinates.coordinate_curvature(h, sign, gradient))
    gradient, hessian = coordinates.by_steps(gradient, hessian, h, sign)

    least = limits.least_growth(point, ties, tied.dimension)
    lower, upper = limits.step_bounds(point, ties, least, h)
    free = limits.can_move(ties, tied.dimension, tied.information)
    return Quadratic(ties, gradient, hessian, lower, upper, free, h, sign, least)
