"""The PNG figures of one trait of one trial."""

import logging
import warnings

# Before the import, which may warn that it has no cache folder.
logging.getLogger("matplotlib").setLevel(logging.ERROR)

import matplotlib  # noqa: E402

from spats_cli.inference.analysis import Analysis  # noqa: E402
from spats_cli.report.figures import charts, maps  # noqa: E402
from spats_cli.report.figures.canvas import Heading  # noqa: E402

# A user's matplotlibrc does not apply, and $x$ in a name is not a formula.
matplotlib.rcdefaults()
matplotlib.rcParams.update({"text.parse_math": False, "axes.spines.top": False, "axes.spines.right": False})


def draw(analysis: Analysis, trial: str, trait: str, every: bool) -> dict[str, bytes]:
    """PNGs by kind: the field map, or `every` figure that the data allow."""
    views = analysis.views
    assert views
    heading = Heading(f"{trial}: {trait}", views.model)
    figures: dict[str, bytes | None] = {}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        if views.field:
            figures["map"] = maps.field_map(heading, views.field, views.link)
        if every:
            if views.field:
                figures["components"] = maps.components(heading, views.field)
                figures["layout"] = maps.layout(heading, views.field)
            figures["variogram"] = maps.variogram(heading, views.variogram)
            figures["residuals"] = charts.residuals(heading, views)
            figures["effects"] = charts.random_effects(heading, views)
            figures["top"] = charts.top_genotypes(heading, analysis)
    return {kind: png for kind, png in figures.items() if png}
