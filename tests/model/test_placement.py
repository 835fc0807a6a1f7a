"""`positions: repair`: untidy coordinates cost no plot, and the message says what was done."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from spats_cli import analyse
from tests.support import field

PLOTS = field(4)
INDEX = PLOTS.index
RESTARTED = PLOTS.assign(col=(PLOTS["col"] - 1) % 4 + 1)
PARTLY_UNKNOWN = PLOTS.assign(row=PLOTS["row"].mask(INDEX % 4 == 0), col=PLOTS["col"].mask(INDEX % 4 == 0))
CLASHING = PLOTS.assign(row=PLOTS["row"].mask(INDEX == 0, 2))
QUICK = {"spatial": "additive", "genotype": "random"}


def repaired(plots, model=QUICK, trait="y", **keys):
    return analyse(plots, trait, model, positions="repair", **keys)


def message(results):
    return results.summary["message"].iloc[0]


def positions(results):
    return results.plots.query("fit == 'random'")[["row", "col"]]


def surveyed(angle, scatter=0.03, stretch=1.0):
    rng = np.random.default_rng(1)
    north, east = 6.0 * PLOTS["row"], 1.5 * PLOTS["col"]
    cos, sin = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    north, east = (at + rng.normal(0, scatter, len(at)) for at in (cos * north - sin * east, sin * north + cos * east))
    return PLOTS.assign(row=5_412_000 + north, col=433_000 + stretch * east)


def test_tidy_positions_give_the_same_results_as_without_repair():
    pd.testing.assert_frame_equal(repaired(PLOTS).genotypes, analyse(PLOTS, "y", QUICK).genotypes)


def test_a_clash_costs_only_its_two_plots_their_place():
    results = repaired(CLASHING)
    assert positions(results)["row"].isna().tolist() == [True, True] + [False] * 118
    assert "lines 1, 2) share a position" in message(results)


def test_an_explicit_rule_still_fails_on_a_clash():
    assert repaired(CLASHING, duplicates="fail").summary["status"].iloc[0] == "failed"


@pytest.mark.parametrize(
    "spatial", ["psanova", "sap", "sap_anova", "additive", "ar1", {"type": "ar1", "nugget": False}, "auto", "none"]
)
def test_plots_without_a_position_count_for_their_genotypes(spatial):
    results = repaired(PARTLY_UNKNOWN, {"spatial": spatial}, output={"trend_grid": True})
    assert (results.genotypes["n_plots"] == 3).all()
    assert results.genotypes[["blue", "blue_se", "blup"]].notna().all(axis=None)
    assert results.plots["residual"].notna().all()
    assert "no position is given for 30 plots" in message(results)


def test_counts_without_a_position_count_too():
    assert repaired(PARTLY_UNKNOWN, QUICK | {"family": "poisson"}, "count").summary["n"].iloc[0] == 120


@pytest.mark.parametrize("terms", [{"fixed": ["row"], "random": []}, {"random": ["rep:row"]}, {"covariates": ["col"]}])
def test_terms_made_of_positions_lose_no_plot(terms):
    assert repaired(PARTLY_UNKNOWN, QUICK | terms).summary["n"].iloc[0] == 120


def test_unplaced_plots_match_dense_generalised_least_squares():
    model = {"genotype": "fixed", "random": [], "spatial": {"type": "ar1", "rho": 0.6}}
    results = repaired(PARTLY_UNKNOWN, model)
    variance = results.variance_components.set_index("term")["estimate"]
    row, col = PARTLY_UNKNOWN[["row", "col"]].to_numpy().T
    lost = np.isnan(row) * 1.0
    field_part = np.nan_to_num(0.6 ** (abs(row[:, None] - row) + abs(col[:, None] - col)))
    covariance = variance["ar1"] * field_part + variance["residual"] * np.eye(120)
    covariance += variance["unplaced plots"] * (np.diag(lost) + np.outer(lost, lost))
    x = pd.get_dummies(PLOTS["gen"]).to_numpy(float)
    weighted = np.linalg.solve(covariance, x).T
    assert variance["unplaced plots"] > 0.5
    blues = results.genotypes.sort_values("genotype")["blue"]
    assert_allclose(blues, np.linalg.solve(weighted @ x, weighted @ PLOTS["y"]), atol=1e-5)


def test_coordinates_that_restart_are_set_apart_by_replicate():
    results = repaired(RESTARTED)
    assert sorted(positions(results)["col"].unique()) == [1, 2, 3, 4, 8, 9, 10, 11, 15, 16, 17, 18]
    assert "restart in each replicate" in message(results)


def test_replicates_that_are_set_apart_get_levels_of_their_own():
    shifted = RESTARTED.assign(y=RESTARTED["y"] + 50 * (RESTARTED["rep"] == 2))
    assert_allclose(*(repaired(plots).genotypes["blup_effect"] for plots in (shifted, RESTARTED)), atol=0.25)


@pytest.mark.parametrize(
    ("row", "col"),
    [(1, 1), (0, INDEX % 2), (INDEX, INDEX), (PLOTS["row"].where(INDEX < 20), PLOTS["col"].where(INDEX < 20))],
)
def test_junk_coordinates_give_the_analysis_without_a_surface(row, col):
    results = repaired(PLOTS.assign(row=row, col=col))
    plain = analyse(PLOTS.drop(columns=["row", "col"]), "y", QUICK)
    assert_allclose(results.genotypes["blup"], plain.genotypes["blup"])
    assert "coordinates were not used" in message(results)


def test_a_position_far_outside_the_field_is_taken_as_unknown():
    results = repaired(PLOTS.assign(row=PLOTS["row"].mask(INDEX == 5, 999)))
    assert positions(results)["row"].isna().tolist() == list(INDEX == 5)


def test_a_plot_that_was_entered_twice_counts_once():
    results = repaired(pd.concat([PLOTS, PLOTS.iloc[:3]], ignore_index=True))
    assert_allclose(results.genotypes["blup"], repaired(PLOTS).genotypes["blup"])


def test_subplots_keep_the_position_of_their_plot():
    halves = pd.concat([PLOTS.assign(spray="no"), PLOTS.assign(spray="yes", y=PLOTS["y"] + np.sin(INDEX))])
    results = repaired(halves.reset_index(drop=True), QUICK | {"fixed": ["spray"]})
    assert positions(results)["col"].tolist() == 2 * PLOTS["col"].tolist()


@pytest.mark.parametrize(
    "plots", [surveyed(0), surveyed(0, 0.12), surveyed(2), surveyed(33), surveyed(-20, stretch=1.5), surveyed(80)]
)
def test_surveyed_positions_give_the_results_of_their_grid(plots):
    results = repaired(plots)
    assert_allclose(results.genotypes["blup"], repaired(PLOTS).genotypes["blup"], atol=0.02)
    assert "surveyed positions" in message(results)


def test_a_single_surveyed_row_is_one_dimensional():
    rng = np.random.default_rng(0)
    plots = PLOTS.assign(row=rng.normal(50, 0.03, 120), col=1.5 * INDEX + rng.normal(0, 0.03, 120))
    assert "one-dimensional" in message(repaired(plots))


def test_rows_in_close_pairs_are_not_merged():
    paired = PLOTS.assign(row=PLOTS["row"] // 2 * 3 + PLOTS["row"] % 2 * 0.3)
    assert positions(repaired(paired))["row"].nunique() == 10


def test_scattered_plots_keep_a_surface_on_a_coarse_grid():
    rng = np.random.default_rng(0)
    results = repaired(PLOTS.assign(**{axis: PLOTS[axis] + rng.uniform(-0.5, 0.5, 120) for axis in ("row", "col")}))
    assert positions(results).nunique().max() <= 15
    assert results.summary["spatial_share"].iloc[0] > 0.1


def test_a_placeholder_does_not_stretch_the_field():
    unknown = INDEX >= 80
    plots = PLOTS.assign(row=PLOTS["row"].mask(unknown, 999), col=PLOTS["col"].mask(unknown, 999))
    results = repaired(plots.assign(y=plots["y"].mask(INDEX == 119)), output={"trend_grid": True})
    assert results.trend_grid["col"].max() == 8


def test_one_replicate_with_positions_keeps_its_surface():
    plots = PLOTS.assign(row=PLOTS["row"].where(INDEX < 40), col=PLOTS["col"].where(INDEX < 40))
    assert "f(row)" in repaired(plots).variance_components["term"].tolist()


def test_plots_without_a_position_count_across_trials():
    sites = pd.concat([PARTLY_UNKNOWN.assign(site="A"), field(5).assign(site="B")], ignore_index=True)
    results = repaired(sites, columns={"trial": "site"}, across={"structure": "compound"})
    assert (results.across_genotypes["n_plots"] == 6).all()


def test_surveyed_plots_that_were_entered_twice_count_once():
    assert repaired(pd.concat([surveyed(33)] * 2, ignore_index=True)).summary["n"].iloc[0] == 120


def test_plot_numbers_as_columns_leave_the_rows_as_they_are():
    plots = field(4, 12, 14, 2)
    assert positions(repaired(plots.assign(col=plots.index + 101)))["row"].tolist() == plots["row"].tolist()


def test_restarts_without_a_replicate_column_name_the_remedy():
    assert "name columns.replicate" in message(repaired(RESTARTED.drop(columns=["rep", "block"])))


def test_samples_that_were_each_surveyed_find_their_plot():
    samples = pd.concat([surveyed(0), surveyed(0, scatter=0.05)], ignore_index=True)
    assert repaired(samples).summary["n"].iloc[0] == 120


def test_subplots_in_pairs_of_rows_keep_their_own_rows():
    halves = pd.concat(
        [PLOTS.assign(row=4 * PLOTS["row"] + half, y=PLOTS["y"] + half * np.sin(INDEX)) for half in (0, 1)]
    )
    assert positions(repaired(halves.reset_index(drop=True)))["row"].nunique() == 20
