"""`solver.bounded_step` for thousands of parameters, where each factorisation counts."""

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve, eigh

from spats_cli.common.arrays import Floats
from spats_cli.solver.bounded_step import box_minimum

MOST_GUESSES = 15  # of the active bounds; a few are usual, so by then the guesses go round in a circle


def convex(hessian: Floats, ridge: float) -> Floats:
    """With any negative curvature turned over, so that a step from a saddle goes downhill."""
    ridged = hessian + ridge * np.eye(len(hessian))
    try:
        cho_factor(ridged, check_finite=False)
    except LinAlgError:
        values, vectors = eigh(hessian, driver="evd")
        return (vectors * (np.abs(values) + ridge)) @ vectors.T
    return ridged


def bounded_minimum(gradient: Floats, hessian: Floats, lower: Floats, upper: Floats) -> Floats:
    """Minimises g'x + x'Hx/2 within the bounds.

    Guessing the whole set of active bounds at once takes a few rounds, where `box_minimum` takes one for each bound.
    """
    at_lower = at_upper = np.zeros(len(gradient), dtype=bool)
    for _ in range(MOST_GUESSES):
        x, free = at_lower * lower + at_upper * upper, ~(at_lower | at_upper)
        if free.any():
            x[free] = -cho_solve(cho_factor(hessian[np.ix_(free, free)]), (gradient + hessian @ x)[free])
        slope = gradient + hessian @ x
        next_lower, next_upper = np.where(at_lower, slope > 0, x < lower), np.where(at_upper, slope < 0, x > upper)
        if (next_lower == at_lower).all() and (next_upper == at_upper).all():
            return x
        at_lower, at_upper = next_lower, next_upper
    return box_minimum(gradient, hessian, lower, upper)
