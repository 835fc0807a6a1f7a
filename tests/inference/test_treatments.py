"""Treatments in the random fit, with other models, and in layouts that cannot tell everything."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from spats_cli import analyse
from tests.dense import Dense, estimates, indicators
from tests.inference.designs import (
    anova_of,
    experiment,
    lsds_of,
    mean_square,
    means_of,
    message_of,
    run,
    split_plot_field,
)

FIELD = split_plot_field()
GAPPED = FIELD.query("not (gen == 'gen1' and n == 'n2')")


def test_blups_in_each_treatment_and_overall_are_the_dense_ones_also_for_an_empty_cell():
    results = run(GAPPED, ["n"], ["rep:n"], genotype="random")
    theta = estimates(results, "random")
    model = {"fixed": ["rep", "n"], "random": ["rep:n", "gen:n"], "spatial": {"type": "none"}}
    dense = Dense(GAPPED, model, "random").at_estimates(theta | {"gen:n": theta["genotype:n"]})
    assert dense.least_deviance(dense.theta) == pytest.approx(results.fits["deviance"][0], abs=1e-3)
    cells = indicators(FIELD["gen"], FIELD["n"])[GAPPED.index]
    both = dense.effects(dense.zg, theta["genotype"])[0][:, None]
    both = both + dense.effects(cells, theta["genotype:n"])[0].reshape(8, 3)
    assert_allclose(results.by_treatment["blup_effect"], both.T.ravel(), atol=1e-6)
    assert_allclose(results.genotypes["blup_effect"], both.mean(axis=1), atol=1e-6)


def test_an_untested_cell_has_the_largest_error():
    cells = run(GAPPED, ["n"], ["rep:n"], genotype="both").by_treatment
    least_known = cells.loc[cells["blup_se"].idxmax()]
    assert least_known[["genotype", "level", "n_plots"]].tolist() == ["gen1", "n2", 0] and np.isnan(least_known["blue"])


def test_heritability_counts_the_interaction_as_noise():
    results = run(FIELD, ["n"], ["rep:n"], genotype="both")
    expected = 1 - mean_square(FIELD, "gen:n")[0] / mean_square(FIELD, "gen")[0]
    assert results.summary["heritability"][0] == pytest.approx(expected, abs=1e-3)


def test_with_both_fits_a_term_has_one_test():
    results = run(FIELD, ["n"], ["rep:n"], genotype="both")
    assert results.wald_tests["term"].tolist() == ["genotype", "n", "genotype:n", "rep"]
    assert set(results.means["fit"]) == {"fixed"}


def test_corrected_values_keep_the_treatment():
    results = run(FIELD, ["n"], ["rep:n"])
    cells = means_of(results, "genotype:n")["mean"][FIELD["gen"] + ":" + FIELD["n"]]
    assert_allclose(results.plots["corrected"] - results.plots["residual"], cells)


@pytest.mark.parametrize("spatial", ["auto", "psanova", "sap", "additive", "ar1", {"type": "ar1", "nugget": False}])
def test_any_spatial_model_sharpens_the_genotype_means(spatial):
    results, plain = (run(FIELD, ["n"], ["rep:n"], spatial=each, genotype="both") for each in (spatial, "none"))
    assert lsds_of(results).loc[("genotype", ""), "sed"] < 0.95 * lsds_of(plain).loc[("genotype", ""), "sed"]
    assert results.means["std_error"].notna().all() and results.by_treatment["blup_se"].notna().all()
    assert_allclose(results.effective_dimensions.groupby("fit")["effective"].sum(), len(FIELD), atol=0.01)


def test_poisson_means_are_the_cells_rates():
    plots = experiment({"rep": 4, "n": 2, "gen": 3})
    plots["count"] = np.random.default_rng(0).poisson(np.exp(plots["y"] / 8))
    means = means_of(run(plots, ["n"], trait="count", family="poisson", fixed=[]), "genotype:n")
    totals = plots.groupby(["gen", "n"])["count"].sum()
    assert_allclose(means["response"], totals / 4, rtol=1e-5)
    assert_allclose(means["std_error"], totals**-0.5, rtol=1e-3)


def test_a_cell_of_zero_counts_costs_only_its_own_mean():
    plots = experiment({"rep": 4, "n": 2, "gen": 3})
    plots["count"] = np.random.default_rng(0).poisson(9, len(plots)) * ((plots["gen"] != "gen0") | (plots["n"] != "n0"))
    results = run(plots, ["n"], trait="count", family="poisson")
    assert "genotype:n gen0:n0: every plot is at zero" in message_of(results)
    assert means_of(results, "genotype:n")["mean"].isna().tolist() == [True] + [False] * 5


def test_an_empty_cell_is_named_and_its_genotype_is_left_out_of_the_treatment_means():
    results = run(GAPPED, ["n"], ["rep:n"])
    assert "genotype:n has 1 empty cell (gen1:n2)" in message_of(results)
    assert results.genotypes["blue"].isna().tolist() == [name == "gen1" for name in results.genotypes["genotype"]]
    assert_allclose(means_of(results, "n")["mean"], FIELD.query("gen != 'gen1'").groupby("n")["y"].mean())
    assert anova_of(results).loc["genotype:n", "df"] == 13


def test_without_replicated_cells_the_interaction_is_the_error():
    plots = experiment({"rep": 1, "n": 3, "gen": 9})
    results = run(plots, ["n"], fixed=[])
    assert "the error is made of genotype:n" in message_of(results)
    expected = mean_square(plots, "n")[0] / mean_square(plots, "gen:n")[0]
    assert anova_of(results).loc["n", ["f_value", "df_error"]].tolist() == pytest.approx([expected, 16])


def test_a_treatment_confounded_with_blocks_has_means_but_no_test():
    plots = experiment({"rep": 5, "gen": 6})
    plots["n"] = np.where(plots["rep"] < "rep2", "dry", "wet")
    results = run(plots, ["n"])
    assert "'n' is confounded with 'rep'" in message_of(results)
    assert anova_of(results)["p_value"].isna().tolist() == [False, True, False, False]
    assert list(lsds_of(results).index) == [("genotype", ""), ("genotype:n", "n")]
    assert_allclose(means_of(results, "genotype:n")["mean"], plots.groupby(["gen", "n"])["y"].mean())


def test_an_interaction_confounded_with_blocks_leaves_the_other_terms_whole():
    plots = experiment({"rep": 3, "n": 2, "p": 2, "k": 2})
    plots["half"] = sum(plots[name].str[-1].astype(int) for name in "npk") % 2
    results = run(plots, ["n", "p", "k"], fixed=["rep:half"])
    assert "'n:p:k' is confounded with 'rep:half'" in message_of(results)
    assert anova_of(results).loc["n:p", "wald"] * results.fits["error_variance"][0] == pytest.approx(
        mean_square(plots, "n:p")[0]
    )
    assert_allclose(means_of(results, "n:k")["mean"], plots.groupby(["n", "k"])["y"].mean())
    assert means_of(results, "n:p:k")["mean"].isna().all()


def test_a_treatment_on_one_half_of_the_field_is_not_tested_against_the_plots():
    plots = experiment({"n": 2, "rep": 3, "gen": 6})
    plots["row"], plots["col"] = np.divmod(np.arange(len(plots)), 6)
    results = run(plots, ["n"], spatial="auto")
    assert "'n' is confounded with a half of the field" in message_of(results)
    assert np.isnan(anova_of(results).loc["n", "p_value"]) and set(means_of(results, "n")["group"]) == {""}


def test_a_treatment_that_each_genotype_had_only_one_of_is_said_to_be_confounded():
    results = run(FIELD.assign(gen=FIELD["gen"] + FIELD["n"]), ["n"], ["rep:n"], genotype="both")
    assert "'n' is confounded with 'genotype'" in message_of(results) and results.genotypes["blup"].notna().all()


def test_an_interaction_that_the_spec_also_spells_out_is_fitted_once():
    spelled = run(FIELD, ["n"], ["rep:n"], fixed=["rep", "gen:n"])
    assert_allclose(spelled.wald_tests["f_value"], run(FIELD, ["n"], ["rep:n"]).wald_tests["f_value"])


def test_plots_without_a_treatment_are_left_out_with_a_note():
    results = run(FIELD.assign(n=FIELD["n"].mask(FIELD.index == 3)), ["n"], ["rep:n"])
    assert "left out 1 plot without 'n'" in message_of(results)


def test_a_trial_that_had_one_level_of_the_treatment_is_analysed_without_it():
    results = run(FIELD.query("n == 'n0'"), ["n"])
    assert "'n' has only one level" in message_of(results) and results.means.empty
    assert results.genotypes["blue"].notna().all()


def test_results_do_not_depend_on_the_order_of_the_lines():
    model = {"treatments": ["n"], "fixed": ["rep"], "random": ["rep:n"], "spatial": "auto"}
    first, second = (analyse(plots, "y", model) for plots in (GAPPED, GAPPED.sample(frac=1, random_state=0)))
    assert_allclose(first.means[["mean", "std_error", "df"]], second.means[["mean", "std_error", "df"]], rtol=1e-5)
