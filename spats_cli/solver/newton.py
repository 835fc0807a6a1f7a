"""A bounded Newton search for the nearest minimum of the REML deviance."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from scipy.linalg import LinAlgError

from spats_cli.common.arrays import Floats
from spats_cli.solver.boundary import FLOOR
from spats_cli.solver.equations import Equations, Solution
from spats_cli.solver.quadratic import Quadratic, quadratic_at
from spats_cli.solver.schall import schall_update

FRACTIONS = (1.0, 0.4, 0.1, 0.02, 0.002)  # of a step, tried in turn
OVERSHOT = 3  # a whole step that gains less than its promise over this was probably twice too long
ROUNDING = 1e-3  # a promise that no step keeps counts as rounding error up to this
RIDGE_STEPS, RIDGE_GAIN = 20, 50  # a flat ridge: so many steps that gain less than so many tolerances in all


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


def attempt(equations: Equations, parameters: Floats) -> Solution | None:
    """The solution, or None where rounding breaks the factorisation."""
    try:
        point = equations.at(parameters)
    except LinAlgError:
        return None
    return point if math.isfinite(point.deviance) else None


def _lower_than(point: Solution, parameters: Floats) -> Solution | None:
    trial = attempt(point.equations, parameters)
    return trial if trial and trial.deviance < point.deviance else None


def _line_search(point: Solution, model: Quadratic, step: Floats, promised: float) -> Solution | None:
    """A lower point, by the step or by a part of it."""
    for fraction in FRACTIONS:
        if trial := _lower_than(point, model.moved(fraction * step)):
            gain = point.deviance - trial.deviance
            if fraction == 1 and gain < promised / OVERSHOT:
                # Such steps would swing to and fro. A parabola finds the middle.
                return _lower_than(trial, model.moved(step * promised / (2 * promised - gain))) or trial
            return trial
    return None


def descend(point: Solution, stopping: Stopping, abandon: Callable[[Solution], bool]) -> Descent:
    """Newton steps, until the next promises less than the tolerance, or many have crept along a flat ridge."""
    deviances = deque([math.inf], maxlen=RIDGE_STEPS + 1)
    for iteration in range(1, stopping.max_iterations + 1):
        if abandon(point):
            return Descent(point, iteration, False)
        deviances.append(point.deviance)
        if deviances[0] - point.deviance < RIDGE_GAIN * stopping.tolerance:
            return Descent(point, iteration, True)
        model = quadratic_at(point, stopping.held)
        step, promised = model.step()
        settled = promised < stopping.tolerance
        if iteration == stopping.max_iterations or (settled and not model.lands_on_floor(step)):
            break
        if settled:
            lower = _lower_than(point, model.moved(step))
        else:
            lower = _line_search(point, model, step, promised)
            lower = lower or _lower_than(point, schall_update(point, stopping.held, FLOOR))
        if not lower:
            # Nothing is lower: an optimum, if the promise was within what rounding can hide.
            return Descent(point, iteration, settled or promised < ROUNDING)
        point = lower
    return Descent(point, iteration, settled)
