"""A trial's design, read from how its genotypes, replicates and blocks really lie."""

import numpy as np

from spats_cli.common.plots import Labels, Plots
from spats_cli.common.tables import Row

MOST_CHECKS = 20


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


def _is_complete(labels: Labels, genotype: Labels) -> bool:
    """Whether its levels hold at least half of the genotypes each, as real replicates do."""
    known = (labels.codes >= 0) & (genotype.codes >= 0)
    pairs = np.unique(labels.codes[known].astype(np.intp) * len(genotype.levels) + genotype.codes[known])
    held = np.bincount(pairs // len(genotype.levels), minlength=len(labels.levels))
    return bool(2 * held.min() >= len(genotype.levels))


def _is_same(first: Labels, second: Labels) -> bool:
    return len(first.levels) == len(second.levels) == len(first.crossed(second).levels)


def blocking(plots: Plots) -> tuple[str | None, tuple[str, ...]]:
    """The role whose levels are complete replicates, and the roles that together make incomplete blocks."""
    factors = {role: labels for role, labels in plots.blocks.items() if len(labels.levels) > 1}
    factors = {role: labels for role, labels in factors.items() if (labels.codes >= 0).mean() > 0.9}
    genotype = plots.genotype if plots.genotype and plots.genotype.levels else None
    complete = next((role for role, labels in factors.items() if genotype and _is_complete(labels, genotype)), None)
    if "block" not in factors or complete == "block":
        return complete, ()
    blocks = factors[complete].crossed(factors["block"]) if complete else factors["block"]
    others = [*map(Labels.of_numbers, plots.positions.values()), *([factors[complete]] if complete else [])]
    if 2 * len(blocks.levels) > len(plots) or any(_is_same(blocks, other) for other in others):
        return complete, ()
    return complete, (complete, "block") if complete else ("block",)


def repeated_checks(plots: Plots) -> list[str]:
    """The few genotypes that have far more plots than the rest."""
    if not plots.genotype or not plots.genotype.levels:
        return []
    counts = plots.genotype.counts()
    names = [plots.genotype.levels[level] for level in np.flatnonzero(counts >= max(3 * np.median(counts), 4))]
    return names if len(names) <= min(MOST_CHECKS, len(counts) / 4) else []
