"""In a balanced design the tests and LSDs are those of the classical analysis of variance."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from spats_cli import analyse
from tests.inference.designs import anova_of, experiment, lsds_of, mean_square, means_of, pooled, run

SPLIT = experiment({"rep": 3, "n": 3, "gen": 5}, ["rep:n"])
SUBPLOT = ["rep:gen", "rep:n:gen"]
WITHIN_WHOLE_PLOTS = ["rep:k", "rep:n:k"]
SMALLEST = [*SUBPLOT, "rep:k:gen", "rep:n:k:gen"]
# Each design's levels, its random terms, and the mean squares that make up the error of each test.
DESIGNS = {
    "split plot": ({"rep": 3, "n": 3, "gen": 5}, ["rep:n"], {"n": ["rep:n"], "gen": SUBPLOT, "gen:n": SUBPLOT}),
    "two whole plots": ({"rep": 3, "n": 2, "gen": 5}, ["rep:n"], {"n": ["rep:n"], "gen": SUBPLOT}),
    "strip plot": (
        {"rep": 4, "n": 3, "gen": 5},
        ["rep:n", "rep:gen"],
        {"n": ["rep:n"], "gen": ["rep:gen"], "gen:n": ["rep:n:gen"]},
    ),
    "split-split plot": (
        {"rep": 4, "n": 3, "k": 2, "gen": 3},
        ["rep:n", "rep:n:k"],
        {"n": ["rep:n"], "k": WITHIN_WHOLE_PLOTS, "n:k": WITHIN_WHOLE_PLOTS, "gen:k": SMALLEST, "gen:n:k": SMALLEST},
    ),
    "no genotypes": ({"rep": 3, "n": 3, "k": 2}, [], dict.fromkeys(["n", "k", "n:k"], ("rep:n", *WITHIN_WHOLE_PLOTS))),
}


def f_test(plots, term, errors):
    (square, df), (error, error_df) = mean_square(plots, term), pooled(plots, *errors)
    return pytest.approx([df, square / error, error_df, stats.f.sf(square / error, df, error_df)], rel=5e-3)


def found(results, term):
    return anova_of(results).loc[term.replace("gen", "genotype"), ["df", "f_value", "df_error", "p_value"]].tolist()


@pytest.mark.parametrize("design", DESIGNS)
def test_each_term_is_tested_in_its_stratum(design):
    levels, strata, errors = DESIGNS[design]
    plots = experiment(levels, strata, seed=2)
    settings = {"genotype": "fixed" if "gen" in levels else "none", "fixed": ["rep"], "random": strata}
    model = settings | {"treatments": [name for name in "nk" if name in levels], "spatial": "none"}
    results = analyse(plots, "y", model, control={"tolerance": 1e-9})
    for term, own in errors.items():
        assert found(results, term) == f_test(plots, term, own)


def test_a_split_plot_has_an_lsd_for_each_kind_of_comparison():
    """Cochran and Cox's errors, with Satterthwaite's degrees of freedom where two strata mix."""
    (whole, whole_df), (sub, sub_df) = mean_square(SPLIT, "rep:n"), pooled(SPLIT, *SUBPLOT)
    mixed = 4 * sub + whole
    mixed_df = mixed**2 / ((4 * sub) ** 2 / sub_df + whole**2 / whole_df)
    expected = {
        ("genotype", ""): (2 * sub / 9, sub_df),
        ("n", ""): (2 * whole / 15, whole_df),
        ("genotype:n", "genotype"): (2 * mixed / 15, mixed_df),
        ("genotype:n", "n"): (2 * sub / 3, sub_df),
        ("genotype:n", "(none)"): (2 * mixed / 15, mixed_df),
    }
    table = lsds_of(run(SPLIT, ["n"], ["rep:n"]))
    assert list(table.index) == list(expected)
    for kind, (variance, df) in expected.items():
        lsd = stats.t.ppf(0.975, df) * variance**0.5
        assert table.loc[kind, ["sed", "df", "lsd"]].tolist() == pytest.approx([variance**0.5, df, lsd], rel=1e-3)


def test_balanced_means_are_the_plain_ones():
    results = run(SPLIT, ["n"], ["rep:n"])
    for term, factors in (("genotype", ["gen"]), ("n", ["n"]), ("genotype:n", ["gen", "n"])):
        assert_allclose(means_of(results, term)["mean"], SPLIT.groupby(factors)["y"].mean())
    assert_allclose(results.genotypes["blue"], SPLIT.groupby("gen")["y"].mean())


def test_means_share_a_letter_exactly_if_they_are_within_their_lsd():
    results = run(SPLIT, ["n"], ["rep:n"])
    cells, lsds = means_of(results, "genotype:n"), lsds_of(results).loc["genotype:n", "lsd"]
    for first, second in ((first, second) for first in cells.index for second in cells.index):
        lsd = lsds["n" if first.split(":")[1] == second.split(":")[1] else "genotype"]
        is_within = abs(cells["mean"][first] - cells["mean"][second]) <= lsd
        assert bool(set(cells["group"][first]) & set(cells["group"][second])) == is_within
    assert cells["group"][cells["mean"].idxmax()][0] == "a" and cells["group"].nunique() > 3


def test_without_treatments_a_factor_on_whole_plots_is_still_tested_against_them():
    results = analyse(SPLIT, "y", {"genotype": "fixed", "fixed": ["rep", "n"], "random": ["rep:n"], "spatial": "none"})
    assert found(results, "n") == f_test(SPLIT, "n", ["rep:n"])


def test_without_treatments_genotypes_on_whole_plots_get_that_test_and_lsd():
    plots = experiment({"rep": 4, "gen": 3, "n": 4}, ["rep:gen"])
    model = {"genotype": "fixed", "fixed": ["rep", "n"], "random": ["rep:gen"], "spatial": "none"}
    results, (whole, df) = analyse(plots, "y", model), mean_square(plots, "rep:gen")
    assert found(results, "gen") == f_test(plots, "gen", ["rep:gen"])
    assert results.summary["lsd"][0] == pytest.approx(stats.t.ppf(0.975, df) * np.sqrt(2 * whole / 16), rel=1e-3)


def test_replicates_that_hold_random_blocks_keep_the_residual_degrees_of_freedom():
    plots = experiment({"rep": 3, "block": 4, "place": 4}, ["rep:block"])
    plots["gen"] = np.concatenate([np.random.default_rng(rep).permutation(16) for rep in range(3)])
    results = analyse(plots, "y", {"genotype": "fixed", "fixed": ["rep"], "random": ["rep:block"], "spatial": "none"})
    assert anova_of(results)["df_error"].tolist() == [results.fits["error_df"][0]] * 2


def without_whole_plot_error():
    effects = SPLIT.groupby(["rep", "n"])["y"].transform("mean") - SPLIT.groupby("n")["y"].transform("mean")
    return SPLIT.assign(y=SPLIT["y"] - 0.98 * effects)


def test_whole_plots_without_variance_are_pooled_with_a_warning():
    plots = without_whole_plot_error()
    results = run(plots, ["n"], ["rep:n"])
    assert found(results, "n") == f_test(plots, "n", ["rep:n", *SUBPLOT])
    assert "the variance of 'rep:n' is zero" in results.summary["message"][0]


def test_under_auto_they_keep_their_degrees_of_freedom():
    results = run(without_whole_plot_error(), ["n"], ["rep:n"], spatial="auto")
    assert anova_of(results).loc["n", "df_error"] == pytest.approx(4, rel=1e-4)
