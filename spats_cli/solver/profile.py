"""The deviance along one variance, over its whole range, from one eigen-decomposition.

Multiply a term's variance by r, and let I − P^½·Σ·P^½ = V·diag(τ)·V' on its columns. Then exactly
    log|V| grows by Σ log(1 + (r − 1)τ),    Σ becomes Σ − U·diag(f)·U',    y'Qy grows by Σ f·t²,
with f = (1 − r)/(1 + (r − 1)τ), U = Σ·P^½·V and t = V'·P^½·u. The same update gives the slope of every other
variance, and from it an estimate of what they gain by adapting. That reveals optima where terms trade places.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from spats_cli.common.arrays import Floats
from spats_cli.solver.blocks import symmetric
from spats_cli.solver.equations import Solution
from spats_cli.solver.newton import FLOOR

MOST_GAIN = 8.0  # past this the estimate for one adapting variance cannot be trusted


@dataclass(frozen=True)
class Profile:
    """One entry for each value of the variance."""

    rise: Floats  # in deviance, with the other variances adapted
    effective: Floats
    parameters: Floats


class Profiler:
    def __init__(self, solution: Solution) -> None:
        self.solution, self.slopes = solution, solution.slopes
        border, exact = slice(solution.layout.border_start, None), self.slopes.exact
        self.parts, self.coefficients = solution.parts[exact, border], solution.coefficients[border]
        self.inverse = symmetric(solution.inverse.border)
        self.effective = np.maximum(self.slopes.effective[exact], 1e-20)
        # How many equally shrunk coefficients each term behaves like.
        self.counts = np.maximum(self.effective**2 / np.maximum(self.slopes.expected.diagonal(), 1e-300), 1.0)[:, None]

    def along(self, variance: int, values: Floats) -> Profile:
        solution, exact = self.solution, self.slopes.exact
        own = int(np.searchsorted(exact, variance))
        columns = np.flatnonzero(self.parts[own])
        root = np.sqrt(self.parts[own, columns])
        scaled = self.inverse[columns] * root[:, None]
        kept, vectors, _ = lapack.dsyevd(scaled[:, columns] * root)
        tau = np.clip(1 - kept, 0.0, 1.0)[:, None]
        loads, t = vectors.T @ scaled, (vectors.T @ (root * self.coefficients[columns]))[:, None]

        r = values / solution.parameters[variance]
        spread = 1 - tau + r * tau
        f = (1 - r) / spread
        rss = np.maximum(solution.rss + (f * t**2).sum(axis=0), 1e-12 * solution.rss)
        known = solution.equations.scale
        fit = (rss - solution.rss) / known if known else solution.dof * np.log(rss / solution.rss)
        rise = np.log(spread).sum(axis=0) + fit

        effective = np.maximum(self.effective[:, None] + self.parts @ (loads**2).T @ f, 1e-20)
        observed = self.parts @ (self.coefficients[:, None] - loads.T @ (f * t)) ** 2 / (known or rss / solution.dof)
        # A term with m equal shrinkage factors h has the deviance m·(φ + ratio·e^−φ), for φ ≥ log(1 − h).
        h = np.clip(effective / self.counts, 1e-14, 1 - 1e-9)
        ratio = np.maximum(observed / effective, 1e-9)
        moved = np.maximum(ratio, 1 - h)
        gain = np.minimum(effective / h * (ratio - np.log(moved) - ratio / moved), MOST_GAIN)
        growth = np.clip(1 + (moved - 1) / h, np.minimum(FLOOR / effective, 1.0), 1e14)
        frozen = self.effective < FLOOR * 1e-4
        gain[frozen], growth[frozen] = 0.0, 1.0
        gain[own], growth[own] = 0.0, r

        parameters = np.tile(solution.parameters, (len(values), 1))
        parameters[:, exact] *= growth.T
        return Profile(rise - gain.sum(axis=0), (r * tau / spread).sum(axis=0), parameters)
