"""Tables with a line for each call, as KASP services and Illumina's final reports have."""

from array import array
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spats_cli.common import limits
from spats_cli.common.arrays import Ints
from spats_cli.kinship.findings import Findings
from spats_cli.kinship.markers import headings
from spats_cli.kinship.markers.coding import coding_of, missing_calls, panel_of
from spats_cli.kinship.markers.grid import FIRST_FRACTION, Grid, Vocabulary
from spats_cli.kinship.markers.panel import Panel
from spats_cli.kinship.source import Source
from spats_cli.loader.names import bare
from spats_cli.loader.sheet import Line, clean
from spats_cli.spec.kinship import Kinship

_CALL = ("call", "snpcall", "gt", "dosage", "dose", "value", "genotype", "geno", "alleles")
MOST_COLUMNS = 40
BYTES_A_LINE = 40  # while the lines are put in place


@dataclass(frozen=True)
class LongLayout:
    header_line: int
    sample: int
    marker: int
    call: list[int]  # one column, or one for each allele


def long_layout(head: Sequence[Line]) -> LongLayout | None:
    for line, cells in head:
        names = [bare(cell) for cell in cells[:MOST_COLUMNS]]
        call = [names.index(name) for name in _CALL if name in names][:1]
        call = call or [column for column, name in enumerate(names) if name.startswith(("allele1", "allele2"))][:2]
        samples = [column for column, name in enumerate(names) if name in headings.SAMPLE and column not in call]
        markers = [column for column, name in enumerate(names) if name in headings.MARKER]
        if call and samples and markers and len(cells) <= MOST_COLUMNS:
            return LongLayout(line, samples[0], markers[0], call)
    return None


def _records(source: Source, layout: LongLayout, samples: Vocabulary, markers: Vocabulary, calls: Vocabulary) -> Ints:
    """The line, sample, marker and call of each."""
    records, width = array("I"), max(layout.sample, layout.marker, *layout.call) + 1
    for line, cells in source.rows():
        if line <= layout.header_line:
            continue
        if len(cells) < width:
            raise source.error(f"line {line}", "has too few cells for a sample, a marker and a call. Correct it.")
        # Control wells have no sample.
        if name := clean(cells[layout.sample]):
            call = "/".join(cells[column] for column in layout.call)
            records.extend((line, samples[name], markers[clean(cells[layout.marker])], calls[call]))
        if (
            max(BYTES_A_LINE * line, 2 * len(samples) * len(markers)) > limits.CALL_BYTES
            or len(calls) >= FIRST_FRACTION
        ):
            raise source.error(f"line {line}", "there are too many calls for this layout. Give them as a table or VCF.")
    return np.frombuffer(records, dtype=np.uintc).reshape(-1, 4)


def read_long(source: Source, layout: LongLayout, kinship: Kinship, findings: Findings) -> Panel:
    samples, markers, calls = Vocabulary(), Vocabulary(), Vocabulary({"": 0})
    records = _records(source, layout, samples, markers, calls)
    if not len(records):
        raise source.error("", "has a header but no calls. Export it again.")
    names, cells, missing = list(samples), list(calls), missing_calls(kinship)
    first_lines = records[np.unique(records[:, 1], return_index=True)[1], 0]
    is_called = np.array([cell not in missing for cell in cells])
    line, sample, marker, call = records[is_called[records[:, 3]]].T

    def lines_of(at_marker: int, at_sample: int) -> str:
        found = line[(marker == at_marker) & (sample == at_sample)]
        return " and ".join(f"line {number}" for number in found[:4])

    codes = np.zeros((len(markers), len(samples)), dtype=np.uint16)
    codes[marker, sample] = call
    for clash in np.flatnonzero(codes[marker, sample] != call):
        problem = f"'{names[sample[clash]]}' has different calls for '{list(markers)[marker[clash]]}'"
        raise source.error(lines_of(marker[clash], sample[clash]), f"{problem}. Keep one of them.")
    grid = Grid(source, cells, codes, lines_of)
    places = [f"line {number}" for number in first_lines]
    return panel_of(grid, names, places, coding_of(grid, kinship, findings), "a line for each call")
