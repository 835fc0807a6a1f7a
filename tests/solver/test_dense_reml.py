"""Every model against textbook dense REML."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from spats_cli import analyse
from spats_cli.solver import banding, layout, rows
from tests.dense import Dense, estimates, of_fit
from tests.support import field

SEGMENTS = {"segments": {"row": 8, "col": 10}}
PSANOVA = {"type": "psanova", **SEGMENTS}
MODELS = {
    "psanova": {"spatial": PSANOVA},
    "none": {"spatial": {"type": "none"}},
    "terms": {"spatial": PSANOVA, "fixed": ["rep"], "covariates": ["stand"], "random": ["row", "rep:block"]},
    "fixed interaction": {"spatial": {"type": "none"}, "fixed": ["rep", "rep:block"]},
    "weights": {"spatial": PSANOVA, "weights": "stand"},
    "checks": {"spatial": PSANOVA, "checks": ["G00", "G01", "G02"]},
    "groups": {"spatial": PSANOVA, "genotype_groups": "family"},
    "group means": {"spatial": PSANOVA, "genotype_groups": "family", "fixed": ["family"]},
    "additive": {"spatial": {"type": "additive", **SEGMENTS}},
    "sap": {"spatial": {"type": "sap", **SEGMENTS}},
    "sap_anova": {"spatial": {"type": "sap_anova", **SEGMENTS}},
    "sap order 1": {"spatial": {"type": "sap", **SEGMENTS, "degree": 1, "penalty_order": 1, "nest": 1}},
    "sap order 3": {"spatial": {"type": "sap", **SEGMENTS, "degree": 4, "penalty_order": 3}},
    "ar1": {"spatial": {"type": "ar1"}, "random": []},
    "ar1 no nugget": {"spatial": {"type": "ar1", "nugget": False}, "random": ["col"]},
    "ar1 linear": {"spatial": {"type": "ar1", "trend": "linear"}, "checks": ["G00"]},
    "ar1 additive": {"spatial": {"type": "ar1", "trend": "additive", **SEGMENTS}, "random": ["col"]},
}


def irregular(seed=1, **size):
    """With missing plots, an unplanted corner and a gap in the columns."""
    plots = field(seed, missing=0.05, **size)
    plots["col"] += plots["col"] > 7
    return plots[plots["row"] + plots["col"] > 4].reset_index(drop=True)


def assert_agrees(plots, model, optimise=True):
    results = analyse(plots, "y", model, output={"covariance": True})
    assert results.summary["status"][0] == "ok"
    genotypes = results.genotypes.set_index("genotype")
    for fit, name in (("fixed", "blue"), ("random", "blup")):
        theta, deviance = estimates(results, fit), of_fit(results.fits, fit)["deviance"].item()
        dense = Dense(plots, model, fit).at_estimates(theta)
        assert dense.deviance(theta) == pytest.approx(deviance, abs=2e-3)
        if optimise:
            elsewhere = {term: 0.4 if term.startswith("rho") else 1.0 for term in theta}
            assert min(map(dense.least_deviance, (theta, elsewhere))) > deviance - 2e-3

        means, covariance = dense.means()
        assert_allclose(genotypes[name][dense.names], means, atol=1e-3)
        assert_allclose(genotypes[f"{name}_se"][dense.names], np.sqrt(covariance.diagonal()), rtol=1e-3)
        assert_allclose(
            of_fit(results.covariance, fit)["covariance"], covariance[np.triu_indices(len(means))], atol=1e-3
        )
        if fit == "fixed":
            assert_allclose(genotypes["weight"], np.linalg.inv(covariance).diagonal(), rtol=1e-3)
        effective = of_fit(results.effective_dimensions, fit).set_index("term")["effective"]
        assert effective.sum() == pytest.approx(len(plots))
        for term in (term for term in theta if theta[term] and not term.startswith("rho")):
            assert effective[term] == pytest.approx(dense.effective(term), abs=5e-3), term
        if theta.get("residual"):
            assert_allclose(of_fit(results.plots, fit)["residual"], dense.residuals(), atol=1e-3)
    return results


@pytest.mark.parametrize("name", MODELS)
def test_model(name):
    assert_agrees(irregular(), MODELS[name])


@pytest.mark.parametrize("name", ["terms", "weights", "checks", "sap"])
def test_sparse_products(name, monkeypatch):
    monkeypatch.setattr(rows, "DENSE_ENTRIES", 0)
    monkeypatch.setattr("spats_cli.solver.covariance.DENSE_ENTRIES", 0 if name in ("terms", "checks") else 10**6)
    assert_agrees(irregular(), MODELS[name], optimise=False)


def partly_replicated(rows, cols):
    """Lines in one plot or in two neighbouring ones, and checks all over the field."""
    plots = field(3, rows, cols, reps=1, missing=0.03)
    paired = np.flatnonzero(plots.index % 7 == 1)
    plots.loc[paired, ["gen", "y"]] = plots.loc[paired - 1, ["gen", "y"]].to_numpy() + np.array(["", 0.4], dtype=object)
    checks = plots.index % 7 == 4
    plots.loc[checks, "gen"] = [f"C{number % 3}" for number in range(checks.sum())]
    plots["gen"] = plots["gen"].str.replace(r"G(\d\d)$", r"G0\1", regex=True)
    return plots.astype({"y": float})


@pytest.mark.parametrize("plots", [irregular(rows=12, cols=21), partly_replicated(12, 21)], ids=["replicated", "p-rep"])
def test_banded_surface_equals_dense_form(plots, monkeypatch):
    model = {"spatial": {"type": "psanova", "segments": {"row": 12, "col": 24}}}
    dense, chosen, choose = analyse(plots, "y", model), [], banding.choose_band
    monkeypatch.setattr(banding, "band_flops", lambda *_: 0)
    monkeypatch.setattr(layout, "choose_band", lambda *terms: chosen.append(choose(*terms)) or chosen[-1])
    banded = assert_agrees(plots, model, optimise=False)
    assert [band.blocks > 2 for band in chosen[:2]] == [True, True]
    assert_allclose(banded.fits["deviance"], dense.fits["deviance"], atol=1e-4)
    assert_allclose(banded.plots["studentised"], dense.plots["studentised"], atol=5e-3)


def test_ar1_on_a_long_field_with_local_and_far_genotypes():
    model = {"spatial": {"type": "ar1"}, "checks": ["C0", "C1", "C2"]}
    assert_agrees(partly_replicated(6, 45), model, optimise=False)


@pytest.mark.parametrize("rho", [-0.6, 0.98])
def test_ar1_with_negative_and_extreme_correlations(rho):
    plots, rng = field(5), np.random.default_rng(1)
    model = {"spatial": {"type": "ar1"}, "random": []}
    covariance = Dense(plots, model, "random").field_covariance({"ar1": 6, "rho(row)": rho, "rho(col)": 0.5})
    plots["y"] = (
        np.linalg.cholesky(covariance) @ rng.normal(size=120)
        + rng.normal(0, 0.4, 120)
        + plots["gen"].str[1:].astype(int) / 9
    )
    assert estimates(assert_agrees(plots, model), "random")["rho(row)"] == pytest.approx(rho, abs=0.15)


@pytest.mark.parametrize("name", ["psanova", "sap_anova"])
def test_schall_ends_at_a_stationary_point(name):
    plots = irregular()
    results = analyse(
        plots, "y", MODELS[name], control={"algorithm": "schall", "tolerance": 1e-8, "max_iterations": 5000}
    )
    for fit in ("fixed", "random"):
        dense, theta = Dense(plots, MODELS[name], fit), estimates(results, fit)
        assert dense.least_deviance(theta) == pytest.approx(of_fit(results.fits, fit)["deviance"].item(), abs=5e-3)


@pytest.mark.parametrize("name", ["psanova", "ar1"])
def test_standard_errors_of_variances_come_from_the_average_information(name):
    plots = irregular()
    results = analyse(plots, "y", MODELS[name] | {"genotype": "random"})
    dense = Dense(plots, MODELS[name], "random").at_estimates(estimates(results, "random"))
    free = results.variance_components.query("not at_boundary").set_index("term")
    work = np.array(
        [dense.slope(term) @ dense.q @ dense.y / (1 if "rho" in term else dense.theta[term]) for term in free.index]
    )
    assert_allclose(free["std_error"], np.sqrt(np.linalg.inv(work @ dense.q @ work.T / 2).diagonal()), rtol=2e-3)


@pytest.mark.parametrize("overdispersion", [False, True])
@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_quasi_likelihood_is_reml_on_its_own_working_response(family, overdispersion):
    plots = irregular().eval("area = log(stand / 20)")
    trait, extra = ("count", {"offset": "area"}) if family == "poisson" else ("hits", {"totals": "stand"})
    results = analyse(plots, trait, {"spatial": PSANOVA, "family": family, "overdispersion": overdispersion} | extra)
    for fit, name in (("fixed", "blue"), ("random", "blup")):
        own, theta = of_fit(results.plots, fit), estimates(results, fit)
        mean, observed, totals = own["fitted"].to_numpy(), own["observed"].to_numpy(), plots["stand"].to_numpy()
        if family == "poisson":
            working = plots.assign(y=np.log(mean) - plots["area"] + (observed - mean) / mean, w=mean)
            units = observed * np.log(np.maximum(observed, 1e-300) / mean) - observed + mean
        else:
            slope = mean * (1 - mean)
            working = plots.assign(y=np.log(mean / (1 - mean)) + (observed - mean) / slope, w=totals * slope)
            units = totals * sum(
                y * np.log(np.maximum(y, 1e-300) / m) for y, m in ((observed, mean), (1 - observed, 1 - mean))
            )
        dense = Dense(working, {"spatial": PSANOVA, "weights": "w"}, fit).at_estimates(theta)
        means, covariance = dense.means()
        assert (theta["residual"] == 1) != overdispersion
        assert_allclose(results.genotypes[name], means, atol=1e-3)
        assert_allclose(results.genotypes[f"{name}_se"], np.sqrt(covariance.diagonal()), rtol=2e-3)
        response = np.exp(means) if family == "poisson" else 1 / (1 + np.exp(-means))
        assert_allclose(results.genotypes[f"{name}_response"], response, rtol=2e-3)
        assert_allclose(own["deviance_residual"], np.sign(observed - mean) * np.sqrt(2 * np.abs(units)), atol=1e-6)
        for term in (term for term in theta if theta[term] and (overdispersion or term != "residual")):
            observed_part = dense.y @ dense.q @ dense.slope(term) @ dense.q @ dense.y
            assert observed_part == pytest.approx(dense.effective(term), rel=0.01, abs=0.01), term
    assert "scale, at this trial's mean" in results.summary["message"][0]
