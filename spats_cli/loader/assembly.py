"""Puts all of a spec's files together as one set of records, and checks the spec against them."""

import contextlib
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import reduce
from pathlib import PurePath

import numpy as np

from spats_cli.common.errors import InputError
from spats_cli.common.plots import Labels
from spats_cli.common.text import counted, listing, suggestion
from spats_cli.loader.columns import Selection
from spats_cli.loader.lacking import lacking_columns, unusable
from spats_cli.loader.needs import needs_of
from spats_cli.loader.records import Records, place
from spats_cli.loader.reshape import collapse, join, uncollapsed
from spats_cli.loader.sheet import Sheet
from spats_cli.loader.spelling import converted_names, one_spelling, without_spaces
from spats_cli.spec.model import AXES
from spats_cli.spec.reader import KeyPath, SpecFile

ROLES_IN_TERMS = (*AXES, "genotype")


def _trial_names(files: Sequence[str]) -> list[str]:
    """Each file's stem, or as much more of its path as tells it from the others."""
    unzipped = [PurePath(name[:-3] if name.lower().endswith(".gz") and name[:-3] else name) for name in files]
    stems = [path.stem for path in unzipped]
    paths = [path.with_name(path.stem).as_posix() for path in unzipped]
    stem_counts, path_counts = Counter(stems), Counter(paths)
    return [
        stem if stem_counts[stem] == 1 else path if path_counts[path] == 1 else name
        for stem, path, name in zip(stems, paths, files, strict=True)
    ]


def crossed_trials(parts: Sequence[Labels]) -> Labels:
    """The trials that several columns name together."""
    crossed = reduce(lambda left, right: left.crossed(right, "_"), parts)
    if len(set(crossed.levels)) < len(crossed.levels):
        return reduce(lambda left, right: left.crossed(right, " | "), parts)
    return crossed


def _single_sheets(sheets: Sequence[Sheet]) -> list[Sheet]:
    """A stack gives way to its parts, so that each line is traced to its own sheet."""
    return [part for sheet in sheets for part in sheet.parts or [sheet]]


def _notes_on_stacks(sheets: Sequence[Sheet]) -> Iterator[str]:
    for sheet in sheets:
        of_parts = {note for part in sheet.parts for note in part.notes}
        yield from (note for note in sheet.notes if sheet.parts and note not in of_parts)


@contextlib.contextmanager
def failing_alone(file: str, unreadable: dict[str, str]) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        unreadable[file] = str(error)


