"""Puts all of a spec's files together as one set of records, and checks the spec against them."""

from collections import Counter
from collections.abc import Sequence
from functools import reduce
from pathlib import PurePath

import numpy as np

from spats_cli.common.errors import InputError
from spats_cli.common.plots import Labels
from spats_cli.common.text import counted, listing, suggestion
from spats_cli.loader.columns import Selection
from spats_cli.loader.needs import needs_of
from spats_cli.loader.records import Records, place
from spats_cli.loader.reshape import collapse, join
from spats_cli.loader.sheet import Sheet
from spats_cli.spec.model import AXES
from spats_cli.spec.reader import KeyPath, SpecFile

ROLES_IN_TERMS = (*AXES, "genotype")


def _trial_names(files: Sequence[str]) -> list[str]:
    """Each file's stem, or as much more of its path as tells it from the others."""
    stems = [PurePath(name).stem for name in files]
    paths = [PurePath(name).with_suffix("").as_posix() for name in files]
    stem_counts, path_counts = Counter(stems), Counter(paths)
    return [
        stem if stem_counts[stem] == 1 else path if path_counts[path] == 1 else name
        for stem, path, name in zip(stems, paths, files, strict=True)
    ]


def _crossed(parts: Sequence[Labels]) -> Labels:
    crossed = reduce(lambda left, right: left.crossed(right, "_"), parts)
    if len(set(crossed.levels)) < len(crossed.levels):
        return reduce(lambda left, right: left.crossed(right, " | "), parts)
    return crossed


class Assembly:
    """`notes` are warnings about the files, and `roles` the columns that fill each role."""

    def __init__(self, source: SpecFile, data: Sequence[Sheet], layouts: Sequence[Sheet]) -> None:
        self.source, self.spec, self.needs = source, source.spec, needs_of(source.spec)
        self.files = [sheet.name for sheet in (*data, *layouts)]
        self.selections = [Selection(sheet, n, self.spec, self.needs) for n, sheet in enumerate((*data, *layouts))]
        self.notes: list[str] = []
        self.roles = {role: each.sheet.header[n] for each in self.selections for role, n in each.roles.items()}
        parts = [self._with_trial(selection) for selection in self.selections]
        self._check_names(parts)
        if not self.spec.columns.trial:
            for part, name in zip(parts, _trial_names(self.files[: len(data)]), strict=False):
                part.labels["@trial"] = Labels(np.zeros(len(part), dtype=np.intp), (name,))
        is_long = [selection.is_long for selection in self.selections]
        wide = [part for part, long in zip(parts[: len(data)], is_long, strict=False) if not long]
        if long := [part for part, long in zip(parts[: len(data)], is_long, strict=False) if long]:
            wide.append(collapse(Records.stacked(long), self.spec.repeats, self.files))
        records = Records.stacked(wide)
        if layouts:
            records = join(records, Records.stacked(parts[len(data) :]), self.files, self.notes)
        self._check_genotypes(records)
        self.records = self._kept(records)

    def _with_trial(self, selection: Selection) -> Records:
        names = self.spec.columns.trial
        records = selection.records(names)
        self.notes += selection.notes
        if names and all(f"={name}" in records.labels for name in names):
            records.labels["@trial"] = _crossed([records.labels[f"={name}"] for name in names])
        return records

    def _lacking(self, name: str, path: KeyPath) -> InputError:
        offered = [name for selection in self.selections for name in selection.offered]
        return self.source.error(
            path, f"there is no column '{name}' in {listing(self.files)}. {suggestion(name, offered)}"
        )

    def _check_names(self, parts: Sequence[Records]) -> None:
        needs, present = self.needs, {name for part in parts for name in (*part.labels, *part.cells)}
        for role, name in needs.roles.items():
            if not any(selection.sheet.find(name) is not None for selection in self.selections):
                raise self._lacking(name, ("columns", role))
        for name, path in (needs.traits | needs.numbers | needs.labels).items():
            if name not in present and f"*{name}" not in present:
                raise self._lacking(name, path)
        for term, path in needs.terms.items():
            for part in [term] if term in present else map(str.strip, term.split(":")):
                if part not in present and part not in ROLES_IN_TERMS:
                    raise self._lacking(part, path)
            is_genotype = term.casefold() in ("genotype", self.roles.get("genotype", "").casefold())
            if is_genotype and needs.genotype:
                raise self.source.error(path, f"'{term}' is the genotype. Remove it, and set model.genotype instead.")
        for selection in self.selections:
            filled = [selection.roles[role] for role in ("genotype", *AXES) if role in selection.roles]
            if len(set(filled)) < len(filled):
                raise self.source.error(("columns",), "genotype, row and col must be three different columns.")
        if needs.genotype and "@genotype" not in present:
            problem = f"no column of {listing(self.files)} has a usual name for genotypes"
            remedy = "Name it in columns.genotype, or set model.genotype: none for a uniformity trial."
            raise self.source.error(("columns",), f"{problem}. {remedy}")
        for records, name in zip(parts, self.files, strict=True):
            if self.spec.columns.trial and not self.spec.layout and "@trial" not in records.labels:
                raise self.source.error(("columns", "trial"), f"{name} lacks this column. Add it to the file.")
        if self.spec.columns.trial and "@trial" not in present:
            raise self.source.error(("columns", "trial"), "no one file has all these columns. Put them in one.")

    def _check_genotypes(self, records: Records) -> None:
        if genotype := records.labels.get("@genotype"):
            for name, path in self.needs.checks.items():
                if not genotype.matches([name]).any():
                    raise self.source.error(path, f"there is no genotype '{name}'. {suggestion(name, genotype.levels)}")

    def _kept(self, records: Records) -> Records:
        kept = records.labels["@trial"].codes >= 0
        if not kept.all():
            where, count = place(self.files, int(records.origin[kept.argmin()])), counted(int((~kept).sum()), "line")
            self.notes.append(f"{where}: no trial is named, so the line is left out ({count} in all)")
        for name, values in self.spec.exclude.items():
            excluded = records.labels[f"={name}"].matches(values)
            if not excluded.any():
                self.notes.append(f"exclude: no plot has {listing(values)} in '{name}'")
            kept &= ~excluded
        if not kept.any():
            raise self.source.error(("exclude",), "no plot is left. Exclude fewer values, or fill in the trial column.")
        return records if kept.all() else records.take(np.flatnonzero(kept))
