"""A balanced block design gives its analysis of variance."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from spats_cli import analyse
from tests.dense import estimates
from tests.support import field


@pytest.fixture(scope="module", params=range(4))
def anova(request):
    """Of 40 genotypes in 3 replicates, with the package's results beside it."""
    plots = field(request.param)
    results = analyse(plots, "y", {"spatial": "none", "fixed": ["rep"], "random": []}, control={"tolerance": 1e-10})
    table = plots.pivot(index="gen", columns="rep", values="y").to_numpy()
    means, blocks = table.mean(axis=1), table.mean(axis=0)
    error = ((table - means[:, None] - blocks + table.mean()) ** 2).sum() / (39 * 2)
    squares = {"genotype": 3 * means.var(ddof=1), "rep": 40 * blocks.var(ddof=1), "error": error}
    return SimpleNamespace(results=results, summary=results.summary.iloc[0], means=means, **squares)


def test_variances_come_from_the_mean_squares(anova):
    expected = {"genotype": (anova.genotype - anova.error) / 3, "residual": anova.error}
    assert estimates(anova.results, "random") == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("column", ["heritability", "heritability_cullis"])
def test_heritability_is_the_standard_one(anova, column):
    assert anova.summary[column] == pytest.approx(1 - anova.error / anova.genotype, rel=1e-4)


def test_precision_comes_from_the_error_mean_square(anova):
    sed = np.sqrt(2 * anova.error / 3)
    assert anova.summary["mean_sed"] == pytest.approx(sed)
    assert anova.summary["lsd"] == pytest.approx(1.990847 * sed)  # t on 78 degrees of freedom
    assert anova.summary["cv_percent"] == pytest.approx(100 * np.sqrt(anova.error) / anova.means.mean())


@pytest.mark.parametrize("column", ["blue", "raw_mean"])
def test_blues_are_the_plain_means(anova, column):
    assert_allclose(anova.results.genotypes[column], anova.means)


def test_blups_are_shrunk_by_the_heritability(anova):
    expected = (1 - anova.error / anova.genotype) * (anova.means - anova.means.mean())
    assert_allclose(anova.results.genotypes["blup_effect"], expected, atol=1e-3)


@pytest.mark.parametrize("term", ["genotype", "rep"])
def test_f_values_are_ratios_of_mean_squares(anova, term):
    tests = anova.results.wald_tests.query("fit == 'fixed'").set_index("term")["f_value"]
    assert tests[term] == pytest.approx(getattr(anova, term) / anova.error)
