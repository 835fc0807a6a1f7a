"""Designs that go wrong, each with its outcome in the summary."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from spats_cli import InputError, Model, analyse
from spats_cli.common import limits
from tests.support import field

PLOTS = field(4)
INDEX = PLOTS.index
RESTARTED = PLOTS.assign(col=(PLOTS["col"] - 1) % 4 + 1)


def outcome(plots, model=None, trait="y", **keys):
    results = analyse(plots, trait, model, **keys)
    return results, *results.summary[["status", "message"]].iloc[0]


def hidden(column, where):
    return PLOTS.assign(**{column: PLOTS[column].mask(where)})


@pytest.mark.parametrize(
    ("plots", "model", "status", "message"),
    [
        (hidden("y", INDEX >= 0), {}, "skipped", "not scored"),
        (PLOTS.assign(y=3), {}, "skipped", "constant"),
        (hidden("y", INDEX >= 5), {}, "skipped", "too few plots"),
        (hidden("y", PLOTS["rep"] > 1), {"fixed": ["rep"]}, "ok", "'rep' has only one level"),
        (PLOTS.assign(row=1, col=INDEX), {}, "ok", "one-dimensional"),
        (PLOTS.assign(row=1, col=INDEX), {"spatial": "ar1"}, "ok", "one-dimensional"),
        (PLOTS.drop(columns="col"), {}, "ok", "differ in row only"),
        (PLOTS.drop(columns=["row", "col"]), {}, "ok", "no coordinates"),
        (hidden("row", INDEX < 3), {}, "ok", "left out 3 plots without coordinates"),
        (hidden("gen", INDEX < 2), {}, "ok", "left out 2 plots without a genotype"),
        (RESTARTED, {}, "failed", "lines 1, 41, 81: duplicate position"),
        (RESTARTED, {}, "failed", "restart in each 'replicate'"),
        (PLOTS.assign(twin=PLOTS["rep"]), {"fixed": ["rep", "twin"]}, "ok", "'twin' is aliased"),
        (PLOTS.assign(stand=-1), {"weights": "stand"}, "failed", "a weight cannot be negative"),
        (PLOTS, {"family": "poisson"}, "failed", "a count must be whole"),
        (PLOTS.assign(y=99), {"family": "binomial", "totals": "stand"}, "failed", "more than the total"),
        (PLOTS.assign(family=PLOTS["rep"]), {"genotype_groups": "family"}, "failed", "exactly one group"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_outcome(plots, model, status, message):
    results, found, text = outcome(plots, model)
    assert found == status and message in text
    assert len(results.plots) > 0 if status == "ok" else results.genotypes.empty


def test_left_out_plots_are_counted():
    summary = outcome(hidden("row", INDEX < 3))[0].summary
    assert summary[["n", "n_left_out"]].values.tolist() == [[117, 3]]


def test_no_replication_gives_no_errors_or_heritability():
    results, status, message = outcome(field(reps=1))
    assert status == "ok" and "no genotype is replicated" in message
    assert results.genotypes.empty and results.summary["heritability"].isna().all()
    assert results.plots["corrected"].notna().all() and results.plots["genotype"].nunique() == 120


def test_a_trait_that_is_explained_exactly_is_skipped():
    _, status, message = outcome(PLOTS.assign(y=2 * PLOTS["stand"]), {"covariates": ["stand"]})
    assert status == "skipped" and "reproduces the trait exactly" in message


def test_a_fit_with_no_error_left_gives_no_weights_or_tests():
    results, status, message = outcome(field(4, 6, 6, 2))
    assert status == "ok" and "residual variance of the fixed fit is zero" in message
    assert results.genotypes["weight"].isna().all() and set(results.wald_tests["fit"]) == {"random"}
    error = np.sqrt(results.fits.set_index("fit")["error_variance"]["random"])
    assert results.summary["cv_percent"][0] == pytest.approx(100 * error / results.summary["mean"][0])


def test_duplicates_can_be_kept_or_averaged():
    doubled = pd.concat([PLOTS.assign(y=PLOTS["y"] + shift) for shift in (-1, 1)])
    assert outcome(doubled, duplicates="keep")[0].summary["n"][0] == 240
    assert_allclose(
        outcome(doubled, duplicates="average")[0].genotypes["blue"], outcome(PLOTS)[0].genotypes["blue"], atol=1e-6
    )


@pytest.mark.parametrize("algorithm", ["auto", "schall"])
def test_a_fit_that_does_not_converge_is_never_ok(algorithm):
    results, status, message = outcome(PLOTS, control={"max_iterations": 2, "algorithm": algorithm})
    assert status == "failed" and "did not converge" in message
    assert results.genotypes.empty and not results.fits["converged"].any()


def test_a_mean_that_is_not_estimable_is_empty_with_the_reason():
    plots = PLOTS.assign(tent=PLOTS["gen"].isin(["G00", "G01"]))
    table = outcome(plots, {"fixed": ["tent"]})[0].genotypes
    assert table["blue"].isna().tolist() == [True] * 2 + [False] * 38
    assert "confounded" in table["note"][0] and table["blup"].notna().all()


def test_a_genotype_with_all_zeros_has_a_note_and_no_wild_number():
    plots = PLOTS.assign(count=PLOTS["count"].mask(PLOTS["gen"] == "G00", 0))
    first = outcome(plots, {"family": "poisson"}, "count")[0].genotypes.iloc[0]
    assert np.isnan(first["blue"]) and first["blue_response"] == 0 and "every plot is at zero" in first["note"]
    assert 0 < first["blup_response"] < 4


@pytest.mark.parametrize("kind", ["psanova", "sap", "ar1"])
def test_a_mistyped_coordinate_draws_a_warning_and_no_huge_grid(kind):
    plots = PLOTS.assign(row=PLOTS["row"].mask(INDEX == 7, 99999))
    results, status, message = outcome(plots, {"spatial": kind}, output={"trend_grid": True})
    assert status == "ok" and "row 99999 (data, line 8) lies far outside" in message
    assert len(results.trend_grid) < 50_000


def test_a_model_past_the_size_limit_is_refused(monkeypatch):
    assert "past the size limit" in outcome(PLOTS, {"spatial": {"type": "sap", "segments": 500, "nest": 1}})[2]
    monkeypatch.setattr(limits, "TRIAL_PLOTS", 100)
    assert "past the limit of 100" in outcome(PLOTS)[2]


def test_the_api_takes_a_model_object_and_leaves_the_frame_alone():
    before = PLOTS.copy()
    assert outcome(PLOTS, Model(genotype="fixed", fixed=["rep"]))[0].fits["fit"].tolist() == ["fixed"]
    pd.testing.assert_frame_equal(PLOTS, before)
    with pytest.raises(InputError, match="Did you mean 'stand'"):
        analyse(PLOTS, "y", {"covariates": ["stands"]})


def test_the_heritability_of_a_count_says_which_scale_it_is_on():
    assert "log scale, at this trial's mean" in outcome(PLOTS, {"family": "poisson", "spatial": "none"}, "count")[2]
