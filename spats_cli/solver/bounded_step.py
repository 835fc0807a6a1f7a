"""The minimum of a quadratic within bounds, which is one step of a Newton search."""

import numpy as np
from scipy.linalg import lapack

from spats_cli.common.arrays import Floats, Mask

LEAST_DIAGONAL = 1e-6  # scaling by less would blow up the rounding error of a flat direction
LEAST_EIGENVALUE = 1e-7  # on a unit diagonal; it keeps the step along a ridge finite
MOST_ROUNDS = 4  # for each parameter, which may meet a bound and leave it again
LEAST_PULL = 1e-12  # a slope away from a bound that is more than rounding error


def positive_definite(hessian: Floats) -> Floats:
    """The matrix with any negative curvature turned over, so that a step from a saddle goes downhill."""
    size = np.sqrt(np.maximum(np.abs(hessian.diagonal()), LEAST_DIAGONAL))
    sizes = size * size[:, None]
    values, vectors, _ = lapack.dsyev(hessian / sizes)
    return (vectors * np.maximum(np.abs(values), LEAST_EIGENVALUE)) @ vectors.T * sizes


def _newton_move(slope: Floats, hessian: Floats, free: Mask) -> Floats:
    """−H⁻¹·slope in the free coordinates, and zero in the others."""
    move, chosen = np.zeros(len(slope)), free.nonzero()[0]
    if chosen.size:
        move[chosen] = lapack.dposv(hessian[chosen[:, None], chosen], -slope[chosen])[1]
    return move


def _first_bound(x: Floats, move: Floats, lower: Floats, upper: Floats) -> tuple[int, float] | None:
    """The coordinate that first leaves the box along the move, and its bound."""
    target = x + move
    outside = ((target < lower) | (target > upper)).nonzero()[0]
    if not outside.size:
        return None
    bound, along = np.where(move < 0, lower, upper)[outside], move[outside]
    first = ((bound - x[outside]) / np.where(along == 0, 1.0, along)).argmin()
    return int(outside[first]), float(bound[first])


def box_minimum(gradient: Floats, hessian: Floats, lower: Floats, upper: Floats) -> Floats:
    """Minimises g'x + x'Hx/2 within the bounds, which enclose zero, by an active set."""
    x, free = np.zeros(len(gradient)), np.ones(len(gradient), dtype=bool)
    for _ in range(MOST_ROUNDS * len(x)):
        move = _newton_move(gradient + hessian @ x, hessian, free)
        if blocked := _first_bound(x, move, lower, upper):
            first, bound = blocked
            x += max((bound - x[first]) / (move[first] or 1.0), 0.0) * move
            x[first], free[first] = bound, False
            continue
        x += move
        if free.all():
            break
        inward = np.where(free, 0.0, (gradient + hessian @ x) * np.where(x <= lower, -1.0, 1.0))
        if inward.max() <= LEAST_PULL:
            break
        free[inward.argmax()] = True
    return x
