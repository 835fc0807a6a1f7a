"""Puts all of a spec's files together as one set of records."""

import contextlib
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from pathlib import PurePath

import numpy as np

from spats_cli.common.errors import InputError
from spats_cli.common.plots import Labels
from spats_cli.common.text import counted, listing
from spats_cli.loader.cells.codes import CONTROL, is_mark, with_control
from spats_cli.loader.cells.spelling import converted_names, one_spelling
from spats_cli.loader.needs import Needs, needs_of
from spats_cli.loader.records.checking import check_columns, check_named_checks
from spats_cli.loader.records.extract import Extract, extract
from spats_cli.loader.records.lacking import lacking_columns, unusable
from spats_cli.loader.records.records import Records, place
from spats_cli.loader.records.reshape import collapse, join, uncollapsed
from spats_cli.loader.sheet import Sheet
from spats_cli.spec.reader import SpecFile
from spats_cli.spec.schema import Spec


@dataclass(frozen=True)
class Assembly:
    records: Records
    files: list[str]  # by the number in an origin, as messages name them: 'a.xlsx [East]'
    sheet_files: list[str]  # likewise, without the sheet
    roles: dict[str, str]  # the column that fills each role
    dated: dict[str, list[int]]  # for each column of dates, the files in which it is one
    notes: list[str]


def assemble(source: SpecFile, data: Sequence[Sheet], layouts: Sequence[Sheet], unreadable: dict[str, str]) -> Assembly:
    """A data file that cannot be used is added to `unreadable`, with the reason, unless that leaves none."""
    spec, needs = source.spec, needs_of(source.spec)
    # A stack gives way to its parts, so that each line is traced to its own sheet.
    sheets = [part for sheet in data for part in sheet.parts or [sheet]]
    files = [sheet.name for sheet in (*sheets, *layouts)]
    scored = _usable(sheets, spec, needs, unreadable)
    laid_out = [_with_trial(extract(sheet, n, spec, needs), spec) for n, sheet in enumerate(layouts, len(sheets))]
    extracts = [*scored, *laid_out]

    notes = [*_notes_on_stacks(data, spec, needs), *(note for each in extracts for note in each.notes)]
    notes += check_columns(source, needs, extracts)
    notes += lacking_columns(scored, needs)
    if not spec.columns.trial:
        _name_trials_by_file(scored, list(unreadable))

    records = _respelled(_one_table(scored, spec, files, notes), notes)
    if laid_out:
        layout = _respelled(Records.stacked([each.records for each in laid_out]), notes)
        records = _respelled(join(records, layout, files, notes), notes)
    if genotype := records.labels.get("@genotype"):
        check_named_checks(source, needs, genotype.levels)
        notes += converted_names(genotype.levels)
    records = _with_controls(records, needs, notes)
    records = _without_excluded(_with_unit(records, spec), source, files, notes)

    roles = {role: name for each in extracts for role, name in each.roles.items()}
    dated = {name: [own.number for own in extracts if name in own.dated] for each in extracts for name in each.dated}
    sheet_files = [sheet.file for sheet in (*sheets, *layouts)]
    return Assembly(records, files, sheet_files, roles, dated, list(dict.fromkeys(notes)))


@contextlib.contextmanager
def failing_alone(file: str, unreadable: dict[str, str]) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        unreadable[file] = str(error)


def _usable(sheets: Sequence[Sheet], spec: Spec, needs: Needs, unreadable: dict[str, str]) -> list[Extract]:
    """A workbook stands or falls with all of its sheets."""
    extracts = []
    for number, sheet in enumerate(sheets):
        with failing_alone(sheet.file, unreadable):
            extracts.append(_with_trial(extract(sheet, number, spec, needs), spec))
    if len({each.sheet.file for each in extracts}) > 1:
        unreadable |= unusable(extracts, spec, needs)
    extracts = [each for each in extracts if each.sheet.file not in unreadable]
    if not extracts:
        raise InputError("\n".join(unreadable.values()))
    return extracts


