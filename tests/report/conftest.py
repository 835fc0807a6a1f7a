import pandas as pd
import pytest

from tests.report.support import HOSTILE, ODD_TRIAL, PLAIN, SPLIT_PLOT, finished, sites, split_plot
from tests.support import field


@pytest.fixture(scope="package")
def trials(tmp_path_factory):
    """Without a series: one trial with an outlier and names that look like HTML, and one that fails."""
    good = field(1).replace({"gen": dict(zip(["G00", "G01", "G02"], HOSTILE, strict=True))})
    good.loc[30, "y"] += 15
    plots = pd.concat([good.assign(site=ODD_TRIAL), field(2).assign(site="Z", col=1)])
    spec = {"columns": {"trial": "site"}, "model": {"genotype": "random"}, "output": {"figures": "all"}}
    return finished(tmp_path_factory.mktemp("trials"), plots, status=1, **spec)


@pytest.fixture(scope="package")
def season(tmp_path_factory):
    """Three sites and a selection. G19 is the check, and the next best have names that look like HTML."""
    plots = sites(["East", "North", "South"]).replace({"gen": dict(zip(["G17", "G16", "G14"], HOSTILE, strict=True))})
    return finished(
        tmp_path_factory.mktemp("season"),
        plots,
        columns={"trial": "site"},
        traits=["height", "y"],
        model=PLAIN | {"checks": ["G19"]},
        across="compound",
        selection={"index": "y", "cull": {"height": {"max": 104}}, "top": 4},
        output={"figures": "map"},
    )


@pytest.fixture(scope="package")
def experiment(tmp_path_factory):
    return finished(tmp_path_factory.mktemp("experiment"), split_plot(), model=SPLIT_PLOT, output={"figures": "map"})
