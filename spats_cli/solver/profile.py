"""The deviance along one variance, over its whole range, from one eigen-decomposition.

Multiply a term's variance by r, and let I − P^½·Σ·P^½ = V·diag(τ)·V' on its columns. Then exactly
    log|V| grows by Σ log(1 + (r − 1)τ),    Σ becomes Σ − U·diag(f)·U',    y'Qy grows by Σ f·t²,
with f = (1 − r)/(1 + (r − 1)τ), U = Σ·P^½·V and t = V'·P^½·b. The same update gives the slope of every other
variance, and from it an estimate of what they gain by adapting. That reveals optima where terms trade places.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import lapack

from spats_cli.common.arrays import TINY, Floats
from spats_cli.solver.blocks import symmetric
from spats_cli.solver.boundary import FLOOR, FROZEN
from spats_cli.solver.equations import Solution

MOST_GAIN = 8.0  # past this the estimate for one adapting variance cannot be trusted
# These keep logarithms and quotients finite where a variance, or the residual, vanishes.
LEAST_DIMENSION, LEAST_SHARE, LEAST_RSS, MOST_GROWTH = 1e-20, 1e-9, 1e-12, 1e14


@dataclass(frozen=True)
class Profile:
    """One entry for each value of the variance."""

    rise: Floats  # in deviance, with the other variances adapted
    effective: Floats
    parameters: Floats


def adaptation(effective: Floats, observed: Floats, counts: Floats) -> tuple[Floats, Floats]:
    """The deviance that each variance would gain by moving to its own optimum, and the factor that takes it there.

    A term with m equal shrinkage factors h has the deviance m·(φ + ratio·e^−φ), for φ ≥ log(1 − h).
    """
    h = np.minimum(np.maximum(effective / counts, 1 / MOST_GROWTH), 1 - LEAST_SHARE)
    ratio = np.maximum(observed / effective, LEAST_SHARE)
    moved = np.maximum(ratio, 1 - h)  # e^φ
    gain = np.minimum(effective / h * (ratio - np.log(moved) - ratio / moved), MOST_GAIN)
    growth = np.maximum(1 + (moved - 1) / h, np.minimum(FLOOR / effective, 1.0))
    return gain, np.minimum(growth, MOST_GROWTH)


@dataclass(frozen=True)
class Profiler:
    """What the profiles at one solution share. All is on the border, with a row for each of `Slopes.exact`."""

    solution: Solution
    parts: Floats
    coefficients: Floats
    inverse: Floats  # Σ in full
    effective: Floats
    counts: Floats  # how many equally shrunk coefficients each term behaves like

    @classmethod
    def of(cls, solution: Solution) -> Self:
        slopes, border = solution.slopes, slice(solution.layout.border_start, None)
        effective = np.maximum(slopes.effective[slopes.exact], LEAST_DIMENSION)
        counts = np.maximum(effective**2 / np.maximum(slopes.expected.diagonal(), TINY), 1.0)
        parts, inverse = solution.penalty.parts[slopes.exact, border], symmetric(solution.inverse.border)
        return cls(solution, parts, solution.coefficients[border], inverse, effective, counts)

    def _spectrum(self, own: int) -> tuple[Floats, Floats, Floats]:
        """τ and t as columns, and U'."""
        columns = np.flatnonzero(self.parts[own])
        root = np.sqrt(self.parts[own, columns])
        scaled = self.inverse[columns] * root[:, None]
        kept, vectors, _ = lapack.dsyevd(scaled[:, columns] * root)
        t = vectors.T @ (root * self.coefficients[columns])
        return np.clip(1 - kept, 0.0, 1.0)[:, None], t[:, None], vectors.T @ scaled

    def _misfit(self, added: Floats) -> tuple[Floats, Floats | float]:
        """The rise in deviance when y'Qy grows by so much, and the new σ²."""
        solution, known = self.solution, self.solution.equations.scale
        rss = np.maximum(solution.rss + added, LEAST_RSS * solution.rss)
        if known:
            return (rss - solution.rss) / known, known
        return solution.dof * np.log(rss / solution.rss), rss / solution.dof

    def _adapt(self, f: Floats, t: Floats, loads: Floats, scale: Floats | float) -> tuple[Floats, Floats]:
        """`adaptation` at the updated Σ and b, with a column for each value of the variance."""
        effective = np.maximum(self.effective[:, None] + self.parts @ (loads**2).T @ f, LEAST_DIMENSION)
        observed = self.parts @ (self.coefficients[:, None] - loads.T @ (f * t)) ** 2 / scale
        gain, growth = adaptation(effective, observed, self.counts[:, None])
        frozen = self.effective < FROZEN
        gain[frozen], growth[frozen] = 0.0, 1.0
        return gain, growth

    def along(self, variance: int, values: Floats) -> Profile:
        solution, exact = self.solution, self.solution.slopes.exact
        own = int(exact.searchsorted(variance))
        tau, t, loads = self._spectrum(own)
        r = values / solution.parameters[variance]
        spread = 1 - tau + r * tau
        f = (1 - r) / spread
        misfit, scale = self._misfit((f * t**2).sum(axis=0))
        gain, growth = self._adapt(f, t, loads, scale)
        gain[own], growth[own] = 0.0, r
        parameters = np.repeat(solution.parameters[None], len(values), axis=0)
        parameters[:, exact] *= growth.T
        rise = np.log(spread).sum(axis=0) + misfit - gain.sum(axis=0)
        return Profile(rise, (r * tau / spread).sum(axis=0), parameters)
