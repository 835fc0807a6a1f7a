"""Variance components and correlations, with standard errors from the average information."""

import numpy as np

from spats_cli.common.arrays import Floats, Mask
from spats_cli.common.tables import Row, Table
from spats_cli.inference.fitted_model import Fit
from spats_cli.inference.uncertainty import inverse_information


def n_parameters(fit: Fit) -> int:
    return len(fit.layout.names) - (fit.scale_is_known or fit.sample.model.spatial.lacks_nugget)


def fit_row(fit: Fit) -> Row:
    """The fit's row of the table `fits`."""
    return {
        "n": fit.layout.n,
        "deviance": fit.deviance,
        "iterations": fit.estimate.iterations,
        "converged": fit.estimate.converged,
        "model": fit.structure.description,
        "aic": fit.deviance + 2 * n_parameters(fit) if fit.is_gaussian else None,
        "error_variance": fit.error_variance,
        "error_df": fit.error_df,
        "dispersion": fit.dispersion,
    }


def reported_scale(fit: Fit, parameters: Floats) -> tuple[Floats, Floats]:
    """Variances and correlations as they are reported, and their slopes by the solver's log σ² and atanh ρ.

    `parameters` are the solver's, with the variances in the trait's units.
    """
    residual = fit.layout.residual
    variances, rho = parameters[: residual + 1], np.tanh(parameters[residual + 1 :])
    estimates = np.concatenate([variances, rho])
    jacobian = np.diag(np.concatenate([variances, 1 - rho**2]))
    if fit.has_field:
        # The solver's AR1 variance is the innovation's: the field's times Π(1 − ρ²).
        field = residual - 1
        estimates[field] /= np.prod(1 - rho**2)
        jacobian[field, field:] = estimates[field] * np.concatenate([[1, 0], 2 * rho])
    return estimates, jacobian


def _field_is_absent(fit: Fit) -> bool:
    return fit.has_field and bool(fit.at_boundary[fit.layout.residual - 1])


def _standard_errors(fit: Fit, jacobian: Floats) -> Floats:
    """By the delta method, for the parameters that are estimated and are inside their bounds."""
    residual = fit.layout.residual
    free = ~fit.at_boundary
    free[residual] &= not (fit.scale_is_known or fit.sample.model.spatial.lacks_nugget)
    free[residual + 1 :] &= not _field_is_absent(fit)
    covariance, identified = inverse_information(fit.solution.slopes.information, free)
    variances = np.einsum("ij,jk,ik->i", jacobian, covariance, jacobian)
    return np.where(identified & (not fit.lacks_error), np.sqrt(variances), np.nan)


def _log_smoothing(fit: Fit, estimates: Floats) -> Floats:
    """log₁₀ λ for each variance, where λ = σ²/variance is the paper's smoothing parameter."""
    residual, log_lambda = fit.layout.residual, np.full(len(estimates), np.nan)
    if not (fit.sample.model.spatial.lacks_nugget or fit.at_boundary[residual]):
        log_lambda[:residual] = np.log10(fit.scale / estimates[:residual])
    return log_lambda


def _vanishing(fit: Fit) -> Mask:
    """The variances at zero. One that shares its columns, as in SAP, has no effective dimension at infinity either."""
    slopes = fit.solution.slopes
    vanishes = fit.at_boundary.copy()
    vanishes[fit.layout.residual + 1 :] = False
    if slopes.share is not None:
        vanishes[slopes.exact] &= slopes.share >= 0.5
    return vanishes


def variance_components(fit: Fit, as_iterated: bool) -> Table:
    """A variance at its lower bound is given as zero, unless the value is wanted `as_iterated`."""
    names, residual = fit.layout.names, fit.layout.residual
    parameters = fit.solution.parameters.copy()
    parameters[: residual + 1] *= fit.scale
    estimates, jacobian = reported_scale(fit, parameters)
    log_lambda = _log_smoothing(fit, estimates)
    if _field_is_absent(fit):
        estimates[residual + 1 :] = np.nan
    if not as_iterated:
        vanishes = _vanishing(fit)
        estimates[vanishes], log_lambda[vanishes] = 0.0, np.nan
    last = [] if fit.sample.model.spatial.lacks_nugget else [residual]
    order = [*range(residual), *range(residual + 1, len(names)), *last]
    return {
        "term": [names[number] for number in order],
        "estimate": estimates[order],
        "std_error": _standard_errors(fit, jacobian)[order],
        "log10_lambda": log_lambda[order],
        "at_boundary": fit.at_boundary[order],
    }
