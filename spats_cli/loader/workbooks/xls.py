"""The format of Excel 97 to 2003. xlrd reads it, since calamine would give a formula's error as an empty cell."""

import io
from typing import Any

import xlrd

from spats_cli.loader.sheet import cell_text
from spats_cli.loader.tables.filling import Merge
from spats_cli.loader.workbooks.grid import Grid, Pick, check_span


def read_xls(name: str, content: bytes, pick: Pick) -> list[Grid]:
    # Merged cells come with the formatting. xlrd prints its warnings unless it is given a log.
    book = xlrd.open_workbook(
        file_contents=content, formatting_info=True, on_demand=True, ragged_rows=True, logfile=io.StringIO()
    )
    grids = []
    for title in pick(book.sheet_names()):
        sheet = book.sheet_by_name(title)
        check_span(name, title, sheet.nrows, sheet.ncols)
        rows = [[_text(cell, book.datemode) for cell in sheet.row(number)] for number in range(sheet.nrows)]
        merges = [Merge(top + 1, end, left) for top, end, left, _ in sheet.merged_cells]
        grids.append(Grid(title, rows, merges, hidden=bool(sheet.visibility)))
    return grids


def _text(cell: Any, date_system: int) -> str:
    if cell.ctype == xlrd.XL_CELL_ERROR:
        return str(xlrd.error_text_from_code.get(cell.value, "#ERROR!"))
    if cell.ctype == xlrd.XL_CELL_BOOLEAN:
        return str(bool(cell.value))
    if cell.ctype == xlrd.XL_CELL_DATE:
        try:
            moment = xlrd.xldate_as_datetime(cell.value, date_system)
        except (OverflowError, ValueError):  # a number in a date's format
            return cell_text(cell.value)
        return str(moment.time()) if 0 <= cell.value < 1 else str(moment).removesuffix(" 00:00:00")
    return cell_text(cell.value)
