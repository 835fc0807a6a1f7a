"""The selection and the workbook of a results folder."""

import csv
import io
from collections.abc import Iterator, Mapping, Sequence
from itertools import zip_longest
from typing import Any

from spats_cli.common.tables import COLUMNS, FLAGS, STACKED, Table, is_text
from spats_cli.selection.choice import Choice, select
from spats_cli.selection.evidence import as_number
from spats_cli.selection.tables import selection_table, traits_table
from spats_cli.store.csvtext import Record, text_cell
from spats_cli.store.drift import Drift
from spats_cli.store.stored import Stored

SELECTION, TRAITS, WORKBOOK = "selection.csv", "selection_traits.csv", "results.xlsx"
_SHEETS = {
    "across/genotypes": "across genotypes",
    "across/summary": "across summary",
    "across/trials": "across trials",
    "across/correlations": "correlations",
    "summary": "summary",
    "genotypes": "genotypes",
    "wald_tests": "tests",
    "means": "means",
    "differences": "differences",
    "by_treatment": "by treatment",
    "outliers": "outliers",
}
# The single trials' genotypes are most of a workbook, and with all their columns it would be too large to mail.
_OF_GENOTYPES = """trial trait genotype n_plots blue blue_se blup blup_se rank reliability blue_response blup_response
    is_check percent_of_checks note"""


def _records(stored: Stored, table: str) -> list[Record]:
    """Over all trials."""
    if table in STACKED or table.startswith("across/"):
        return stored.records(table)
    return [record for trial in stored.manifest.trials for record in stored.records(table, trial)]


def stored_choices(stored: Stored, spec: Mapping[str, Any] | None = None) -> list[Choice]:
    """From the folder's tables, under the manifest's spec unless another is given."""
    return select(stored.manifest.spec if spec is None else spec, lambda table: _records(stored, table))


def _csv_cell(cell: Any, escape: bool) -> str:
    if cell is None or isinstance(cell, str):
        return text_cell(cell, escape)
    if isinstance(cell, bool):
        return "true" if cell else "false"
    return f"{cell:z.8g}"


def _csv(table: Table, escape: bool) -> str:
    rows = [list(table), *zip(*table.values(), strict=True)]
    return "".join(",".join(_csv_cell(cell, escape) for cell in row) + "\n" for row in rows)


def _typed(table: str, records: Sequence[Record]) -> Table:
    columns: Table = {}
    for column in _OF_GENOTYPES.split() if table == "genotypes" else COLUMNS[table]:
        cells = [record[column] for record in records]
        if column in FLAGS:
            columns[column] = [cell == "true" for cell in cells]
        else:
            columns[column] = cells if is_text(table, column) else list(map(as_number, cells))
    return columns


def _workbook(stored: Stored, choices: Sequence[Choice]) -> bytes:
    from spats_cli.selection.workbook import workbook

    sheets = {"selection": selection_table(choices), "selection traits": traits_table(choices)}
    sheets |= {name: _typed(table, _records(stored, table)) for table, name in _SHEETS.items()}
    return workbook(sheets)


def selection_files(stored: Stored) -> Iterator[tuple[str, bytes]]:
    """The name and content of each file that the spec asks for. The stacked tables must be in `stored` already."""
    choices, escape = stored_choices(stored), stored.manifest.escapes_formulas
    if choices:
        yield SELECTION, _csv(selection_table(choices), escape).encode()
        yield TRAITS, _csv(traits_table(choices), escape).encode()
    if stored.manifest.spec.get("output", {}).get("workbook"):
        yield WORKBOOK, _workbook(stored, choices)


def _keyed(text: str) -> dict[tuple[str, str], Record]:
    header, *rows = csv.reader(io.StringIO(text, newline=""))
    return {(row[0], row[1]): dict(zip_longest(header, row, fillvalue="")) for row in rows if len(row) > 1}


def selection_drifts(stored: Stored, spec: Mapping[str, Any]) -> list[tuple[str, str, Drift]]:
    """Where selection.csv is not what `spec` makes of the stored tables, by group.

    The refit vouches for those tables. Choosing from the refit instead would let its last digits swap two ranks.
    """
    if SELECTION not in stored.manifest.outputs or not stored.text(SELECTION):
        return []
    before = _keyed(stored.text(SELECTION))
    now = _keyed(_csv(selection_table(stored_choices(stored, spec)), stored.manifest.escapes_formulas))
    found = []
    for group, genotype in before | now:
        old, new = before.get((group, genotype)), now.get((group, genotype))
        if old is None or new is None:
            drifts = [Drift("selection", genotype, "row", "present" if old else "", "present" if new else "")]
        else:
            changed = [column for column in old if old[column] != new.get(column, "")]
            drifts = [Drift("selection", genotype, column, old[column], new.get(column, "")) for column in changed]
        found += [(group, "selection", drift) for drift in drifts]
    return found
