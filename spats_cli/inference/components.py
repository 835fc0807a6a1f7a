"""Variance components and correlations, with standard errors from the average information."""

import numpy as np

from spats_cli.common.arrays import Floats, Mask
from spats_cli.common.tables import Table
from spats_cli.inference.fitted_model import Fit

UNIDENTIFIED = 1e-9  # an eigenvalue of the information, scaled to a unit diagonal


def _covariance(information: Floats, free: Mask) -> tuple[Floats, Mask]:
    """2·AI⁻¹ over the free parameters, and which of them the data identify."""
    free = free & (information.diagonal() > 0)
    size = np.sqrt(information.diagonal()[free])
    values, vectors = np.linalg.eigh(information[np.ix_(free, free)] / np.outer(size, size))
    known = values > UNIDENTIFIED
    factor = np.zeros((len(free), known.sum()))
    factor[free] = vectors[:, known] / np.sqrt(values[known]) / size[:, None]
    identified = free.copy()
    identified[free] = (vectors[:, ~known] ** 2).sum(axis=1) < 1e-4
    return 2 * factor @ factor.T, identified


def n_parameters(fit: Fit) -> int:
    return len(fit.layout.names) - (fit.scale_is_known or fit.sample.model.spatial.lacks_nugget)


def variance_components(fit: Fit, as_iterated: bool) -> Table:
    """A variance at its lower bound is given as zero, unless the value is wanted `as_iterated`."""
    layout, solution, boundary = fit.layout, fit.solution, fit.at_boundary
    residual, lacks_nugget = layout.residual, fit.sample.model.spatial.lacks_nugget
    rho = np.tanh(solution.parameters[residual + 1 :])
    estimates = np.concatenate([fit.scale * solution.parameters[: residual + 1], rho])
    # The solver's coordinates are log σ² and atanh ρ, and its AR1 variance is the innovation's.
    jacobian = np.diag(np.concatenate([estimates[: residual + 1], 1 - rho**2]))
    if fit.has_field:
        estimates[residual - 1] /= np.prod(1 - rho**2)
        jacobian[residual - 1, residual - 1 :] = estimates[residual - 1] * np.concatenate([[1, 0], 2 * rho])
    free = ~boundary
    free[residual] &= not (fit.scale_is_known or lacks_nugget)
    no_field = fit.has_field and boundary[residual - 1]
    free[residual + 1 :] &= not no_field
    covariance, identified = _covariance(solution.slopes.information, free)
    errors = np.where(
        identified & (not fit.lacks_error), np.sqrt(np.einsum("ij,jk,ik->i", jacobian, covariance, jacobian)), np.nan
    )

    log_lambda = np.full(len(estimates), np.nan)
    log_lambda[:residual] = np.log10(fit.scale / estimates[:residual])
    if lacks_nugget or boundary[residual]:
        log_lambda[:] = np.nan
    if no_field:
        estimates[residual + 1 :] = np.nan
    if not as_iterated:
        vanishes = boundary & (np.arange(len(boundary)) <= residual)
        if solution.slopes.share is not None:
            # A shared variance has no effective dimension at infinity either.
            vanishes[solution.slopes.exact] &= solution.slopes.share >= 0.5
        estimates[vanishes], log_lambda[vanishes] = 0.0, np.nan
    order = [*range(residual), *range(residual + 1, len(estimates)), *([] if lacks_nugget else [residual])]
    return {
        "term": [layout.names[number] for number in order],
        "estimate": estimates[order],
        "std_error": errors[order],
        "log10_lambda": log_lambda[order],
        "at_boundary": boundary[order],
    }
