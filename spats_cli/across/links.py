"""Which trials are joined by the genotypes that they share."""

import numpy as np

from spats_cli.across.panel import Panel


def _joining(panel: Panel, members: list[int], waiting: list[int], fewest: int) -> list[int]:
    known = panel.present[members].any(axis=0)
    return [trial for trial in waiting if np.count_nonzero(panel.n_plots[trial, known]) >= fewest]


def linked_sets(panel: Panel, fewest: int) -> list[list[int]]:
    """Sets of trials, the one with most plots first. A trial joins a set with which it shares `fewest` genotypes."""
    sizes = panel.n_plots.sum(axis=1)
    waiting, sets = np.argsort(-sizes, kind="stable").tolist(), []
    while waiting:
        members = [waiting.pop(0)]
        while joining := _joining(panel, members, waiting, fewest):
            members += joining
            waiting = [trial for trial in waiting if trial not in joining]
        sets.append(sorted(members))
    return sorted(sets, key=lambda members: -sizes[members].sum())
