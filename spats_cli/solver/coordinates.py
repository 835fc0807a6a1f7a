"""The coordinates in which Newton steps are taken, as plain functions of arrays.

Near zero the deviance is linear in a variance θ, and far from zero it is like log θ + c/θ. So a step δ is taken in
log(θ + θ₁), where θ₁ is the variance at which the term's coefficients are shrunk by half. With h = θ/(θ + θ₁),
it multiplies θ by 1 + (e^δ − 1)/h, which can reach zero, and leave it, in one move. A correlation moves in atanh ρ.
"""

import numpy as np

from spats_cli.common.arrays import Floats, Mask

LONGEST_STEP = 2.5  # a twelvefold change, past which the quadratic means little
LONGEST_CORRELATION_STEP = 0.8  # from 0 to 0.66, or from 0.9 to 0.98
MOST_CORRELATED = float(np.arctanh(0.999))  # nearer to 1, the field's precision is singular to working precision
LEAST_H = 1e-12  # steps are divided by h
MOST_STRETCH = 50.0  # of a curvature; a term that shows nothing would have an infinite one
RECIPROCAL_SHARE = 0.5  # a variance with less of its columns' penalty is nearer to infinity than to zero
NO_ROOM_BELOW, NO_ROOM_ABOVE = 1e-4, 1e-9  # a parameter this near to its bound is at it; below, in units of h


def mean_shrinkage(curvature: Floats, size: Floats) -> Floats:
    """h = Στ²/Στ over a term's shrinkage factors τ: the expected information over the effective dimension.

    Where those are not known, the average information over the sum of squares estimates it.
    """
    return curvature / size


def bounded_shrinkage(h: Floats, dimension: Floats, dof: float) -> Floats:
    """A term has at most `dof` shrinkage factors, and none is above 1."""
    return np.minimum(np.maximum(h, np.maximum(dimension / dof, LEAST_H)), 1.0)


def direction(share: Floats) -> Floats:
    """−1 for a variance whose part of a shared penalty fades as it grows. It moves through its reciprocal."""
    return np.where(share < RECIPROCAL_SHARE, -1.0, 1.0)


def stretch(dimension: Floats, observed: Floats) -> Floats:
    """The factor for a variance's row and column of the average information.

    The mean of the observed and the expected curvature makes the step third-order for a balanced term.
    """
    return np.sqrt(np.minimum((1 + dimension / observed) / 2, MOST_STRETCH))


def exact_hessian(information: Floats, expected: Floats, bend: Floats | None) -> Floats:
    """θⱼθₖ·∂²(deviance)/∂θⱼ∂θₖ, which is twice the average information less the expected."""
    return 2 * information - expected + (0.0 if bend is None else bend)


def coordinate_curvature(h: Floats, sign: Floats, gradient: Floats) -> Floats:
    """What the diagonal of the exact Hessian gains from the change to δ, and h/2 more for a third-order step."""
    return (1.5 * h + sign - 1) * gradient


def by_steps(gradient: Floats, hessian: Floats, h: Floats, sign: Floats) -> tuple[Floats, Floats]:
    """The derivatives by δ, since ∂log θ/∂δ = sign/h. The gradient already has its sign."""
    unit = sign / h
    return gradient / h, hessian * unit * unit[:, None]


def growth(step: Floats, h: Floats, least: Floats) -> Floats:
    """The factor by which a step multiplies a variance, which is at least `least`."""
    return np.maximum(1 + np.expm1(step) / h, least)


def step_for(factor: Floats, h: Floats) -> Floats:
    """The step that multiplies a variance by this factor."""
    return np.log1p(-h * (1 - factor))


def correlation_bounds(z: Floats) -> tuple[Floats, Floats]:
    """The least and the greatest step."""
    lower = np.maximum(-MOST_CORRELATED - z, -LONGEST_CORRELATION_STEP)
    return lower, np.minimum(MOST_CORRELATED - z, LONGEST_CORRELATION_STEP)


def is_blocked(gradient: Floats, lower: Floats, upper: Floats, h: Floats) -> Mask:
    """Which parameters are at a bound, with the downhill side beyond it."""
    return ((lower > -NO_ROOM_BELOW * h) & (gradient > 0)) | ((upper < NO_ROOM_ABOVE) & (gradient < 0))
