import pytest

from spats_cli.common.blas import ask_for_one_thread

ask_for_one_thread()

import numpy as np  # noqa: E402
import pandas as pd  # noqa: E402

from tests.support import SHARED, Project, field, spats_here  # noqa: E402

SITES = {"East": 2024, "North": 2024, "South": 2025, "West": 2025}
PLAIN = {"spatial": "none", "random": [], "fixed": ["rep"], "genotype": "random"}


@pytest.fixture
def shared():
    if not (SHARED / "reference").is_dir():
        pytest.skip(f"the real trials are not in {SHARED}")
    return SHARED


@pytest.fixture
def project(tmp_path):
    """A folder with two small trials and their spec."""
    return Project(tmp_path)


@pytest.fixture
def quick(tmp_path):
    """The same project, whose commands run in this process."""
    return Project(tmp_path, spats_here)


@pytest.fixture
def plain(quick):
    """And under a model that is quick to fit."""
    quick.save(model=PLAIN)
    return quick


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
