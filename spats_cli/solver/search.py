"""The search for the best of several optima."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from spats_cli.common.arrays import Floats
from spats_cli.solver.equations import Equations, Solution
from spats_cli.solver.newton import FLOOR, Descent, Stopping, attempt, descend
from spats_cli.solver.profile import Profiler
from spats_cli.solver.starts import first_point, rival_starts, unit_ratios

GRID = np.append(1e-9, 10 ** np.arange(-4, 4.6, 0.25))  # what a term adds to an observation, over the residual
WITHIN_REACH = 2.0  # a dip in a profile this far above the best may still lead below it
DISTINCT = 0.15  # in effective dimension
# A wide term with many effective dimensions is well determined, and its profile costs as much as a fit.
WIDE, WIDEST, WELL_DETERMINED = 150, 1000, 30.0
# With so few residual dimensions the likelihood is flat in several directions at once, which profiles miss.
FEW_RESIDUAL_DIMENSIONS = 60.0
MOST_ROUNDS = 5


class Search:
    def __init__(self, equations: Equations, stopping: Stopping) -> None:
        self.equations, self.stopping = equations, stopping
        self.optima: list[tuple[float, Floats]] = []
        self.iterations = 0

    def run(self, starts: list[Floats], thorough: bool) -> Descent:
        best = self._descend(first_point(self.equations, starts[0]))
        for start in starts[1:]:
            best = self._better(best, start)
        if thorough:
            slopes = best.point.slopes
            flat = slopes.effective[self.equations.residual] < FEW_RESIDUAL_DIMENSIONS and len(starts) == 1
            if flat or slopes.share is not None or not best.converged:
                for start in rival_starts(best.point):
                    best = self._better(best, start)
            for _ in range(MOST_ROUNDS):
                before = best
                for start in self._dips(before.point):
                    best = self._better(best, start, ceiling=best.point.deviance + 2 * WITHIN_REACH)
                if best is before:
                    break
        return replace(best, iterations=self.iterations)

    def _descend(self, point: Solution) -> Descent:
        descent = descend(point, self.stopping, self._leads_to_known)
        self.iterations += descent.iterations
        if descent.converged:
            self.optima.append((descent.point.deviance, self._signature(descent.point)))
        return descent

    def _better(self, best: Descent, start: Floats, ceiling: float = np.inf) -> Descent:
        point = attempt(self.equations, start)
        if point is None or point.deviance > ceiling:
            return best
        rival = self._descend(point)
        # The margin keeps rounding from choosing between equal optima.
        margin = 10 * self.stopping.tolerance * (1 if best.converged else -1)
        lower = rival.point.deviance < best.point.deviance - margin
        return rival if lower and rival.converged else best

    def _signature(self, point: Solution) -> Floats:
        split = self.equations.residual
        return np.concatenate([point.slopes.effective[:split], 10 * np.tanh(point.parameters[split + 1 :])])

    def _leads_to_known(self, point: Solution) -> bool:
        return any(
            point.deviance >= deviance and np.allclose(self._signature(point), signature, rtol=0.02, atol=DISTINCT)
            for deviance, signature in self.optima
        )

    def _dips(self, point: Solution) -> Iterator[Floats]:
        """Starts at the other local minima of each smooth term's profile, the lowest first."""
        layout, slopes, units = point.layout, point.slopes, unit_ratios(self.equations)
        profiler, dips = None, []
        for variance in slopes.exact.tolist():
            term, effective = layout.owners[layout.names[variance]], slopes.effective[variance]
            width = term.basis.width
            if not term.smooth or list(term.penalties) != [term.name] or effective < FLOOR * 1e-4:
                continue
            if width > WIDEST or (width > WIDE and effective > WELL_DETERMINED):
                continue
            profiler = profiler or Profiler(point)
            profile = profiler.along(variance, np.sort(np.append(GRID * units[variance], point.parameters[variance])))
            rise = np.concatenate([[np.inf], profile.rise, [np.inf]])
            lowest = (profile.rise < rise[:-2]) & (profile.rise <= rise[2:]) & (profile.rise < WITHIN_REACH)
            for dip in np.flatnonzero(lowest & (np.abs(profile.effective - effective) > DISTINCT)):
                dips.append((profile.rise[dip], profile.parameters[dip]))
        return (start for _, start in sorted(dips, key=lambda dip: dip[0]))
