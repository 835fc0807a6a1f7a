"""Starting values for the variance parameters."""

import numpy as np

from spats_cli.common.arrays import Floats
from spats_cli.solver.equations import Equations, Solution
from spats_cli.solver.layout import Layout

NO_NUGGET = 1e6  # the field's innovation variance over a residual variance that stands for zero
INERT = 1e-9  # an effective dimension at the start that only rounding gives: the fixed effects explain the term
PARKED = INERT**1.5  # what such a term is made to add to an observation, over the residual
STILL_PARKED = 1e-11  # the effective dimension by which it is known later
RIVAL_ROUGHNESS = (1000, 0.01)  # times the first start's smooth variances
# Each start's correlation, and the field's variance over that of the first start.
WITH_NUGGET = ((0.5, 1), (0.9, 1), (0.1, 4))
WITHOUT_NUGGET = ((0.3, 4), (0.8, 1))


def paper_start(layout: Layout) -> Floats:
    """Each term's own start, a residual variance of 1, and no correlation."""
    variances = [layout.owners[name].start for name in layout.names[: layout.residual]]
    return np.array([*variances, 1.0, *np.zeros(len(layout.names) - layout.residual - 1)])


def unit_ratios(equations: Equations) -> Floats:
    """The ratio at which each variance adds as much to an observation as the residual does."""
    layout = equations.layout
    spreads = [
        sum(term.spread for term in layout.terms.values() if name in term.penalties) or 1.0
        for name in layout.names[: layout.residual]
    ]
    return 1 / (np.array(spreads) * equations.weights.mean())


def scaled_start(equations: Equations) -> Floats:
    """A start that does not depend on the units of the response, the weights or the bases."""
    layout, start = equations.layout, paper_start(equations.layout)
    start[: layout.residual] = unit_ratios(equations) * np.sqrt(start[: layout.residual])
    return start


def rival_starts(point: Solution) -> list[Floats]:
    """The smooth terms far rougher and far smoother than at the first start, and the paper's start."""
    equations, layout = point.equations, point.layout
    smooth = np.array([name in layout.owners and layout.owners[name].smooth for name in layout.names])
    if not smooth.any():
        return []
    starts = [scaled_start(equations) * np.where(smooth, times, 1.0) for times in RIVAL_ROUGHNESS]
    starts.append(paper_start(layout))
    keep = point.slopes.effective < STILL_PARKED
    if layout.has_correlations:
        keep[layout.residual - 1 :] = True
    return [np.where(keep, point.parameters, start) for start in starts]


def correlated_starts(equations: Equations, nugget: bool) -> list[Floats]:
    """A field with a nugget can be a long-range trend or short-range noise, and each may be an optimum."""
    residual, starts = equations.residual, []
    for rho, times in WITH_NUGGET if nugget else WITHOUT_NUGGET:
        start = scaled_start(equations)
        start[residual + 1 :] = np.arctanh(rho)
        start[residual - 1] *= times * (1 - rho**2) ** (len(start) - residual - 1)  # the innovation's variance
        if not nugget:
            start[residual] = start[residual - 1] / NO_NUGGET
        starts.append(start)
    return starts


def first_point(equations: Equations, start: Floats) -> Solution:
    """The solution at the start. A term that the fixed effects explain has no slope, so it is put at zero."""
    point = equations.at(start)
    units, variances = unit_ratios(equations), slice(equations.residual)
    is_inert = point.slopes.effective[variances] < INERT
    inert = np.flatnonzero(is_inert & (point.parameters[variances] > INERT * units))
    if not inert.size:
        return point
    parameters = point.parameters.copy()
    parameters[inert] = PARKED * units[inert]
    return equations.at(parameters)
