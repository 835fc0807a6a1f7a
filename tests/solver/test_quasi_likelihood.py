"""Penalised quasi-likelihood is REML on its own working response."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import xlogy

from spats_cli import analyse
from tests.dense import Dense, estimates, of_fit
from tests.solver.cases import PSANOVA, irregular

PLOTS = irregular().eval("area = log(stand / 20)")
TOTALS = PLOTS["stand"].to_numpy()
COLUMN = {"fixed": "blue", "random": "blup"}

pytestmark = [
    pytest.mark.parametrize("family", ["poisson", "binomial"]),
    pytest.mark.parametrize("overdispersion", [False, True]),
    pytest.mark.parametrize("fit", COLUMN),
]


@cache
def results_of(family, overdispersion):
    trait, extra = ("count", {"offset": "area"}) if family == "poisson" else ("hits", {"totals": "stand"})
    return analyse(PLOTS, trait, {"spatial": PSANOVA, "family": family, "overdispersion": overdispersion} | extra)


def fitted_and_observed(results, fit):
    return of_fit(results.plots, fit)[["fitted", "observed"]].to_numpy().T


@cache
def working_model(family, overdispersion, fit):
    results = results_of(family, overdispersion)
    mean, observed = fitted_and_observed(results, fit)
    if family == "poisson":
        working = PLOTS.assign(y=np.log(mean) - PLOTS["area"] + (observed - mean) / mean, w=mean)
    else:
        slope = mean * (1 - mean)
        working = PLOTS.assign(y=np.log(mean / (1 - mean)) + (observed - mean) / slope, w=TOTALS * slope)
    return Dense(working, {"spatial": PSANOVA, "weights": "w"}, fit).at_estimates(estimates(results, fit))


def test_means_and_errors_are_those_of_the_working_model(family, overdispersion, fit):
    genotypes = results_of(family, overdispersion).genotypes
    means, covariance = working_model(family, overdispersion, fit).means()
    assert_allclose(genotypes[COLUMN[fit]], means, atol=1e-3)
    assert_allclose(genotypes[f"{COLUMN[fit]}_se"], np.sqrt(covariance.diagonal()), rtol=2e-3)


def test_means_are_also_given_on_the_scale_of_the_response(family, overdispersion, fit):
    means = working_model(family, overdispersion, fit).means()[0]
    response = np.exp(means) if family == "poisson" else 1 / (1 + np.exp(-means))
    assert_allclose(results_of(family, overdispersion).genotypes[f"{COLUMN[fit]}_response"], response, rtol=2e-3)


def test_variances_solve_the_working_reml_equations(family, overdispersion, fit):
    dense = working_model(family, overdispersion, fit)
    for term, value in dense.theta.items():
        if value and (overdispersion or term != "residual"):
            observed = dense.y @ dense.q @ dense.slope(term) @ dense.q @ dense.y
            assert observed == pytest.approx(dense.effective(term), rel=0.01, abs=0.01), term


def test_the_dispersion_is_one_unless_it_is_asked_for(family, overdispersion, fit):
    assert (estimates(results_of(family, overdispersion), fit)["residual"] == 1) != overdispersion


def test_deviance_residuals(family, overdispersion, fit):
    results = results_of(family, overdispersion)
    mean, observed = fitted_and_observed(results, fit)
    if family == "poisson":
        units = xlogy(observed, observed / mean) - observed + mean
    else:
        units = TOTALS * (xlogy(observed, observed / mean) + xlogy(1 - observed, (1 - observed) / (1 - mean)))
    expected = np.sign(observed - mean) * np.sqrt(2 * np.abs(units))
    assert_allclose(of_fit(results.plots, fit)["deviance_residual"], expected, atol=1e-6)
