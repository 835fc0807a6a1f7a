"""Transforms, the dispersion of counts, and the suggestion of a better scale."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit, logit

from spats_cli import analyse
from tests.inference.designs import experiment, message_of, run

PLOTS = experiment({"rep": 4, "n": 3, "gen": 6})
PLOTS["share"] = expit((PLOTS["y"] - 20) / 2)
PLAIN = {"fixed": ["rep"], "random": [], "spatial": "none"}
SCALES = {
    "log": (np.log, np.exp),
    "sqrt": (np.sqrt, np.square),
    "logit": (logit, expit),
    "angular": (lambda share: np.arcsin(np.sqrt(share)), lambda angle: np.sin(angle) ** 2),
}


@pytest.mark.parametrize("name", SCALES)
def test_a_transform_is_the_analysis_of_the_transformed_values_with_means_given_back(name):
    forward, back = SCALES[name]
    results = run(PLOTS, ["n"], trait="share", transform=name, genotype="both")
    by_hand = run(PLOTS.assign(y=forward(PLOTS["share"])), ["n"], genotype="both")
    assert_allclose(results.wald_tests["f_value"], by_hand.wald_tests["f_value"])
    given_back = results.means[["response", "response_lower", "response_upper"]]
    assert_allclose(given_back, back(by_hand.means[["mean", "lower", "upper"]]))
    assert_allclose(results.genotypes["blup_response_upper"], back(by_hand.genotypes["blup_upper"]))


def test_plots_and_the_summary_stay_on_the_scale_of_the_trait():
    results = analyse(PLOTS, "y", PLAIN | {"transform": "log", "genotype": "fixed"})
    assert_allclose(results.plots["observed"], PLOTS["y"])
    assert_allclose(np.log(PLOTS["y"] / results.plots["fitted"]), results.plots["deviance_residual"])
    assert results.summary[["mean", "link"]].values.tolist() == [[pytest.approx(PLOTS["y"].mean()), "log"]]


@pytest.mark.parametrize("name, value", [("log", 0), ("sqrt", -1), ("logit", 1), ("angular", 35)])
def test_a_value_outside_the_domain_is_refused_with_its_place(name, value):
    plots = PLOTS.assign(share=PLOTS["share"].mask(PLOTS.index == 4, value))
    results = analyse(plots, "share", PLAIN | {"transform": name})
    assert results.summary["status"][0] == "failed"
    assert f"line 5, column 'share': {value}: the {name}" in message_of(results)


def counts(spread):
    rng = np.random.default_rng(1)
    return PLOTS.assign(count=rng.poisson(30 * np.exp(rng.normal(0, spread, len(PLOTS)))))


def test_the_dispersion_is_pearsons():
    plots = counts(0.6)
    results = analyse(plots, "count", PLAIN | {"genotype": "fixed", "fixed": [], "family": "poisson"})
    means = plots.groupby("gen")["count"].transform("mean")
    expected = ((plots["count"] - means) ** 2 / means).sum() / (len(plots) - 6)
    assert [results.summary["dispersion"][0], results.fits["dispersion"][0]] == pytest.approx([expected] * 2, rel=1e-4)


@pytest.mark.parametrize("spread, overdispersion, warns", [(0.6, False, True), (0.6, True, False), (0, False, False)])
def test_a_dispersion_far_above_one_is_warned_of_unless_it_is_estimated(spread, overdispersion, warns):
    results = analyse(counts(spread), "count", PLAIN | {"family": "poisson", "overdispersion": overdispersion})
    assert ("set model.overdispersion" in message_of(results)) == warns


@pytest.mark.parametrize("power, suggested", [(0, ""), (0.5, "sqrt"), (1, "log")])
def test_a_transform_is_suggested_by_how_the_spread_grows_with_the_mean(power, suggested):
    plots = experiment({"rep": 8, "gen": 30})
    means = np.geomspace(20, 150, 30)[plots.groupby("gen").ngroup()]
    plots["y"] = means + 3 * (means / 20) ** power * np.random.default_rng(0).normal(size=len(plots))
    assert analyse(plots, "y", PLAIN).summary["suggested_transform"][0] == suggested


def test_the_small_field_model_does_not_hide_overdispersion():
    plots = counts(0.8)
    plots["row"], plots["col"] = np.divmod(np.random.default_rng(0).permutation(len(plots)), 9)
    results = analyse(plots, "count", {"fixed": ["rep"], "family": "poisson", "spatial": "auto"})
    assert results.summary["dispersion"][0] > 10 and "set model.overdispersion" in message_of(results)
