"""A trial's design in a few numbers, for `spats check`."""

import numpy as np

from spats_cli.common.plots import Labels, Plots
from spats_cli.common.tables import Row


def outline(plots: Plots) -> Row:
    """The trial's size and replication."""
    row: Row = {"plots": len(plots)}
    row |= {f"{axis}s": len(Labels.of_numbers(at).levels) for axis, at in plots.positions.items()}
    row |= {f"{role}s": len(labels.levels) for role, labels in plots.blocks.items()}
    if len(plots.blocks) == 2 and all(labels.levels for labels in plots.blocks.values()):
        row["blocks"] = len(plots.blocks["replicate"].crossed(plots.blocks["block"]).levels)
    if plots.genotype and plots.genotype.levels:
        counts = plots.genotype.counts()
        spread = f" ({counts.min()} to {counts.max()})" if np.ptp(counts) else ""
        row |= {"genotypes": len(counts), "replication": f"{np.median(counts):g}{spread}"}
        row["checks"] = None if plots.is_check is None else len(plots.genotype.take(plots.is_check).levels)
    return row
