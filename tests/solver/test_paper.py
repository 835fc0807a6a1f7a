"""The figures printed in Rodríguez-Álvarez, Boer, van Eeuwijk and Eilers, Spatial Models for Field Trials."""

import pandas as pd
import pytest
import yaml

from spats_cli import analyse
from tests.dense import estimates


def fit(shared, case, model=None, **keys):
    folder = shared / "reference" / case
    spec = yaml.safe_load((folder / "spec.yaml").read_text())
    spec["model"] |= model or {}
    return analyse(pd.read_csv(folder / spec.pop("data")), **spec | keys)


def dimensions(results, terms):
    return results.effective_dimensions.set_index("term")["effective"][terms].round(1).tolist()


def test_wheat_summary(shared):
    results = fit(shared, "psanova_wheat", {"genotype": "fixed"}, control={"algorithm": "schall"})
    printed = {
        "row": 439.7,
        "col": 4442,
        "f(col)": 12450,
        "f(row)": 72.40,
        "f(col):row": 784.7,
        "col:f(row)": 6.490e-06,
    }
    printed |= {"f(col):f(row)": 2530, "residual": 2072}
    assert {term: float(f"{value:.4g}") for term, value in estimates(results, "fixed").items()} == printed
    assert dimensions(results, list(printed)) == [12.6, 10.3, 2.3, 1.0, 2.6, 0.0, 7.5, 183.7]
    assert results.fits["iterations"][0] == 10


def test_barley_uniformity(shared):
    # Five digits of a variance need a closer approach to the optimum than the default.
    results = fit(shared, "psanova_barley_uniformity", control={"tolerance": 1e-7})
    terms = ["col", "row", "f(col)", "f(row)", "f(col):row", "col:f(row)", "f(col):f(row)"]
    assert dimensions(results, terms) == [38.0, 5.5, 3.7, 6.2, 4.5, 8.2, 53.1]  # the table swaps its headings
    variances = estimates(results, "none")
    assert [variances[term] for term in ("row", "col", "residual")] == pytest.approx([20.38, 145.14, 238.94], abs=0.005)


def test_barley_ar1(shared):
    spatial = {"type": "ar1", "nugget": True, "trend": "additive"}
    variances = estimates(fit(shared, "psanova_barley_uniformity", {"random": ["col"], "spatial": spatial}), "none")
    printed = {"ar1": 265.67, "col": 144.20, "rho(row)": 0.383, "rho(col)": 0.834, "residual": 173.12}
    assert {term: variances[term] for term in printed} == pytest.approx(printed, rel=0.02)


@pytest.mark.parametrize("algorithm", ["auto", "schall"])
def test_chilean_heritabilities(shared, algorithm):
    results = fit(shared, "psanova_chile_wheat", control={"algorithm": algorithm})
    assert results.summary["heritability"].round(2).tolist() == [0.74, 0.94, 0.96, 0.84, 0.69, 0.94, 0.98, 0.86]
