"""A bounded Newton search for the nearest minimum of the REML deviance.

Near zero the deviance is linear in a variance θ, and far from zero it is like log θ + c/θ. So a step is taken in
log(θ + θ₁), where θ₁ is the variance at which the term's coefficients are shrunk by half. With h = θ/(θ + θ₁),
a step δ multiplies θ by 1 + (e^δ − 1)/h, which can reach zero, and leave it, in one move.
"""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import LinAlgError

from spats_cli.common.arrays import Floats
from spats_cli.solver.bounded_step import box_minimum, positive_definite
from spats_cli.solver.equations import Equations, Solution
from spats_cli.solver.schall import schall_update

# A variance is held where its effective dimension is this small, which stands for zero.
FLOOR = 1e-7
AT_BOUNDARY = 1e-5
RESIDUAL_FLOOR = 1e-6  # for each degree of freedom; the equations lose this share of their digits
MOST_CORRELATED = float(np.arctanh(0.999))
ROUNDING = 1e-3
RIDGE_STEPS, RIDGE_GAIN = 20, 50  # so many steps that gain less than so many tolerances in all
LONGEST_STEP = 2.5
LONGEST_CORRELATION_STEP = 0.8


@dataclass(frozen=True)
class Stopping:
    tolerance: float
    max_iterations: int
    held: Sequence[int] = ()  # parameters that do not move


@dataclass(frozen=True)
class Descent:
    point: Solution
    iterations: int
    converged: bool


class _Quadratic:
    """The deviance near a point, in the coordinates δ."""

    def __init__(self, point: Solution, held: Sequence[int]) -> None:
        slopes, residual = point.slopes, point.equations.residual
        self.parameters, self.n_variances = point.parameters, residual + 1
        variances = slice(self.n_variances)
        effective, observed = slopes.effective, slopes.observed
        gradient = effective - observed
        dimension = np.maximum(effective[variances], 1e-300)
        seen = np.maximum(observed[variances], 1e-300)
        per_dof = 0.0 if point.equations.scale else 1 / point.dof
        information = slopes.information - per_dof * np.outer(observed, observed)

        # h is the mean of the term's shrinkage factors. A shared variance whose part of the precision fades
        # as it grows has its boundary at infinity, and is handled through its reciprocal.
        exact, block = slopes.exact, np.ix_(slopes.exact, slopes.exact)
        self.h, self.sign = np.ones(len(gradient)), np.ones(len(gradient))
        self.h[variances] = slopes.information.diagonal()[variances] / seen
        self.h[exact] = slopes.expected.diagonal() / dimension[exact]
        self.h[variances] = np.clip(self.h[variances], np.maximum(dimension / point.dof, 1e-12), 1.0)
        if slopes.share is not None:
            self.sign[exact] = np.where(slopes.share < 0.5, -1.0, 1.0)
        gradient = self.sign * gradient

        # The mean of the observed and expected curvatures makes the step third-order for a balanced term.
        stretch = np.ones(len(gradient))
        stretch[variances] = np.sqrt(np.minimum((1 + dimension / seen) / 2, 50.0))
        hessian = information * np.outer(stretch, stretch)
        expected = slopes.expected - per_dof * np.outer(effective[exact], effective[exact])
        hessian[block] = 2 * information[block] - expected + (0.0 if slopes.bend is None else slopes.bend)
        hessian[exact, exact] += (1.5 * self.h[exact] + self.sign[exact] - 1) * gradient[exact]
        unit = self.sign / self.h
        self.gradient, self.hessian = gradient / self.h, hessian * np.outer(unit, unit)

        floors = np.full(self.n_variances, FLOOR)
        floors[residual] = RESIDUAL_FLOOR * point.dof
        self.least = np.minimum(floors / dimension, 1.0)
        self.pending = dimension > floors * (AT_BOUNDARY / FLOOR / 4)
        z = point.parameters[self.n_variances :]
        to_floor = np.log1p(-self.h[variances] * (1 - self.least))
        self.lower = np.concatenate([to_floor, np.maximum(-MOST_CORRELATED - z, -LONGEST_CORRELATION_STEP)])
        self.upper = np.full(len(gradient), LONGEST_STEP)
        self.upper[self.n_variances :] = np.minimum(MOST_CORRELATED - z, LONGEST_CORRELATION_STEP)
        self.reaches_floor = to_floor > -LONGEST_STEP
        self.lower = np.maximum(self.lower, -LONGEST_STEP)

        self.free = np.ones(len(gradient), dtype=bool)
        self.free[list(held)] = False
        self.free[variances] &= dimension > FLOOR * 1e-4
        if z.size and dimension[residual - 1] < AT_BOUNDARY:
            self.free[self.n_variances :] = False
        # Only ratios matter when the scale is profiled, so one variance that is safely above zero stays put.
        if point.equations.scale or dimension[residual] > 0.1 * dimension.max():
            self.free[residual] = False
        elif residual not in held:
            self.free[dimension.argmax()] = False

    def step(self) -> tuple[Floats, float]:
        """The minimum within the bounds, by an active set, and the fall in deviance that it promises."""
        at_lower, at_upper = self.lower > -1e-4 * self.h, self.upper < 1e-9
        free = self.free & ~(at_lower & (self.gradient > 0)) & ~(at_upper & (self.gradient < 0))
        step = np.zeros(len(free))
        if not free.any():
            return step, 0.0
        gradient, hessian = self.gradient[free], positive_definite(self.hessian[free][:, free])
        step[free] = found = box_minimum(gradient, hessian, self.lower[free], self.upper[free])
        return step, float(-found @ (gradient + hessian @ found / 2))

    def lands_on_floor(self, step: Floats) -> bool:
        return bool((self.pending & self.reaches_floor & (step <= self.lower)[: self.n_variances]).any())

    def moved(self, step: Floats) -> Floats:
        variances = slice(self.n_variances)
        growth = np.maximum(1 + np.expm1(step[variances]) / self.h[variances], self.least)
        parameters = self.parameters + step
        parameters[variances] = self.parameters[variances] * growth ** self.sign[variances]
        return parameters


