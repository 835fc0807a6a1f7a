"""Other optima of a trial's own variances, given what the rest of the series says of its genotypes.

A PS-ANOVA likelihood often has several maxima, and the best of a trial alone need not be the best in the series.
The single-trial search finds them cheaply, on the trial less the genotype effects that the other trials predict.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import LinAlgError

from spats_cli.across.structures import Structure
from spats_cli.across.trial import Trial
from spats_cli.common.arrays import Floats
from spats_cli.solver.equations import Equations
from spats_cli.solver.joint.point import Parameters
from spats_cli.solver.joint.posterior import Posterior, posterior_of
from spats_cli.solver.reml import Estimate, Method, estimate

LEAST_GAIN = 0.02  # in a trial's deviance; less is not worth another joint fit


def _from_other_trials(posterior: Posterior) -> tuple[Floats, float]:
    """μ̂ as it would be without this trial, and its mean error variance.

    That covariance is M₋ = (I − M·W)⁻¹·M, and μ̂₋ = μ̂ − M₋·Z'e. Diagonals are enough for a start.
    """
    variances = posterior.covariance.diagonal() / np.clip(1 - posterior.informed.diagonal(), 1e-3, None)
    return posterior.offsets - variances * posterior.level_errors, float(variances.mean())


def _nearest_and_best(trial: Trial, posterior: Posterior) -> tuple[Estimate, Estimate]:
    """The optimum that the joint fit is at, and the best one."""
    evidence, own = posterior.evidence, trial.equations
    offsets, error_variance = _from_other_trials(posterior)
    equations = Equations.of(own.layout, own.response - evidence.member.incidence @ offsets, own.weights, own.scale)
    ratios = evidence.solution.parameters.copy()
    ratios[trial.specific] += error_variance / evidence.scale
    held = () if trial.separates_genotypes else (trial.specific, own.residual)
    method = Method(tolerance=LEAST_GAIN / 20, nugget=trial.has_nugget, held=held)
    nearest = estimate(equations, replace(method, search=False), dict(zip(own.layout.names, ratios, strict=True)))
    return nearest, estimate(equations, method, nearest.ratios)


def _better_parameters(trial: Trial, posterior: Posterior) -> Floats | None:
    try:
        nearest, best = _nearest_and_best(trial, posterior)
    except LinAlgError:
        return None
    if not best.converged or best.deviance > nearest.deviance - LEAST_GAIN:
        return None
    parameters = trial.in_trait_units(best)
    parameters[trial.specific] = posterior.evidence.specific_variance
    return parameters


def better_surfaces(structure: Structure, parameters: Parameters) -> Parameters | None:
    """A start with each trial at its best optimum, or None if all are there already."""
    point, trials = structure.model.at(parameters), structure.panel.trials
    found = [_better_parameters(trial, posterior_of(point, number)) for number, trial in enumerate(trials)]
    if all(better is None for better in found):
        return None
    own = [present if better is None else better for present, better in zip(parameters.own, found, strict=True)]
    return Parameters(own, parameters.loadings)
