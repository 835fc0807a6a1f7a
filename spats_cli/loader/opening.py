"""A data file opened without a spec, with the keys that make a spec read it the same way."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Any

from spats_cli.common.files import unpacked
from spats_cli.common.text import listing
from spats_cli.loader.breedbase import plot_columns
from spats_cli.loader.names import plain
from spats_cli.loader.reading import finished, read_sheet
from spats_cli.loader.sheet import Sheet
from spats_cli.loader.tables.filling import written_once
from spats_cli.loader.workbook import choose_sheets, is_workbook
from spats_cli.spec.schema import Input


@dataclass(frozen=True)
class Opened:
    sheet: Sheet
    input: dict[str, Any] = field(default_factory=dict)  # the spec's `input` section
    unit: list[str] = field(default_factory=list)  # `columns.unit`, where the file's format settles it
    reasons: dict[tuple[str, str], str] = field(default_factory=dict)  # by key, such as ("input", "sheets")
    sheet_column: str | None = None  # the column that names each line's sheet, where several were stacked


def open_file(name: str, content: bytes, sheet: str = "", expected: Collection[str] = ()) -> Opened:
    """`sheet` is the user's choice of one, and `expected` the columns that the user named."""
    content = unpacked(name, content)
    if is_workbook(content) and not sheet:
        opened = _open_workbook(name, content, expected)
    else:
        opened = Opened(
            read_sheet(name, content, Input(sheet=sheet or None), expected), {"sheet": sheet} if sheet else {}
        )

    parts = opened.sheet.parts or [opened.sheet]
    fill_down = list(dict.fromkeys(column for part in parts for column in written_once(part)))
    if fill_down:
        opened.input["fill_down"] = fill_down
        opened.reasons["input", "fill_down"] = "filled only on the first line of each group"
    table = finished(opened.sheet, fill_down)
    if unit := plot_columns(table):
        opened.reasons["columns", "unit"] = "some values were recorded on plants or subplots, and are averaged"
    return replace(opened, sheet=table, unit=unit)


def _open_workbook(name: str, content: bytes, expected: Collection[str]) -> Opened:
    choice = choose_sheets(name, content, {plain(column) for column in expected})
    others = listing([f"{title} ({reason})" for title, reason in choice.passed_over.items()], 10)
    sheet = choice.sheet.noting(f"{name}: these sheets are not read: {others}") if others else choice.sheet
    but = f"; not {others}" if others else ""
    if sheet.parts:
        reasons = {("input", "sheets"): f"each holds plots{but}"}
        return Opened(sheet, {"sheets": choice.titles}, reasons=reasons, sheet_column=sheet.parts[0].header[-1])
    if others:
        return Opened(sheet, {"sheet": choice.titles[0]}, reasons={("input", "sheet"): f"holds the plots{but}"})
    return Opened(sheet)
