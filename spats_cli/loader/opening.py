"""A data file opened without a spec, with the keys that make a spec read it the same way."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

from spats_cli.loader.reading import read_sheet
from spats_cli.loader.sheet import Sheet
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
    options = Input(sheet=sheet or None)
    return Opened(read_sheet(name, content, options, expected), {"sheet": sheet} if sheet else {})
