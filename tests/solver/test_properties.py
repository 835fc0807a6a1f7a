"""What must hold for any trial, on seeded ones."""

from functools import cache

import pytest
from numpy.testing import assert_allclose

from spats_cli import analyse
from tests.support import field

TYPES = ["psanova", "sap", "sap_anova", "additive", "ar1", "none"]
CASES = [(seed, kind) for kind in TYPES for seed in range(4 if kind == "psanova" else 2)]


def assert_same(first, second, times=1.0, plus=0.0):
    assert first.summary["status"][0] == second.summary["status"][0] == "ok"
    for column in ("blue", "blup"):
        assert_allclose((second.genotypes[column] - plus) / times, first.genotypes[column], atol=2e-3)
        assert_allclose(second.genotypes[f"{column}_se"] / times, first.genotypes[f"{column}_se"], rtol=2e-3)
    assert second.summary["heritability"][0] == pytest.approx(first.summary["heritability"][0], abs=1e-3)


@cache
def fitted(seed, kind):
    plots, model = field(seed, missing=0.05), {"spatial": kind, "fixed": ["rep"]}
    return plots, model, analyse(plots, "y", model)


@pytest.mark.parametrize(("seed", "kind"), CASES)
class TestAnyTrial:
    def test_effective_dimensions_sum_to_the_plots(self, seed, kind):
        plots, _, results = fitted(seed, kind)
        assert_allclose(results.effective_dimensions.groupby("fit")["effective"].sum(), len(plots))

    @pytest.mark.parametrize(("times", "plus"), [(1e6, 1e9), (1e-6, 0.0)])
    def test_the_units_of_the_trait_change_nothing(self, seed, kind, times, plus):
        plots, model, results = fitted(seed, kind)
        assert_same(results, analyse(plots.assign(y=plots["y"] * times + plus), "y", model), times, plus)

    def test_the_order_of_the_lines_changes_nothing(self, seed, kind):
        plots, model, results = fitted(seed, kind)
        assert_same(results, analyse(plots.sample(frac=1, random_state=seed), "y", model))

    def test_which_axis_is_called_row_changes_nothing(self, seed, kind):
        plots, model, results = fitted(seed, kind)
        assert_same(results, analyse(plots, "y", model, columns={"row": "col", "col": "row"}))

    def test_the_units_of_the_positions_change_nothing(self, seed, kind):
        plots, model, results = fitted(seed, kind)
        assert_same(results, analyse(plots.assign(row=plots["row"] * 1.5 + 5e6, col=plots["col"] * 0.75), "y", model))


def test_a_variance_at_zero_is_a_flagged_result():
    plots = field(0)
    plots["y"] -= plots.groupby("gen")["y"].transform("mean")
    results = analyse(plots, "y", {"spatial": "none", "random": []})
    genetic = results.variance_components.query("term == 'genotype'").iloc[0]
    assert (genetic["estimate"], genetic["at_boundary"]) == (0, True)
    assert results.summary[["status", "heritability"]].values.tolist() == [["ok", 0]]
