"""A bounded Newton search for the nearest minimum of the joint deviance."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import LinAlgError

from spats_cli.common.arrays import Floats
from spats_cli.solver.joint.point import JointModel, JointPoint, Parameters
from spats_cli.solver.joint.quadratic import Quadratic, quadratic_at
from spats_cli.solver.joint.slopes import joint_slopes
from spats_cli.solver.joint.ties import Ties
from spats_cli.solver.newton import FRACTIONS

# Rotating the factors changes nothing, so the Hessian is singular without a ridge. Where more parameters are free than
# the data determine, the valley bends, and a larger ridge keeps the steps within it (Levenberg 1944).
LEAST_RIDGE, MOST_RIDGE = 1e-6, 0.1
RIDGE_RISE, RIDGE_FALL = 30.0, 5.0
NEAR_OPTIMUM = 3.0  # a step that promises less is short enough for the deviance to be quadratic along it
SHORTEST_SHARE, LONGEST_SHARE = 0.5, 2.0  # of a step
FLAT_STEPS, FLAT_GAIN = 10, 20  # a flat valley: so many steps that gain less than so many tolerances in all
ROUNDING = 0.05  # a promise that no step keeps counts as rounding error up to this


@dataclass(frozen=True)
class Optimum:
    """Small enough to keep: the solution is made again from `parameters` when it is wanted."""

    parameters: Parameters
    deviance: float
    iterations: int
    converged: bool


@dataclass(frozen=True)
class Goal:
    tolerance: float
    max_iterations: int
    on_step: Callable[[int], None] = lambda number: None


def attempt(model: JointModel, parameters: Parameters) -> JointPoint | None:
    """The solution, or None where rounding breaks a factorisation."""
    try:
        point = model.at(parameters)
    except LinAlgError:
        return None
    return point if np.isfinite(point.deviance) else None


def _line_search(
    model: JointModel, start: Parameters, deviance: float, quadratic: Quadratic, step: Floats
) -> tuple[JointPoint | None, float]:
    """A lower point, and the fraction of the step that led to it."""
    for fraction in FRACTIONS:
        point = attempt(model, start.from_flat(quadratic.moved(start.flat(), fraction * step)))
        if point and point.deviance < deviance:
            return point, fraction
        del point
    return None, 0.0


def _next_length(length: float, gain: float, promised: float) -> float:
    """The share of the next step to take. The average information errs by much the same from step to step.

    If the true curvature is c times the model's, a share s of a step gains promised·(2s − c·s²), and 1/c is best.
    """
    if promised > NEAR_OPTIMUM:
        return 1.0
    curvature = (2 * length - gain / promised) / length**2
    return 1 / float(np.clip(curvature, 1 / LONGEST_SHARE, 1 / SHORTEST_SHARE))


def _next_ridge(ridge: float, fraction: float) -> float:
    """Larger after a step that had to be cut short."""
    return min(ridge * RIDGE_RISE, MOST_RIDGE) if fraction < 1 else max(ridge / RIDGE_FALL, LEAST_RIDGE)


def descend(model: JointModel, start: Parameters, ties: Ties, goal: Goal) -> Optimum:
    point: JointPoint | None = model.at(start)
    deviances, length, ridge = deque([np.inf], maxlen=FLAT_STEPS + 1), 1.0, LEAST_RIDGE
    for iteration in range(1, goal.max_iterations + 1):
        assert point
        parameters, deviance = point.parameters, point.deviance
        goal.on_step(iteration)
        deviances.append(deviance)
        quadratic = quadratic_at(point, joint_slopes(point), ties)
        step, promised = quadratic.step(ridge)
        if promised < goal.tolerance or deviances[0] - deviance < FLAT_GAIN * goal.tolerance:
            return Optimum(parameters, deviance, iteration, True)
        del point  # only one solution is in memory at a time
        point, fraction = _line_search(model, parameters, deviance, quadratic, length * step)
        if not point:
            return Optimum(parameters, deviance, iteration, promised < ROUNDING)
        length = _next_length(length * fraction, deviance - point.deviance, promised)
        ridge = _next_ridge(ridge, fraction)
    return Optimum(parameters, deviance, iteration, False)
