"""Result tables as CSV text, and back."""

import csv
import io
import re
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any

from spats_cli.common.tables import COLUMNS, FLAGS, Table, is_text, length

Record = dict[str, str]  # a row as it is written

# Text that already starts with apostrophes gets one more, so that escaping can be undone.
_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_NUMBER = re.compile(r"[-+]\d+(\.\d+)?")
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')


def _is_formula(text: str) -> bool:
    return bool(_FORMULA.match(text)) and not _NUMBER.fullmatch(text)


@lru_cache(1 << 14)  # the same names recur in every table and trait
def text_cell(text: str | None, escape: bool) -> str:
    text = f"'{text}" if text and escape and _is_formula(text) else text or ""
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def _number_cells(values: Any, form: str) -> list[str]:
    """Adding zero turns -0 into 0."""
    if hasattr(values, "dtype") and values.dtype.kind in "fiu":
        # Formatting a whole column at once is much quicker.
        return (f"{form}," * len(values) % tuple((values + 0).tolist())).replace("nan", "").split(",")[:-1]
    return [form % (value + 0) if value is not None and value == value else "" for value in _listed(values)]


def _listed(values: Any) -> Any:
    return values.tolist() if hasattr(values, "tolist") else values


def _cells(table: str, column: str, values: Any, escape: bool) -> list[str]:
    if is_text(table, column):
        return [text_cell(text, escape) for text in _listed(values)]
    if column in FLAGS:
        return ["true" if value else "false" for value in _listed(values)]
    # Surveyed coordinates need more digits than any estimate has.
    return _number_cells(values, "%.12g" if column in ("row", "col") else "%.8g")


def header(table: str) -> str:
    return ",".join(COLUMNS[table]) + "\n"


def render(table: str, trial: str, trait: str, parts: Iterable[Table], escape: bool) -> str:
    """The lines of one trial and trait, without the header."""
    start, lines = f"{text_cell(trial, escape)},{text_cell(trait, escape)},", []
    for part in parts:
        empty = [""] * length(part)
        columns = [_cells(table, name, part[name], escape) if name in part else empty for name in COLUMNS[table][2:]]
        lines += [f"{start}{','.join(cells)}\n" for cells in zip(*columns, strict=True)]
    return "".join(lines)


def render_records(table: str, records: Iterable[Mapping[str, str]], escape: bool) -> str:
    columns = [(name, is_text(table, name)) for name in COLUMNS[table]]
    return "".join(
        ",".join(text_cell(record.get(name), escape) if text else record.get(name, "") for name, text in columns) + "\n"
        for record in records
    )


def parse(table: str, text: str, escaped: bool) -> list[Record]:
    """Columns that the file lacks, as one from an earlier release may, are empty."""
    lines = csv.reader(io.StringIO(text, newline=""))
    names: Sequence[str] = next(lines, [])
    empty = dict.fromkeys(COLUMNS[table], "")
    records = [dict(zip(names, cells, strict=False)) for cells in lines if cells]
    is_complete = empty.keys() == set(names)
    records = [record if is_complete and len(record) == len(empty) else empty | record for record in records]
    for name in (name for name in names if escaped and "'" in text and is_text(table, name)):
        for record in records:
            if record.get(name, "").startswith("'") and _is_formula(record[name][1:]):
                record[name] = record[name][1:]
    return records
