"""The search for the best of several optima: a descent, then others from rival starts and from dips in profiles."""

from dataclasses import dataclass, field, replace

import numpy as np

from spats_cli.common.arrays import Floats, Ints
from spats_cli.solver.boundary import FROZEN
from spats_cli.solver.equations import Equations, Solution
from spats_cli.solver.newton import Descent, Stopping, attempt, descend
from spats_cli.solver.profile import Profile, Profiler
from spats_cli.solver.starts import first_point, rival_starts, unit_ratios

GRID = np.append(1e-9, 10 ** np.arange(-4, 4.6, 0.25))  # what a term adds to an observation, over the residual
WITHIN_REACH = 2.0  # a dip in a profile this far above the best may still lead below it
DISTINCT, DISTINCT_SHARE = 0.15, 0.02  # points whose effective dimensions differ by less lie in one basin
CORRELATION_WEIGHT = 10.0  # so that correlations 0.015 apart are distinct
# A wide term with many effective dimensions is well determined, and its profile costs as much as a fit.
WIDE, WIDEST, WELL_DETERMINED = 150, 1000, 30.0
# With so few residual dimensions the likelihood is flat in several directions at once, which profiles miss.
FEW_RESIDUAL_DIMENSIONS = 60.0
MOST_ROUNDS = 5  # of profiles; each needs a better optimum from the one before
CLEARLY_LOWER = 10  # tolerances; the margin keeps rounding from choosing between equal optima


def _signature(point: Solution) -> Floats:
    """What tells one optimum from another: the terms' effective dimensions, and the correlations."""
    residual = point.layout.residual
    correlations = np.tanh(point.parameters[residual + 1 :])
    return np.concatenate([point.slopes.effective[:residual], CORRELATION_WEIGHT * correlations])


def _is_worth_profiling(point: Solution, variance: int) -> bool:
    """For a smooth term that has one variance of its own."""
    term, effective = point.layout.owners[point.layout.names[variance]], point.slopes.effective[variance]
    if not term.smooth or list(term.penalties) != [term.name] or effective < FROZEN:
        return False
    return term.basis.width <= (WIDE if effective > WELL_DETERMINED else WIDEST)


def _other_minima(profile: Profile, effective: float) -> Ints:
    """The local minima that are within reach, and are not the one with this effective dimension."""
    rise = np.concatenate([[np.inf], profile.rise, [np.inf]])
    lowest = (profile.rise < rise[:-2]) & (profile.rise <= rise[2:]) & (profile.rise < WITHIN_REACH)
    return np.flatnonzero(lowest & (np.abs(profile.effective - effective) > DISTINCT))


def dips(point: Solution) -> list[Floats]:
    """Starts at the other local minima of each smooth term's profile, the lowest first."""
    variances = [variance for variance in point.slopes.exact.tolist() if _is_worth_profiling(point, variance)]
    if not variances:
        return []
    profiler, units, found = Profiler.of(point), unit_ratios(point.equations), []
    for variance in variances:
        profile = profiler.along(variance, np.sort(np.append(GRID * units[variance], point.parameters[variance])))
        for dip in _other_minima(profile, point.slopes.effective[variance]):
            found.append((profile.rise[dip], profile.parameters[dip]))
    return [start for _, start in sorted(found, key=lambda dip: dip[0])]


def _needs_rival_starts(best: Descent, n_starts: int) -> bool:
    """Where profiles cannot be relied on: a flat likelihood, variances that share columns, or no optimum yet."""
    slopes = best.point.slopes
    is_flat = slopes.effective[best.point.layout.residual] < FEW_RESIDUAL_DIMENSIONS and n_starts == 1
    return bool(is_flat or slopes.share is not None or not best.converged)


@dataclass
class Search:
    equations: Equations
    stopping: Stopping
    optima: list[tuple[float, Floats]] = field(default_factory=list)  # the deviance and signature of each so far
    iterations: int = 0

    def run(self, starts: list[Floats], thorough: bool) -> Descent:
        best = self._descend(first_point(self.equations, starts[0]))
        for start in starts[1:]:
            best = self._better(best, start)
        if thorough and _needs_rival_starts(best, len(starts)):
            for start in rival_starts(best.point):
                best = self._better(best, start)
        if thorough:
            best = self._follow_dips(best)
        return replace(best, iterations=self.iterations)

    def _follow_dips(self, best: Descent) -> Descent:
        for _ in range(MOST_ROUNDS):
            before = best
            for start in dips(before.point):
                best = self._better(best, start, ceiling=best.point.deviance + 2 * WITHIN_REACH)
            if best is before:
                break
        return best

    def _descend(self, point: Solution) -> Descent:
        descent = descend(point, self.stopping, self._leads_to_known)
        self.iterations += descent.iterations
        if descent.converged:
            self.optima.append((descent.point.deviance, _signature(descent.point)))
        return descent

    def _better(self, best: Descent, start: Floats, ceiling: float = np.inf) -> Descent:
        """The best so far, or the optimum that this start leads to."""
        point = attempt(self.equations, start)
        if point is None or point.deviance > ceiling:
            return best
        rival = self._descend(point)
        margin = CLEARLY_LOWER * self.stopping.tolerance * (1 if best.converged else -1)
        return rival if rival.converged and rival.point.deviance < best.point.deviance - margin else best

    def _leads_to_known(self, point: Solution) -> bool:
        return any(
            (np.abs(_signature(point) - known) <= DISTINCT + DISTINCT_SHARE * np.abs(known)).all()
            for deviance, known in self.optima
            if point.deviance >= deviance
        )
