import numpy as np
import pandas as pd
import pytest

from tests.support import field

SITES = {"East": 2024, "North": 2024, "South": 2025, "West": 2025}
PLAIN = {"spatial": "none", "random": [], "fixed": ["rep"], "genotype": "random"}


@pytest.fixture
def season(quick):
    """Four sites in two years, which agree on their genotypes, under a model that is quick to fit."""
    plots = pd.concat([field(seed, 4, 6, 2).assign(site=site, year=SITES[site]) for seed, site in enumerate(SITES)])
    merit = np.random.default_rng(0).normal(0, 3, 12)[plots["gen"].str[1:].astype(int)]
    quick.plots = plots.assign(y=(plots["y"] + merit).round(3), stand=plots["stand"] + 2 * merit.round())
    quick.plots = quick.plots.reset_index(drop=True)
    quick.save(traits=["y", "stand"], model=PLAIN, across="compound")
    return quick


@pytest.fixture
def uploads(season):
    """The season with a file for each site."""
    (season.folder / "incoming").mkdir()
    for site, plots in season.plots.groupby("site"):
        plots.to_csv(season.folder / f"incoming/{site}.csv", index=False)
    season.save(data="incoming/*.csv", traits=["y"])
    return season
