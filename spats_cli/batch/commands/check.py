"""`spats check`: each trial's design and problems, without a fit."""

import numpy as np

from spats_cli.batch.study import Study
from spats_cli.common.tables import Row
from spats_cli.inference.analysis import rehearse_trait
from spats_cli.model.blocking import outline


def check(study: Study) -> tuple[list[Row], list[Row]]:
    """A row for each trial, and a row for each of its traits."""
    designs: dict[str, Row] = {}
    traits = []
    for task in study.wanted_tasks():
        plots, scored = task.plots, int((~np.isnan(task.plots.response)).sum())
        designs.setdefault(plots.trial, {"trial": plots.trial} | outline(plots))
        row = {"trial": plots.trial, "trait": plots.trait, "n": scored, "missing": 100 * (1 - scored / len(plots))}
        traits.append(row | rehearse_trait(plots, task.settings))
    order = {trial: number for number, trial in enumerate(study.trials)}
    return [designs[trial] for trial in study.trials], sorted(traits, key=lambda row: order[row["trial"]])
