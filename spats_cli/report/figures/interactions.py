"""The means of an experiment with treatments, arranged as the lines of its interaction plots."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import permutations
from typing import Any

import numpy as np

from spats_cli.common.arrays import Floats
from spats_cli.common.tables import Table, length

GENOTYPE = "genotype"

Tables = Mapping[str, Sequence[Table]]
Columns = dict[str, list[Any]]


@dataclass(frozen=True)
class Lines:
    """Means along the levels of one factor, with a line for each level of another, if there is one."""

    along: str
    levels: list[str]
    values: Floats  # lines × levels
    between: str = ""
    names: list[str] = field(default_factory=list)  # of the lines
    value_name: str = "mean"
    intervals: Floats | None = None  # lower and upper × levels, for a lone line
    lsds: dict[str, float] = field(default_factory=dict)  # by the factor that two means have in common


def doses(levels: Sequence[str]) -> Floats | None:
    """The levels as numbers, if they all are distinct ones."""
    try:
        values = np.array([float(level) for level in levels])
    except ValueError:
        return None
    return values if np.isfinite(values).all() and len(set(values)) == len(values) else None


def _by_term(parts: Sequence[Table]) -> dict[str, Columns]:
    terms: dict[str, Columns] = defaultdict(lambda: defaultdict(list))
    for part in parts:
        for row in range(length(part)):
            for name, cells in part.items():
                terms[part["term"][row]][name].append(cells[row])
    return dict(terms)


def _numbers(columns: Columns, *names: str) -> Floats:
    return np.array([columns[name] or [None] * len(columns["term"]) for name in names], dtype=float)


def _lsds(differences: Columns | None, kinds: Sequence[str]) -> dict[str, float]:
    if not differences:
        return {}
    pairs = zip(differences["same"], _numbers(differences, "lsd")[0].tolist(), strict=True)
    return {same or "": lsd for same, lsd in pairs if (same or "") in kinds and np.isfinite(lsd)}


def _suits_the_axis(factor: str, levels: Sequence[str]) -> tuple[bool, bool, int]:
    """A treatment before the genotypes, then a dose, then the factor that would need more lines."""
    return factor != GENOTYPE, doses(levels) is not None, len(levels)


def _two_way(means: dict[str, Columns], differences: dict[str, Columns]) -> Iterator[Lines]:
    # A factor's own name may hold a colon, so terms are told by how they join, and are never split.
    joined = {f"{first}:{second}" for first, second in permutations(means, 2)}
    levels = {term: columns["level"] for term, columns in means.items() if term not in joined}
    for pair in permutations(levels, 2):
        if (term := ":".join(pair)) in means:
            between, along = sorted(pair, key=lambda factor: _suits_the_axis(factor, levels[factor]))
            cells = _numbers(means[term], "mean").reshape(len(levels[pair[0]]), -1)
            values, lsds = cells if between == pair[0] else cells.T, _lsds(differences.get(term), pair)
            yield Lines(along, levels[along], values, between, levels[between], lsds=lsds)


def _one_way(means: dict[str, Columns], differences: dict[str, Columns]) -> Iterator[Lines]:
    for term, own in means.items():
        intervals, lsds = _numbers(own, "lower", "upper"), _lsds(differences.get(term), [""])
        yield Lines(term, own["level"], _numbers(own, "mean"), intervals=intervals, lsds=lsds)


def _of_blups(by_treatment: dict[str, Columns]) -> Iterator[Lines]:
    for term, own in by_treatment.items():
        levels, names = list(dict.fromkeys(own["level"])), list(dict.fromkeys(own["genotype"]))
        cells = dict(zip(zip(own["genotype"], own["level"], strict=True), _numbers(own, "blup")[0], strict=True))
        values = np.array([[cells.get((name, level), np.nan) for level in levels] for name in names])
        yield Lines(term, levels, values, GENOTYPE, names, "BLUP")


def interactions(tables: Tables) -> list[Lines]:
    """Each pair of factors, or the means of a lone one. Genotypes that are only random enter with their BLUPs."""
    means, differences = _by_term(tables.get("means", [])), _by_term(tables.get("differences", []))
    found = list(_two_way(means, differences)) or list(_one_way(means, differences))
    if GENOTYPE not in means:
        found += _of_blups(_by_term(tables.get("by_treatment", [])))
    return [lines for lines in found if np.isfinite(lines.values).any()]
