"""Takes from one sheet the columns that a spec needs, by their given or their usual names."""

import re
from dataclasses import dataclass

import numpy as np

from spats_cli.common.arrays import Floats, Ints
from spats_cli.common.errors import InputError
from spats_cli.common.plots import Labels
from spats_cli.loader.breedbase import depths
from spats_cli.loader.cells.codes import answers_as_numbers, likely_missing_code
from spats_cli.loader.cells.decimals import spans_days
from spats_cli.loader.names import candidates, matching
from spats_cli.loader.needs import Needs
from spats_cli.loader.numbers import NumberReader
from spats_cli.loader.records.records import LINES, Cells, Records
from spats_cli.loader.records.times import by_visit
from spats_cli.loader.sheet import Sheet
from spats_cli.spec.model import AXES
from spats_cli.spec.schema import Spec

_LABEL_ROLES = ("genotype", "replicate", "block", "plot", "level", "timestamp")
_ISO_TIME = re.compile(r"\d{4}-\d\d-\d\d")


@dataclass(frozen=True)
class Extract:
    sheet: Sheet
    number: int  # among all sheets, as in an origin
    records: Records
    roles: dict[str, str]  # the column that fills each role
    offered: list[str]  # the names of its columns, and of a long file's traits
    dated: list[str]  # the columns that were read as dates
    notes: list[str]

    @property
    def is_long(self) -> bool:
        return "trait" in self.roles and "value" in self.roles

    def has(self, key: str) -> bool:
        return key in self.records.labels or key in self.records.cells or f"*{key}" in self.records.cells


def extract(sheet: Sheet, number: int, spec: Spec, needs: Needs) -> Extract:
    roles = _roles(sheet, spec, needs)
    rows, notes = _plot_rows(sheet, roles.get("level"), with_parts=bool(spec.columns.unit))
    reader = NumberReader(sheet, spec.input.decimal, spec.input.missing, spec.repeats, spec.input.dates)
    origin = number * LINES + sheet.lines[rows]

    cells, dated = {}, []
    for axis in filter(roles.__contains__, AXES):
        column = sheet.columns[roles[axis]].take(rows)
        cells[f"@{axis}"] = Cells(*reader.positions(column, sheet.header[roles[axis]]), origin)
    for key, (heading, column) in _measurements(sheet, roles, needs).items():
        name = key.removeprefix("*")
        values, faults, remarks = _read(reader, column.take(rows), heading)
        cells[key] = Cells(values, faults, origin)
        notes += [f"{sheet.name}, '{name}': {remark}" for remark in remarks]
        if reader.holds_dates(column.take(rows)):
            dated.append(name)
    records = Records(origin, _labels(reader, roles, rows, spec, needs), cells)
    if "time" in roles:
        records.labels["@time"] = by_visit(records, reader.times(sheet.columns[roles["time"]].take(rows)))

    named_roles = {role: sheet.header[column] for role, column in roles.items()}
    offered = [*sheet.header, *(sheet.columns[roles["trait"]].levels if _is_long(roles) else ())]
    return Extract(sheet, number, records, named_roles, offered, dated, [*sheet.notes, *notes])


def _read(reader: NumberReader, column: Labels, heading: str) -> tuple[Floats, Labels, list[str]]:
    """The numbers, the faults, and what the user should know."""
    if reader.holds_answers(column):
        values, faults = reader.read(answers_as_numbers(reader.without_missing(column)), heading)
        return values, faults, ["yes is read as 1, and no as 0"]
    values, faults = reader.read(column, heading)
    if code := likely_missing_code(values):
        return values, faults, [f"{code} is read as a value. If it marks a missing one, add it to input.missing"]
    if reader.repeats == "mean" and spans_days(column.levels):
        return values, faults, ["measures of different days stand in one cell, and were averaged (repeats: mean)"]
    return values, faults, []


def _is_long(roles: dict[str, int]) -> bool:
    return "trait" in roles and "value" in roles


