"""Tells the formats of markers apart, and makes K from any of them."""

from spats_cli.kinship.columns import Columns
from spats_cli.kinship.findings import Findings
from spats_cli.kinship.markers.long import long_layout, read_long
from spats_cli.kinship.markers.panel import Panel
from spats_cli.kinship.markers.plink import read_bed, read_ped
from spats_cli.kinship.markers.table import read_table
from spats_cli.kinship.markers.vanraden import genomic_columns
from spats_cli.kinship.markers.vcf import is_vcf, read_vcf
from spats_cli.kinship.names import Roster
from spats_cli.kinship.source import Source
from spats_cli.loader.sheet import Line, clean
from spats_cli.spec.kinship import Kinship

# A table's layout is judged from this many lines, or from fewer if they hold this many cells.
HEAD_LINES, HEAD_CELLS, LEAST_HEAD_LINES = 120, 1_000_000, 12


def _head(source: Source) -> list[Line]:
    head: list[Line] = []
    n_cells = 0
    for line, cells in source.rows():
        cleaned = {cell: clean(cell) for cell in set(cells)}
        head.append((line, [cleaned[cell] for cell in cells]))
        n_cells += len(cells)
        if len(head) == HEAD_LINES or (n_cells > HEAD_CELLS and len(head) >= LEAST_HEAD_LINES):
            break
    if sum(len(cells) > 1 for _, cells in head) < 2:
        raise source.error("", "holds no table of markers. Export it again, with commas or tabs between the cells.")
    return head


def _panel(source: Source, kinship: Kinship, roster: Roster, findings: Findings) -> Panel:
    if source.path.suffix == ".bed":
        return read_bed(source, kinship)
    if source.path.name.endswith((".ped", ".ped.gz")):
        return read_ped(source, kinship)
    if is_vcf(source):
        return read_vcf(source, kinship, findings)
    head = _head(source)
    if layout := long_layout(head):
        return read_long(source, layout, kinship, findings)
    return read_table(source, head, kinship, roster, findings)


def marker_columns(source: Source, kinship: Kinship, roster: Roster, findings: Findings) -> Columns:
    return genomic_columns(source, _panel(source, kinship, roster, findings), kinship, roster, findings)
