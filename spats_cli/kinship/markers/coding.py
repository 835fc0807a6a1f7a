"""Decides what a file's calls mean, and turns them into dosages."""

from collections.abc import Sequence

import numpy as np

from spats_cli.common.arrays import Floats
from spats_cli.kinship.cells import MissingCodes, number
from spats_cli.kinship.findings import Findings
from spats_cli.kinship.markers.grid import Grid
from spats_cli.kinship.markers.letters import letter_coding
from spats_cli.kinship.markers.numeric import NOT_A_CALL, numeric_coding, scaled_coding
from spats_cli.kinship.markers.panel import Coding, Panel
from spats_cli.loader.sheet import clean
from spats_cli.spec.kinship import Kinship

# What genotyping services write where they made no call. The words are those of KASP and Illumina reports.
_NO_CALL = "? ?? -- --- n nn u nc nd nocall no_call uncallable unused failed fail bad dupe empty ntc over short"


def missing_calls(kinship: Kinship) -> MissingCodes:
    codes = MissingCodes([*_NO_CALL.split(), "no call", *kinship.missing])
    codes.words -= {call.casefold() for call in kinship.coding}
    return codes


def _listed_coding(grid: Grid, is_missing: Sequence[bool], calls: Sequence[str], ploidy: int) -> Coding:
    """Calls that the spec lists in order of dosage, of which numbers match by value."""

    def key(cell: str) -> float | str:
        value = number(cell)
        return clean(cell).casefold() if value is None else value

    dosage_of = dict(zip(map(key, calls), np.linspace(0, ploidy, len(calls)), strict=True))
    dosages = np.full(len(grid.cells), np.nan)
    for code, cell in enumerate(grid.cells):
        if is_missing[code]:
            continue
        if key(cell) not in dosage_of:
            raise grid.error(code, f"is none of the calls {', '.join(calls)}. {NOT_A_CALL}")
        dosages[code] = dosage_of[key(cell)]
    return Coding.of_table(f"calls {'/'.join(calls)}", ploidy, dosages)


def _is_evenly_spaced(calls: Sequence[str]) -> bool:
    values = np.array([number(call) for call in calls], dtype=float)
    return bool(values[0] < values[-1] and np.allclose(np.diff(values), values[1] - values[0]))


def _stated_coding(
    grid: Grid, values: Floats, is_missing: Sequence[bool], kinship: Kinship, findings: Findings
) -> Coding:
    calls = kinship.coding
    ploidy = kinship.ploidy or max(len(calls) - 1, 2)
    if not _is_evenly_spaced(calls):
        return _listed_coding(grid, is_missing, calls, ploidy)
    _require_numbers(grid, values, is_missing)
    return scaled_coding(grid, values, (number(calls[0]) or 0.0, number(calls[-1]) or 0.0), ploidy, findings)


def _require_numbers(grid: Grid, values: Floats, is_missing: Sequence[bool]) -> None:
    for code in np.flatnonzero(np.isnan(values) & ~np.array(is_missing)).tolist():
        raise grid.error(code, f"is not a number, as the other calls are. {NOT_A_CALL}")


def coding_of(grid: Grid, kinship: Kinship, findings: Findings) -> Coding:
    """As the spec states it, or else as most of the cells show it."""
    missing = missing_calls(kinship)
    is_missing = [cell in missing for cell in grid.cells]
    values = np.array([None if cell in missing else number(cell) for cell in grid.cells], dtype=float)
    if kinship.coding:
        return _stated_coding(grid, values, is_missing, kinship, findings)
    # 0 may mark a missing call among letters, and so shows nothing.
    n_numbers = grid.counts[np.abs(values) > 0].sum()
    n_words = grid.counts[np.isnan(values) & ~np.array(is_missing)].sum()
    if n_words > n_numbers:
        return letter_coding(grid, is_missing, kinship, findings)
    _require_numbers(grid, values, is_missing)
    return numeric_coding(grid, values, kinship.ploidy, findings)


def panel_of(grid: Grid, samples: Sequence[str], places: Sequence[str], coding: Coding, form: str) -> Panel:
    reading = f"{form}; {coding.description}"
    return Panel(samples, places, len(grid.codes), coding.ploidy, reading, lambda rows: coding.decode(grid.codes[rows]))
