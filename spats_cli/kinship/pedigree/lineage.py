"""Puts a pedigree in order of descent, and settles how inbred each individual is."""

from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter

import numpy as np

from spats_cli.common.arrays import Floats, Ints
from spats_cli.common.text import listing, natural
from spats_cli.kinship.pedigree.descent import INBRED
from spats_cli.kinship.pedigree.records import Record
from spats_cli.kinship.source import Source

UNKNOWN = -1


@dataclass(frozen=True)
class Lineage:
    """Parents come before their offspring, in an order that does not depend on the file's."""

    names: list[str]
    parents: Ints  # individuals × 2, or UNKNOWN
    selfings: Floats  # generations between the offspring of those parents and the individual
    generations: list[slice]  # each has its parents in the earlier ones


def _generations(source: Source, records: dict[str, Record]) -> list[list[str]]:
    sorter = TopologicalSorter({name: record.parents for name, record in records.items()})
    try:
        sorter.prepare()
    except CycleError as error:
        loop = error.args[1][:0:-1]  # each is followed by its parent
        first = records[loop[0]].line
        if len(loop) == 1:
            problem = (
                f"'{loop[0]}' is its own parent. Leave a founder's parents empty, and give a selfed line a new name."
            )
            raise source.error(f"line {first}", problem) from None
        steps = listing([f"'{name}' (line {records[name].line})" for name in loop[1:]], 10)
        problem = (
            f"the pedigree has a loop: '{loop[0]}' is its own ancestor, through {steps}. Correct one of the lines."
        )
        raise source.error(f"line {first}", problem) from None
    generations = []
    while ready := sorter.get_ready():
        generations.append(sorted(ready, key=natural))
        sorter.done(*ready)
    return generations


def _declared_inbred(records: dict[str, Record], inbred: bool | str) -> set[str]:
    """A plant that was selfed or doubled is left out: it segregates, and its offspring would otherwise be clones."""
    if not inbred:
        return set()
    parents = {parent for record in records.values() for parent in record.parents}
    segregating = {record.mother for record in records.values() if record.is_selfed}
    meant = (name for name, record in records.items() if inbred is True or name in parents or not record.parents)
    return {name for name in meant if name not in segregating and records[name].selfings is None}


def _selfings(names: list[str], records: dict[str, Record], inbred: set[str]) -> Floats:
    """A file counts them from the last cross, and some may be lines of the pedigree already."""
    since_cross: dict[str | None, float] = {}
    further = []
    for name in names:
        record = records[name]
        shown = since_cross[record.mother] + 1 if record.is_selfed else 0
        since_cross[name] = max(INBRED if name in inbred else record.selfings or 0, shown)
        further.append(since_cross[name] - shown if since_cross[name] > shown else 0)
    return np.array(further, dtype=float)


def lineage_of(source: Source, records: dict[str, Record], inbred: bool | str) -> Lineage:
    generations = _generations(source, records)
    names = [name for generation in generations for name in generation]
    numbers: dict[str | None, int] = {None: UNKNOWN} | {name: number for number, name in enumerate(names)}
    parents = np.array([(numbers[records[name].mother], numbers[records[name].father]) for name in names])
    ends = np.cumsum([len(generation) for generation in generations]).tolist()
    slices = [slice(end - len(generation), end) for generation, end in zip(generations, ends, strict=True)]
    return Lineage(names, parents, _selfings(names, records, _declared_inbred(records, inbred)), slices)
