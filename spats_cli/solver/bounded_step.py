"""The minimum of a quadratic within bounds, which is one step of a Newton search."""

import numpy as np
from scipy.linalg import lapack

from spats_cli.common.arrays import Floats, Mask


def positive_definite(hessian: Floats) -> Floats:
    """The matrix with any negative curvature turned over, so that a step from a saddle goes downhill."""
    size = np.sqrt(np.maximum(np.abs(hessian.diagonal()), 1e-6))
    sizes = np.outer(size, size)
    values, vectors, _ = lapack.dsyev(hessian / sizes)
    return (vectors * np.maximum(np.abs(values), 1e-7)) @ vectors.T * sizes


def box_minimum(gradient: Floats, hessian: Floats, lower: Floats, upper: Floats) -> Floats:
    """Minimises g'x + x'Hx/2 within the bounds, which enclose zero."""
    x = np.zeros(len(gradient))
    free: Mask = np.ones(len(x), dtype=bool)
    for _ in range(4 * len(x)):
        move = np.zeros(len(x))
        if free.any():
            move[free] = lapack.dposv(hessian[free][:, free], -(gradient + hessian @ x)[free])[1]
        target = x + move
        outside = (target < lower) | (target > upper)
        if outside.any():
            bound = np.where(move < 0, lower, upper)
            fractions = np.where(outside, (bound - x) / np.where(move == 0, 1.0, move), np.inf)
            first = fractions.argmin()
            x += max(fractions[first], 0.0) * move
            x[first], free[first] = bound[first], False
            continue
        x = target
        if free.all():
            break
        inward = np.where(free, 0.0, (gradient + hessian @ x) * np.where(x <= lower, -1.0, 1.0))
        if inward.max() <= 1e-12:
            break
        free[inward.argmax()] = True
    return x
