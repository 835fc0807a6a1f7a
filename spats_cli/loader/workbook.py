"""Workbooks, in any of their formats: which sheets are read, and what is said of the others."""

import io
import zipfile
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

from spats_cli.common import limits
from spats_cli.common.errors import InputError
from spats_cli.common.text import listing, suggestion
from spats_cli.loader.names import matching, plain
from spats_cli.loader.sheet import Line, Sheet
from spats_cli.loader.tables.building import make_sheet
from spats_cli.loader.tables.header import first_lines, locate_header
from spats_cli.loader.workbooks.grid import Grid, Pick
from spats_cli.loader.workbooks.sites import sort_sheets
from spats_cli.loader.workbooks.stacking import labelled, stacked
from spats_cli.loader.workbooks.tab import Tab
from spats_cli.spec.schema import Input

BMS_SHEET = "observation"
EVERY_SHEET = ["auto"]
RIVAL_SCORE = 0.75  # a header with this share of the best one's known names could be the plots' too
_ZIP, _COMPOUND_FILE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


@dataclass(frozen=True)
class Choice:
    sheet: Sheet
    titles: list[str]
    passed_over: dict[str, str]  # the other sheets that are not empty, with the reason


def is_workbook(content: bytes) -> bool:
    return content.startswith((_ZIP, _COMPOUND_FILE))


def workbook_lines(name: str, content: bytes) -> dict[str, list[Line]]:
    """The lines of each sheet, by its title."""
    return {grid.title: grid.lines for grid in _grids(name, content, list)}


def choose_sheets(name: str, content: bytes, expected: Collection[str], header_line: int | None = None) -> Choice:
    """Every sheet that holds plots."""
    grids = _filled(name, _grids(name, content, _bms_or_all))
    titles, passed_over = _sorted(name, grids, expected, header_line)
    chosen = [grid for grid in grids if grid.title in titles]
    if len(chosen) == 1:
        return Choice(_sheet(name, chosen[0], expected, header_line), titles, passed_over)
    return Choice(_stack(name, chosen, expected, header_line), titles, passed_over)


def read_workbook(name: str, content: bytes, options: Input, expected: Collection[str]) -> Sheet:
    if options.sheet:
        wanted = options.sheet
        grids = _grids(name, content, lambda titles: [_title(name, wanted, titles, "input.sheet")])
        return _sheet(name, _filled(name, grids)[0], expected, options.header_line)
    every = _grids(name, content, list if options.sheets else _bms_or_all)
    grids = _filled(name, every)
    with_plots, _ = _sorted(name, grids, expected, options.header_line)
    if options.sheets == EVERY_SHEET:
        titles = with_plots
    elif options.sheets:
        titles = [_title(name, wanted, [grid.title for grid in every], "input.sheets") for wanted in options.sheets]
    else:
        titles = [_only_sheet(name, grids, with_plots, expected)]
    chosen = [grid for grid in every if grid.title in titles]
    if options.sheets:
        sheet = _stack(name, chosen, expected, options.header_line)
    else:
        sheet = _sheet(name, chosen[0], expected, options.header_line)
    if unread := [title for title in with_plots if title not in titles]:
        return sheet.noting(f"{name}: there seem to be plots in {listing(unread)} too. To read them, set input.sheets")
    return sheet


def _grids(name: str, content: bytes, pick: Pick) -> list[Grid]:
    try:
        return _read_format(name, content, pick)
    except (InputError, KeyboardInterrupt, SystemExit, MemoryError):
        raise
    # Damage makes the readers raise all kinds of errors, and a panic in calamine's Rust code is not an Exception.
    except BaseException:
        problem = "is not an xlsx, xls or ods workbook, or is damaged, or has a password"
        raise InputError(f"{name} {problem}. Save it again as xlsx or CSV.") from None


def _read_format(name: str, content: bytes, pick: Pick) -> list[Grid]:
    """Each reader is imported only when a file needs it."""
    if content.startswith(_COMPOUND_FILE):
        from spats_cli.loader.workbooks.xls import read_xls

        return read_xls(name, content, pick)
    archive = zipfile.ZipFile(io.BytesIO(content))
    if (size := sum(part.file_size for part in archive.infolist())) > limits.FILE_BYTES:
        raise InputError(f"{name} unpacks to {size:,} bytes, past the limit of {limits.FILE_BYTES:,}. Split it.")
    if "content.xml" in archive.namelist():
        from spats_cli.loader.workbooks.ods import read_ods

        return read_ods(name, archive, pick)
    from spats_cli.loader.workbooks.xlsx import read_xlsx

    return read_xlsx(name, content, archive, pick)


def _bms_or_all(titles: list[str]) -> list[str]:
    return [title for title in titles if plain(title) == BMS_SHEET][:1] or titles


def _title(name: str, wanted: str, titles: list[str], key: str) -> str:
    if not (found := matching(wanted, titles)):
        raise InputError(f"{name} has no sheet '{wanted}' ({key}). {suggestion(wanted, titles)}")
    return titles[found[0]]


def _filled(name: str, grids: Sequence[Grid]) -> list[Grid]:
    filled = [grid for grid in grids if any(cell.strip() for row in grid.rows for cell in row)]
    if not filled:
        raise InputError(f"{name} is empty. Export it again.")
    return filled


def _sheet(name: str, grid: Grid, expected: Collection[str], header_line: int | None) -> Sheet:
    sheet = make_sheet(name, iter(grid.lines), expected, header_line, merges=grid.merges)
    if not grid.uncomputed:
        return sheet
    remedy = "Open the workbook in Excel or LibreOffice, and save it"
    return sheet.noting(f"{name}, cell {listing(grid.uncomputed)}: a formula was saved without its value. {remedy}")


def _stack(name: str, grids: Sequence[Grid], expected: Collection[str], header_line: int | None) -> Sheet:
    sheets = {grid.title: _sheet(f"{name} [{grid.title}]", grid, expected, header_line) for grid in grids}
    return stacked(name, [replace(sheet, workbook=name) for sheet in labelled(sheets)])


def _sorted(
    name: str, grids: Sequence[Grid], expected: Collection[str], header_line: int | None
) -> tuple[list[str], dict[str, str]]:
    """The titles of the sheets that hold plots, and why each other one does not."""
    if len(grids) == 1:
        return [grids[0].title], {}
    tabs, no_tables = [], {}
    for grid in grids:
        try:
            tabs.append(Tab(grid.title, _sheet(name, grid, expected, header_line), grid.hidden))
        except InputError:
            no_tables[grid.title] = "no table"
    if not tabs:  # reading the largest again will tell what is wrong with it
        return [max(grids, key=lambda grid: len(grid.rows)).title], {}
    titles, passed_over = sort_sheets(tabs, expected)
    return titles, passed_over | no_tables


def _only_sheet(name: str, grids: Sequence[Grid], with_plots: Sequence[str], expected: Collection[str]) -> str:
    """For a spec that names none: the one whose header fits best, or else the only one with plots of its own."""
    scores = {grid.title: locate_header(first_lines(grid.lines), expected)[1] for grid in grids}
    likely = [title for title, score in scores.items() if score >= RIVAL_SCORE * max(scores.values())]
    if len(likely) == 1:
        return likely[0]
    if len(with_plots) == 1:
        return with_plots[0]
    remedy = "Name one in input.sheet, or list them in input.sheets."
    raise InputError(f"{name}: the sheets {listing(with_plots)} could each hold the plots. {remedy}")
