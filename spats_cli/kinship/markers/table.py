"""A table of calls, with genotypes in rows or in columns. HapMap is one, with eleven columns of map."""

from collections.abc import Iterator, Sequence

from spats_cli.common.text import listing
from spats_cli.kinship.findings import Findings
from spats_cli.kinship.markers import dart, doubts
from spats_cli.kinship.markers.coding import coding_of, missing_calls, panel_of
from spats_cli.kinship.markers.frame import Frame, Framer
from spats_cli.kinship.markers.grid import Grid, GridWriter
from spats_cli.kinship.markers.orientation import find_orientation
from spats_cli.kinship.markers.pairs import PairedCalls, are_paired
from spats_cli.kinship.markers.panel import Panel
from spats_cli.kinship.names import Roster
from spats_cli.kinship.source import Source, place
from spats_cli.loader.sheet import Line, clean
from spats_cli.spec.kinship import Kinship


def _body(source: Source, frame: Frame) -> Iterator[Line]:
    """The lines of calls. One of another length has lost or gained a cell, and all after it would be misread."""
    width = len(frame.header)
    for line, cells in source.rows():
        if line < frame.first_line or cells == frame.header:
            continue
        if len(cells) < width or any(cell.strip() for cell in cells[width:]):
            problem = f"has {len(cells)} cells, where other lines have {width}"
            raise source.error(f"line {line}", f"{problem}. Correct the line, or export the file again.")
        yield line, cells


def _calls(cells: list[str], columns: Sequence[int]) -> list[str]:
    first, last = columns[0], columns[-1]
    return cells[first : last + 1] if last - first + 1 == len(columns) else [cells[column] for column in columns]


def _lines_above(frame: Frame, framer: Framer, name_column: int) -> list[doubts.Aside]:
    whole = [cells for line, cells in framer.head if line < frame.first_line and len(cells) >= len(frame.header)]
    return [
        doubts.Aside(cells[name_column], _calls(cells, frame.columns), is_among_samples=False)
        for cells in whole
        if framer.is_aside(cells[name_column]) and cells[name_column] not in framer.ignored
    ]


def _columns_aside(frame: Frame, framer: Framer) -> list[doubts.Aside]:
    """As far as the head of the file shows them."""
    whole = [cells for line, cells in framer.head if line >= frame.first_line and len(cells) >= len(frame.header)]
    return [
        doubts.Aside(name, [cells[column] for cells in whole], frame.columns[0] < column < frame.columns[-1])
        for column, name in enumerate(frame.header)
        if framer.is_aside(name) and name not in framer.ignored
    ]


def _with_genotypes_in_rows(
    source: Source, frame: Frame, framer: Framer, name_column: int, findings: Findings
) -> tuple[Grid, list[str], list[str]]:
    pairs = PairedCalls(framer.missing) if are_paired(_calls(frame.header, frame.columns)) else None
    writer, samples, aside = GridWriter(source), [], []
    lines_aside = _lines_above(frame, framer, name_column)
    for line, cells in _body(source, frame):
        name, calls = clean(cells[name_column]), _calls(cells, frame.columns)
        if not name:
            raise source.error(place(line, name_column), "the genotype has no name. Give it one, or remove the line.")
        if framer.is_aside(name):
            aside.append(name)
            if name not in framer.ignored:
                lines_aside.append(doubts.Aside(name, calls, is_among_samples=True))
        else:
            writer.add(line, calls if pairs is None else pairs.joined(calls))
            samples.append(name)
    if aside:
        findings.tell(f"lines without calls: {listing(aside, 12)}")
    doubts.warn_of_lost_samples(lines_aside, writer.vocabulary, findings)
    doubts.warn_of_doubtful_markers(_calls(frame.header, frame.columns)[:: 1 if pairs is None else 2], findings)
    if pairs is not None:
        findings.tell("each marker has two columns, one for each allele")
    codes, lines, columns = writer.codes().T, writer.lines, frame.columns[:: 1 if pairs is None else 2]
    grid = Grid(source, list(writer.vocabulary), codes, lambda marker, sample: place(lines[sample], columns[marker]))
    return grid, samples, [f"line {line}" for line in lines]


def _with_genotypes_in_columns(
    source: Source, frame: Frame, framer: Framer, header_line: int, findings: Findings
) -> tuple[Grid, list[str], list[str]]:
    writer, markers = GridWriter(source), []
    for line, cells in _body(source, frame):
        name = clean(cells[0]) if frame.columns[0] > 0 else ""
        if not (name and framer.is_aside(name)):
            writer.add(line, _calls(cells, frame.columns))
            markers.append(name)
    if not dart.is_report(framer.head):  # which has many statistics of 0 and 1
        doubts.warn_of_lost_samples(_columns_aside(frame, framer), writer.vocabulary, findings)
    doubts.warn_of_doubtful_markers(markers, findings)
    codes, lines = writer.codes(), writer.lines
    grid = Grid(
        source, list(writer.vocabulary), codes, lambda marker, sample: place(lines[marker], frame.columns[sample])
    )
    return grid, _calls(frame.header, frame.columns), [place(header_line, column) for column in frame.columns]


def _tell_what_was_passed_over(frame: Frame, is_dart: bool, findings: Findings) -> None:
    kept = {0, *frame.columns}  # the first has the names
    if others := [name for column, name in enumerate(frame.header) if name and column not in kept]:
        findings.tell(f"columns without calls: {listing(others, 12)}")
    if frame.strays and not is_dart:
        names = listing([f"'{name[:40]}'" for name in frame.strays])
        findings.warn(
            f"passed over {names}, where most cells are not calls. List them in kinship.ignore to confirm that"
        )


def read_table(source: Source, head: Sequence[Line], kinship: Kinship, roster: Roster, findings: Findings) -> Panel:
    orientation = find_orientation(source, head, roster, kinship.genotypes_in)
    framer = Framer(head, roster, missing_calls(kinship), kinship.ignore)
    frame = framer.frame(orientation)
    if not frame.columns:
        raise source.error(f"line {head[-1][0]}", "no column holds calls. Check that this is a file of markers.")
    if orientation.genotypes_in_rows:
        form = "genotypes in rows"
        grid, samples, places = _with_genotypes_in_rows(source, frame, framer, orientation.names_at, findings)
    else:
        form = "genotypes in columns"
        header_line = head[orientation.names_at][0]
        grid, samples, places = _with_genotypes_in_columns(source, frame, framer, header_line, findings)

    is_dart = dart.is_report(head) and not orientation.genotypes_in_rows
    _tell_what_was_passed_over(frame, is_dart, findings)
    doubts.warn_of_doubtful_samples(samples, roster, findings)
    if is_dart and not kinship.coding:
        grid, calls = dart.interpret(grid, head, frame, findings)
        kinship = kinship.model_copy(update={"coding": calls})
    return panel_of(grid, samples, places, coding_of(grid, kinship, findings), form)