def _roles(sheet: Sheet, spec: Spec, needs: Needs) -> dict[str, int]:
    """The column of each role that the sheet fills."""
    named = [*needs.roles.values(), *needs.traits, *spec.columns.trial]
    taken = {column for name in named for column in matching(name, sheet.header)}

    def found(*roles: str, needed: bool = True) -> dict[str, int]:
        columns = {role: _find_role(sheet, role, needs.roles.get(role), taken, needed) for role in roles}
        return {role: column for role, column in columns.items() if column is not None}

    roles = found("trait", "value") | found("genotype", needed=needs.genotype) | found(*AXES)
    roles |= found("replicate", "block", "level", "timestamp", needed=False)
    needs_plot = _is_long(roles) or bool(spec.layout)
    if needs_plot or spec.columns.time:
        roles |= found("plot", needed=needs_plot) | found("time")
    return roles


def _find_role(sheet: Sheet, role: str, given: str | None, taken: set[int], needed: bool) -> int | None:
    """Where two columns could fill a role that is `needed`, the user must choose."""
    if given:
        return sheet.find(given)
    found = candidates(role, sheet.header, taken)
    if len(found) > 1 and needed:
        names = " or ".join(f"'{sheet.header[number]}'" for number in found)
        raise InputError(f"{sheet.name}: the {role} column could be {names}. Name it in the spec, as columns.{role}.")
    return found[0] if len(found) == 1 else None


def _plot_rows(sheet: Sheet, level: int | None, with_parts: bool) -> tuple[Ints, list[str]]:
    """Breedbase mixes records of plants and subplots with those of plots."""
    if level is None:
        return np.arange(len(sheet.lines)), []
    depth = depths(sheet.columns[level])
    is_read = depth >= 0 if with_parts else depth == 0
    remedy = "To average plants or subplots to their plots, set columns.unit: plotNumber"
    if not is_read.any():
        raise InputError(f"{sheet.name}: no observationLevel is 'plot'. {remedy}.")
    advice = f". {remedy}" if (depth[~is_read] > 0).any() else ""
    note = f"{sheet.name}: only plots are read, not the {(~is_read).sum()} other records{advice}"
    return np.flatnonzero(is_read), [] if is_read.all() else [note]


def _labels(reader: NumberReader, roles: dict[str, int], rows: Ints, spec: Spec, needs: Needs) -> dict[str, Labels]:
    sheet = reader.sheet
    terms = [term for term in needs.terms if term not in AXES]
    parts = [part.strip() for term in terms if sheet.find(term) is None for part in term.split(":")]
    columns = {f"@{role}": column for role, column in roles.items() if role in _LABEL_ROLES}
    columns |= {name: column for name in [*terms, *parts, *needs.labels] if (column := sheet.find(name)) is not None}
    labels = {name: reader.without_missing(sheet.columns[column].take(rows)) for name, column in columns.items()}
    # A trial may be called NA, and a plot may be excluded by a star, so these keep their missing codes.
    for name in {*spec.columns.trial, *spec.exclude} & set(columns):
        labels[f"={name}"] = sheet.columns[columns[name]].take(rows)
    if "@timestamp" in labels and not all(map(_ISO_TIME.match, labels["@timestamp"].levels)):
        del labels["@timestamp"]
    return labels


def _measurements(sheet: Sheet, roles: dict[str, int], needs: Needs) -> dict[str, tuple[str, Labels]]:
    """The heading and the cells of each trait and covariate. Those of a long file are keyed '*name'."""
    found = {}
    for name in [*needs.traits, *needs.numbers]:
        is_trait = name in needs.traits
        if (number := sheet.find(name)) is not None and not (_is_long(roles) and is_trait):
            found[name] = sheet.header[number], _measured_once(sheet, number) if is_trait else sheet.columns[number]
        elif _is_long(roles) and (
            own := _values_of(name, sheet.columns[roles["trait"]], sheet.columns[roles["value"]])
        ):
            found[f"*{name}"] = sheet.header[roles["value"]], own
    return found


def _measured_once(sheet: Sheet, number: int) -> Labels:
    """A measurement in a merged cell is one measurement, however many lines the cell spans."""
    column = sheet.columns[number]
    if number not in sheet.copied:
        return column
    return Labels(np.where(np.isin(sheet.lines, sheet.copied[number]), -1, column.codes), column.levels)


def _values_of(trait: str, traits: Labels, values: Labels) -> Labels | None:
    """One trait of a long file, missing on the other traits' lines."""
    if not (found := matching(trait, traits.levels)):
        return None
    # Spellings that differ only in case or spaces are one trait.
    own = traits.matches([traits.levels[level] for level in found])
    return Labels(np.where(own, values.codes, -1), values.levels)
