"""Several sheets of one workbook as one table."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from spats_cli.common.plots import Labels
from spats_cli.loader.names import USUAL, bare, candidates, matching
from spats_cli.loader.records.records import no_labels
from spats_cli.loader.sheet import Sheet

_ALIGNED_ROLES = ("genotype", "row", "col", "replicate", "block", "plot", "trial")


def _loose(name: str) -> str:
    return re.sub(r"[\s_.()\[\]-]+", "", name.casefold())


def aligned_header(header: Sequence[str], model: Sequence[str]) -> list[str]:
    """With the model's names for the columns that are spelled otherwise, or have another usual name for their role."""
    spellings = {_loose(name): name for name in model if name and name not in header}
    aligned = [name if name in model else spellings.pop(_loose(name), name) for name in header]
    for role in _ALIGNED_ROLES:
        own, theirs = candidates(role, aligned), candidates(role, model)
        if len(own) != 1 or len(theirs) != 1:
            continue
        name, model_name = aligned[own[0]], model[theirs[0]]
        # Entry numbers and variety names both stand for genotypes, but are not the same labels.
        alike = any({bare(name), bare(model_name)} <= tier for tier in USUAL[role])
        if alike and name not in model and model_name not in aligned:
            aligned[own[0]] = model_name
    return aligned


def labelled(sheets: Mapping[str, Sheet]) -> list[Sheet]:
    """From sheets by title: each with the first one's spelling of its columns, and a last column with its title."""
    names: list[str] = []
    aligned = {}
    for title, sheet in sheets.items():
        header = aligned_header(sheet.header, names)
        names += [name for name in header if name not in names]
        aligned[title] = replace(sheet, header=header)
    column = "sheet"
    while matching(column, names):
        column += "_name"
    return [
        sheet.with_column(column, Labels(np.zeros(len(sheet.lines), dtype=np.int32), (title,)))
        for title, sheet in aligned.items()
    ]


def stacked(name: str, parts: Sequence[Sheet]) -> Sheet:
    """A column that a sheet lacks is empty there."""
    by_name = [dict(zip(part.header, part.columns, strict=True)) for part in parts]
    header = list(dict.fromkeys(heading for part in parts for heading in part.header if heading))
    columns = [
        Labels.stacked(
            [own.get(heading) or no_labels(len(part.lines)) for own, part in zip(by_name, parts, strict=True)]
        )
        for heading in header
    ]
    lines = np.concatenate([part.lines for part in parts])
    return Sheet(name, header, columns, lines, notes=[note for part in parts for note in part.notes], parts=list(parts))
