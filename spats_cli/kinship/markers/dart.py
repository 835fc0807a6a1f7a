"""DArT's reports, whose numbers are not dosages.

With one line for a SNP, 0 and 1 are the homozygotes and 2 is the heterozygote. With two, each line says whether one
allele is present. SilicoDArT has one line, for the presence of a fragment.
"""

from collections.abc import Sequence

import numpy as np

from spats_cli.kinship.findings import Findings
from spats_cli.kinship.markers.frame import Frame
from spats_cli.kinship.markers.grid import Grid
from spats_cli.loader.names import bare
from spats_cli.loader.sheet import Line, clean

_COLUMNS = {"alleleid", "cloneid", "allelesequence", "trimmedsequence", "snpposition", "avgpic", "repavg", "oneratio"}
_PAIRED = ["0", "1", "2", "-"]
_MISSING = 3
# By the presence of the reference allele, and then of the other: absent, present, or not known.
_FROM_PRESENCE = np.array([[_MISSING, 2, _MISSING], [0, 1, _MISSING], [_MISSING] * 3], dtype=np.uint8)


def is_report(head: Sequence[Line]) -> bool:
    return any(len(_COLUMNS & {bare(cell) for cell in cells[:40]}) > 1 for _, cells in head[:20])


def _has_paired_lines(head: Sequence[Line], frame: Frame) -> bool:
    """The reference allele's line has nothing under SNP, or the two lines repeat one clone and position."""
    names = [bare(name) for name in frame.header]
    body = [cells for line, cells in head if line >= frame.first_line and len(cells) >= len(names)]
    pairs = list(zip(body[::2], body[1::2], strict=False))
    if "snp" in names and all(not first[names.index("snp")] and second[names.index("snp")] for first, second in pairs):
        return True
    shared = [names.index(name) for name in ("cloneid", "snpposition") if name in names]
    return bool(shared) and all(first[column] == second[column] for first, second in pairs for column in shared)


def _joined(grid: Grid) -> Grid:
    if len(grid.codes) % 2:
        place = grid.locate(len(grid.codes) - 1, 0)
        raise grid.source.error(place, "this allele's line has no partner. Export the report again.")
    presence = np.array([{"0": 0, "1": 1}.get(clean(cell), 2) for cell in grid.cells], dtype=np.uint8)
    codes = _FROM_PRESENCE[presence[grid.codes[::2]], presence[grid.codes[1::2]]]
    return Grid(grid.source, _PAIRED, codes, lambda marker, sample: grid.locate(2 * marker, sample))


def interpret(grid: Grid, head: Sequence[Line], frame: Frame, findings: Findings) -> tuple[Grid, list[str]]:
    """A line for each marker, and its calls in order of dosage. No calls if they are not DArT's own."""
    cells = {clean(cell) for cell in grid.cells} - {"-", "", "NA"}
    if cells <= {"0", "1"}:
        return (_joined(grid), ["0", "1", "2"]) if _has_paired_lines(head, frame) else (grid, ["0", "1"])
    if cells <= {"0", "1", "2"}:
        problem = "read as a DArT report, in which 2 is the heterozygote"
        findings.warn(f"{problem}. Set kinship.coding to 0/2/1 to confirm that, or to 0/1/2 if it was recoded")
        return grid, ["0", "2", "1"]
    return grid, []