def crossed_trials(parts: Sequence[Labels]) -> Labels:
    """The trials that several columns name together."""
    crossed = reduce(lambda left, right: left.crossed(right, "_"), parts)
    if len(set(crossed.levels)) < len(crossed.levels):
        return reduce(lambda left, right: left.crossed(right, " | "), parts)
    return crossed


def _with_trial(own: Extract, spec: Spec) -> Extract:
    labels, keys = own.records.labels, [f"={name}" for name in spec.columns.trial]
    if keys and all(key in labels for key in keys):
        labels["@trial"] = crossed_trials([labels[key] for key in keys])
    return own


def _name_trials_by_file(scored: Sequence[Extract], unreadable: Sequence[str]) -> None:
    # An unreadable file counts, so that the others' names do not change with it.
    files = list(dict.fromkeys([*(each.sheet.file for each in scored), *unreadable]))
    names = dict(zip(files, _trial_names(files), strict=True))
    for each in scored:
        each.records.labels["@trial"] = Labels(np.zeros(len(each.records), dtype=np.intp), (names[each.sheet.file],))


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


def _notes_on_stacks(data: Sequence[Sheet], spec: Spec, needs: Needs) -> Iterator[str]:
    for stack in (sheet for sheet in data if sheet.parts):
        of_parts = {note for part in stack.parts for note in part.notes}
        yield from (note for note in stack.notes if note not in of_parts)
        if len(stack.parts) > 1 and not spec.columns.trial and "sheet" not in map(str.casefold, needs.names):
            yield f"the sheets of {stack.name} are analysed as one trial. If each is a trial, set columns.trial: sheet"


def _one_table(scored: Sequence[Extract], spec: Spec, files: Sequence[str], notes: list[str]) -> Records:
    """With a column for each trait, also from long files."""
    wide = [each.records for each in scored if not each.is_long]
    if long := [each.records for each in scored if each.is_long]:
        lines = _with_unit(_respelled(Records.stacked(long), notes), spec)
        is_averaged_later = spec.columns.unit and spec.repeats in (None, "mean")
        wide.append(uncollapsed(lines) if is_averaged_later else collapse(lines, spec.repeats, files))
    return Records.stacked(wide)


def _with_unit(records: Records, spec: Spec) -> Records:
    names = spec.columns.unit
    if not names or not all(name in records.labels for name in names):
        return records
    unit = reduce(Labels.crossed, (records.labels[name] for name in names))
    return Records(records.origin, records.labels | {"@unit": unit}, records.cells)


def _with_controls(records: Records, needs: Needs, notes: list[str]) -> Records:
    marks = {name: own for name, own in records.labels.items() if name in needs.treatments and is_mark(own)}
    for name, own in marks.items():
        notes.append(f"the treatment '{name}' has only '{own.levels[0]}', so its empty cells are a level, '{CONTROL}'")
    labels = records.labels | {name: with_control(own) for name, own in marks.items()}
    return Records(records.origin, labels, records.cells)


def _respelled(records: Records, notes: list[str]) -> Records:
    """With one spelling of each genotype, trial and level of a term."""
    labels = dict(records.labels)
    for name in labels:
        if name in ("@genotype", "@trial") or not name.startswith(("@", "=")):
            labels[name], changes = one_spelling(labels[name])
            if changes:
                notes.append(f"names that differ only by spaces were read as one: {listing(changes, 4)}")
    return Records(records.origin, labels, records.cells)


def _without_excluded(records: Records, source: SpecFile, files: Sequence[str], notes: list[str]) -> Records:
    """Also without the lines that name no trial."""
    kept = records.labels["@trial"].codes >= 0
    if not kept.all():
        where, count = place(files, int(records.origin[kept.argmin()])), counted(int((~kept).sum()), "line")
        notes.append(f"{where}: no trial is named, so the line is left out ({count} in all)")
    for name, values in source.spec.exclude.items():
        excluded = records.labels[f"={name}"].matches(values)
        if not excluded.any():
            notes.append(f"exclude: no plot has {listing(values)} in '{name}'")
        kept &= ~excluded
    if not kept.any():
        raise source.error(("exclude",), "no plot is left. Exclude fewer values, or fill in the trial column.")
    return records if kept.all() else records.take(np.flatnonzero(kept))