def attempt(equations: Equations, parameters: Floats) -> Solution | None:
    """The solution, or None where rounding breaks the factorisation."""
    try:
        point = equations.at(parameters)
    except LinAlgError:
        return None
    return point if np.isfinite(point.deviance) else None


def _line_search(
    point: Solution, model: _Quadratic, step: Floats, promised: float, held: Sequence[int]
) -> Solution | None:
    """A lower point: by the step, by a part of it, or else by the paper's iteration."""
    for fraction in (1.0, 0.4, 0.1, 0.02, 0.002, None):
        moved = model.moved(fraction * step) if fraction else schall_update(point, held, FLOOR)
        trial = attempt(point.equations, moved)
        if trial and (gain := point.deviance - trial.deviance) > 0:
            # A step of twice the right length gains little, and would swing to and fro. A parabola finds the middle.
            if fraction == 1 and gain < promised / 3:
                shorter = attempt(point.equations, model.moved(step * promised / (2 * promised - gain)))
                return shorter if shorter and shorter.deviance < trial.deviance else trial
            return trial
    return None


def descend(point: Solution, stopping: Stopping, abandon: Callable[[Solution], bool]) -> Descent:
    """Newton steps, until the next promises less than the tolerance, or many have crept along a flat ridge."""
    deviances = deque([np.inf], maxlen=RIDGE_STEPS + 1)
    for iteration in range(1, stopping.max_iterations + 1):
        if abandon(point):
            return Descent(point, iteration, False)
        deviances.append(point.deviance)
        if deviances[0] - point.deviance < RIDGE_GAIN * stopping.tolerance:
            return Descent(point, iteration, True)
        model = _Quadratic(point, stopping.held)
        step, promised = model.step()
        settled = promised < stopping.tolerance
        if iteration == stopping.max_iterations or (settled and not model.lands_on_floor(step)):
            break
        if settled:
            lower = attempt(point.equations, model.moved(step))
        else:
            lower = _line_search(point, model, step, promised, stopping.held)
        if not lower or lower.deviance >= point.deviance:
            # Nothing is lower: an optimum, if the promise was within what rounding can hide.
            return Descent(point, iteration, settled or promised < ROUNDING)
        point = lower
    return Descent(point, iteration, settled)
