"""What must hold for any trial, on seeded ones."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from spats_cli import analyse
from tests.dense import estimates
from tests.support import field

TYPES = ["psanova", "sap", "sap_anova", "additive", "ar1", "none"]
CASES = [(seed, kind) for kind in TYPES for seed in range(4 if kind == "psanova" else 2)]


def assert_same(first, second, times=1.0, plus=0.0):
    assert first.summary["status"][0] == second.summary["status"][0] == "ok"
    for column in ("blue", "blup"):
        assert_allclose((second.genotypes[column] - plus) / times, first.genotypes[column], atol=2e-3)
        assert_allclose(second.genotypes[f"{column}_se"] / times, first.genotypes[f"{column}_se"], rtol=2e-3)
    assert second.summary["heritability"][0] == pytest.approx(first.summary["heritability"][0], abs=1e-3)


@pytest.mark.parametrize(("seed", "kind"), CASES)
def test_units_line_order_and_axes_change_nothing(seed, kind):
    plots, model = field(seed, missing=0.05), {"spatial": kind, "fixed": ["rep"]}
    results = analyse(plots, "y", model)
    assert_allclose(results.effective_dimensions.groupby("fit")["effective"].sum(), len(plots))
    for times, plus in ((1e6, 1e9), (1e-6, 0.0)):
        assert_same(results, analyse(plots.assign(y=plots["y"] * times + plus), "y", model), times, plus)
    assert_same(results, analyse(plots.sample(frac=1, random_state=seed), "y", model))
    assert_same(results, analyse(plots, "y", model, columns={"row": "col", "col": "row"}))
    assert_same(results, analyse(plots.assign(row=plots["row"] * 1.5 + 5e6, col=plots["col"] * 0.75), "y", model))


@pytest.mark.parametrize("seed", range(4))
def test_balanced_blocks_give_the_analysis_of_variance(seed):
    plots = field(seed)
    results = analyse(plots, "y", {"spatial": "none", "fixed": ["rep"], "random": []}, control={"tolerance": 1e-10})
    table = plots.pivot(index="gen", columns="rep", values="y").to_numpy()
    means = table.mean(axis=1)
    between = 3 * means.var(ddof=1)
    error = ((table - means[:, None] - table.mean(axis=0) + table.mean()) ** 2).sum() / (39 * 2)
    summary, heritability = results.summary.iloc[0], 1 - error / between
    assert estimates(results, "random") == pytest.approx(
        {"genotype": (between - error) / 3, "residual": error}, rel=1e-4
    )
    assert [summary["heritability"], summary["heritability_cullis"]] == pytest.approx([heritability] * 2, rel=1e-4)
    assert summary["mean_sed"] == pytest.approx(np.sqrt(2 * error / 3))
    assert summary["lsd"] == pytest.approx(1.990847 * np.sqrt(2 * error / 3))  # t on 78 degrees of freedom
    assert summary["cv_percent"] == pytest.approx(100 * np.sqrt(error) / table.mean())
    assert_allclose(results.genotypes["blue"], means)
    assert_allclose(results.genotypes["raw_mean"], means)
    assert_allclose(results.genotypes["blup_effect"], heritability * (means - means.mean()), atol=1e-3)
    tests = results.wald_tests.query("fit == 'fixed'").set_index("term")["f_value"]
    assert tests["genotype"] == pytest.approx(between / error)
    assert tests["rep"] == pytest.approx(40 * table.mean(axis=0).var(ddof=1) / error)


def test_a_variance_at_zero_is_a_flagged_result():
    plots = field(0)
    plots["y"] -= plots.groupby("gen")["y"].transform("mean")
    results = analyse(plots, "y", {"spatial": "none", "random": []})
    genetic = results.variance_components.query("term == 'genotype'").iloc[0]
    assert (genetic["estimate"], genetic["at_boundary"]) == (0, True)
    assert results.summary[["status", "heritability"]].values.tolist() == [["ok", 0]]
