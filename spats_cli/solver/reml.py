"""Estimates the variance parameters, by the paper's iteration or by Newton steps with a search."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from spats_cli.common.arrays import Mask
from spats_cli.solver import schall
from spats_cli.solver.equations import Equations, Solution
from spats_cli.solver.newton import AT_BOUNDARY, MOST_CORRELATED, RESIDUAL_FLOOR, Stopping
from spats_cli.solver.search import Search
from spats_cli.solver.starts import correlated_starts, first_point, paper_start, scaled_start


@dataclass(frozen=True)
class Method:
    schall: bool = False
    tolerance: float = 1e-5
    max_iterations: int = 200
    nugget: bool = True
    search: bool = True
    held: tuple[int, ...] = ()  # variances that stay at their start


@dataclass(frozen=True)
class Estimate:
    solution: Solution
    scale: float  # the residual variance
    iterations: int
    converged: bool

    @property
    def deviance(self) -> float:
        """(n − p)·log 2π + log|V| + log|X'V⁻¹X| + y'Qy."""
        return self.solution.deviance_at(self.scale)

    @property
    def ratios(self) -> dict[str, float]:
        return dict(zip(self.solution.layout.names, self.solution.parameters.tolist(), strict=True))

    @property
    def at_boundary(self) -> Mask:
        solution = self.solution
        residual, effective = solution.layout.residual, solution.slopes.effective
        flags = effective < AT_BOUNDARY
        flags[residual] = effective[residual] < 25 * RESIDUAL_FLOOR * solution.dof and not solution.equations.scale
        flags[residual + 1 :] = np.abs(solution.parameters[residual + 1 :]) > MOST_CORRELATED - 1e-6
        return flags


def estimate(equations: Equations, method: Method, start: Mapping[str, float] | None = None) -> Estimate:
    """`start` holds ratios from a related fit; parameters that it lacks start afresh."""
    layout, tolerance = equations.layout, method.tolerance
    correlated = len(layout.names) > layout.residual + 1
    first = paper_start(layout) if method.schall and not correlated else scaled_start(equations)
    if start:
        first = np.array([start.get(name, value) for name, value in zip(layout.names, first, strict=True)])
    if method.schall and not correlated:
        return Estimate(*schall.iterate(first_point(equations, first), tolerance, method.max_iterations, method.held))
    # The paper's iteration has no step for a correlation, so those models always take Newton steps.
    tolerance = min(tolerance, Method.tolerance) if method.schall else tolerance
    starts = correlated_starts(equations, method.nugget) if correlated and (method.search or not start) else [first]
    held = method.held + (() if method.nugget else (layout.residual - 1, layout.residual))
    best = Search(equations, Stopping(tolerance, method.max_iterations, held)).run(starts, method.search)
    return Estimate(best.point, best.point.scale, best.iterations, best.converged)