class Assembly:
    """`notes` are warnings about the files, and `roles` the columns that fill each role.

    A data file that cannot be used is added to `unreadable`, with the reason, unless that leaves none.
    """

    def __init__(
        self, source: SpecFile, data: Sequence[Sheet], layouts: Sequence[Sheet], unreadable: dict[str, str]
    ) -> None:
        self.source, self.spec, self.needs = source, source.spec, needs_of(source.spec)
        self.unreadable = unreadable
        self.sheets = _single_sheets([*data, *layouts])
        self.files = [sheet.name for sheet in self.sheets]
        scored = self._usable(len(_single_sheets(data)))
        numbers = range(len(_single_sheets(data)), len(self.sheets))
        laid_out = [self._selected(number) for number in numbers]
        self.selections = [selection for selection, _ in (*scored, *laid_out)]
        self.roles = {role: each.sheet.header[n] for each in self.selections for role, n in each.roles.items()}
        self.notes = [*_notes_on_stacks(data), *(note for each in self.selections for note in each.notes)]
        self._check_names([records for _, records in (*scored, *laid_out)])
        self.notes += lacking_columns(scored, self.needs) + self._pooled_sheets(data)
        if not self.spec.columns.trial:
            self._name_trials_by_file(scored)

        records = self._one_table(scored)
        if laid_out:
            layout = Records.stacked([records for _, records in laid_out])
            records = join(self._respelled(records), self._respelled(layout), self.files, self.notes)
        records = self._with_unit(self._respelled(records))
        self._check_genotypes(records)
        self.records = self._kept(records)

    def _selected(self, number: int) -> tuple[Selection, Records]:
        selection = Selection(self.sheets[number], number, self.spec, self.needs)
        records, names = selection.records(), self.spec.columns.trial
        if names and all(f"={name}" in records.labels for name in names):
            records.labels["@trial"] = crossed_trials([records.labels[f"={name}"] for name in names])
        return selection, records

    def _usable(self, count: int) -> list[tuple[Selection, Records]]:
        """Of the first `count` sheets. A workbook stands or falls with all of its sheets."""
        selected = []
        for number in range(count):
            with failing_alone(self.sheets[number].file, self.unreadable):
                selected.append(self._selected(number))
        if len({selection.sheet.file for selection, _ in selected}) > 1:
            self.unreadable |= unusable(selected, self.spec, self.needs)
        selected = [
            (selection, records) for selection, records in selected if selection.sheet.file not in self.unreadable
        ]
        if not selected:
            raise InputError("\n".join(self.unreadable.values()))
        return selected

    def _name_trials_by_file(self, scored: Sequence[tuple[Selection, Records]]) -> None:
        # An unreadable file counts, so that the others' names do not change with it.
        files = list(dict.fromkeys([*(selection.sheet.file for selection, _ in scored), *self.unreadable]))
        names = dict(zip(files, _trial_names(files), strict=True))
        for selection, records in scored:
            records.labels["@trial"] = Labels(np.zeros(len(records), dtype=np.intp), (names[selection.sheet.file],))

    def _pooled_sheets(self, data: Sequence[Sheet]) -> list[str]:
        stacks = [
            sheet for sheet in data if len(sheet.parts) > 1 and "sheet" not in map(str.casefold, self.needs.names)
        ]
        if self.spec.columns.trial or not stacks:
            return []
        return [
            f"the sheets of {stacks[0].name} are analysed as one trial. If each is a trial, set columns.trial: sheet"
        ]

    def _one_table(self, scored: Sequence[tuple[Selection, Records]]) -> Records:
        wide = [records for selection, records in scored if not selection.is_long]
        if long := [records for selection, records in scored if selection.is_long]:
            lines = self._with_unit(self._respelled(Records.stacked(long)))
            is_averaged = self.spec.columns.unit and self.spec.repeats in (None, "mean")
            wide.append(uncollapsed(lines) if is_averaged else collapse(lines, self.spec.repeats, self.files))
        return Records.stacked(wide)

    def _with_unit(self, records: Records) -> Records:
        names = self.spec.columns.unit
        if not names or not all(name in records.labels for name in names):
            return records
        unit = reduce(Labels.crossed, (records.labels[name] for name in names))
        return Records(records.origin, records.labels | {"@unit": unit}, records.cells)

    def _respelled(self, records: Records) -> Records:
        """With one spelling of each genotype, trial and level of a term."""
        labels = dict(records.labels)
        for name in labels:
            if name in ("@genotype", "@trial") or not name.startswith(("@", "=")):
                labels[name], changes = one_spelling(labels[name])
                note = f"names that differ only by spaces were read as one: {listing(changes, 4)}"
                if changes and note not in self.notes:
                    self.notes.append(note)
        return Records(records.origin, labels, records.cells)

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
            if not needs.only_treatments:
                raise self.source.error(("columns",), f"{problem}. {remedy}")
            self.notes.append(f"{problem}, so only the treatments are fitted. If one does, name it in columns.genotype")
        for records, selection in zip(parts, self.selections, strict=True):
            name = selection.sheet.name
            if self.spec.columns.trial and not self.spec.layout and "@trial" not in records.labels:
                raise self.source.error(("columns", "trial"), f"{name} lacks this column. Add it to the file.")
        if self.spec.columns.trial and "@trial" not in present:
            raise self.source.error(("columns", "trial"), "no one file has all these columns. Put them in one.")

    def _check_genotypes(self, records: Records) -> None:
        if genotype := records.labels.get("@genotype"):
            self.notes += converted_names(genotype.levels)
            known = {without_spaces(name).casefold() for name in genotype.levels} if self.needs.checks else set()
            for name, path in self.needs.checks.items():
                if without_spaces(name).casefold() not in known:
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
