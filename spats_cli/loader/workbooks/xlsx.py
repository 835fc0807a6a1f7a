"""Excel's xlsx. calamine reads the values, and the markup is searched for what it passes over."""

import html
import io
import re
import zipfile
from pathlib import PurePosixPath
from xml.etree import ElementTree

from python_calamine import CalamineWorkbook

from spats_cli.loader.sheet import cell_text
from spats_cli.loader.tables.filling import Merge
from spats_cli.loader.workbooks.grid import Grid, Pick, check_span, column_number

Cells = dict[tuple[str, int], str]  # by column letters and line

_FILLED = re.compile(rb'<(?:\w+:)?c\b[^>]*?\br="([A-Z]+)(\d+)"[^>]*(?<!/)>(?!</)')
_CELL = r'<(?:\w+:)?c\b(?P<attributes>[^>]*?\br="(?P<letters>[A-Z]+)(?P<line>\d+)"[^>]*)(?<!/)>\s*'
_FORMULA = r"<(?:\w+:)?f\b[^>]*?(?:/>|>(?P<formula>[^<]*)</(?:\w+:)?f>)\s*"
_VALUE = r"(?:<(?:\w+:)?v>(?P<value>[^<]*)<|(?P<inline><(?:\w+:)?is>))?"
_ERROR_CELL = re.compile(rf'(?=<[^>]*\bt="e"){_CELL}(?:{_FORMULA})?{_VALUE}'.encode())
_FORMULA_CELL = re.compile(f"{_CELL}{_FORMULA}{_VALUE}".encode())
_MERGE = re.compile(rb'mergeCell\b[^>]*?\bref="([A-Z]+)(\d+):[A-Z]+(\d+)"')


def read_xlsx(name: str, content: bytes, archive: zipfile.ZipFile, pick: Pick) -> list[Grid]:
    contents = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    sheets = _worksheets(archive, contents)
    recalculates = any(each.get("fullCalcOnLoad") in ("1", "true") for each in contents.findall("{*}calcPr"))
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    grids = []
    for title in pick(list(sheets)):
        part, hidden = sheets[title]
        markup = archive.read(part)
        check_span(name, title, *_span(markup))  # calamine fills the whole rectangle
        values = book.get_sheet_by_name(title).to_python(skip_empty_area=False)
        rows = [[cell_text(value) for value in row] for row in values]
        uncomputed = _uncomputed(markup, recalculates)
        _write(rows, _errors(markup) | uncomputed)
        grids.append(Grid(title, rows, _merges(markup), hidden, [f"{letters}{line}" for letters, line in uncomputed]))
    return grids


def _worksheets(archive: zipfile.ZipFile, contents: ElementTree.Element) -> dict[str, tuple[str, bool]]:
    """By title, each worksheet's file in the archive, and whether it is hidden."""
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): link.get("Target", "") for link in links if link.get("Type", "").endswith("/worksheet")}
    sheets = {}
    for sheet in contents.findall(".//{*}sheet"):
        link = next((value for key, value in sheet.items() if key.endswith("}id")), None)
        if link in targets:
            part = str(PurePosixPath("xl", targets[link])).lstrip("/")
            sheets[sheet.get("name", "")] = part, sheet.get("state", "visible") != "visible"
    return sheets


def _span(markup: bytes) -> tuple[int, int]:
    height, columns = 0, set()
    for cell in _FILLED.finditer(markup):
        height = max(height, int(cell[2]))
        columns.add(cell[1])
    return height, max((column_number(letters.decode()) for letters in columns), default=0)


def _place(cell: re.Match[bytes]) -> tuple[str, int]:
    return cell["letters"].decode(), int(cell["line"])


def _errors(markup: bytes) -> Cells:
    """calamine reads them as empty."""
    if b't="e"' not in markup:
        return {}
    return {_place(cell): cell["value"].decode() for cell in _ERROR_CELL.finditer(markup) if cell["value"]}


def _uncomputed(markup: bytes, recalculates: bool) -> Cells:
    """Libraries that write workbooks compute nothing. They leave a formula's value out, or write 0 for all of them."""
    if not re.search(rb"[<:]f[ >/]", markup):
        return {}
    formulas = list(_FORMULA_CELL.finditer(markup))
    if not (recalculates and all(cell["value"] == b"0" for cell in formulas)):
        # A formula that gives text may rightly give none.
        formulas = [
            cell for cell in formulas if not (cell["value"] or cell["inline"] or b'"str"' in cell["attributes"])
        ]
    return {_place(cell): "=" + html.unescape((cell["formula"] or b"").decode()) for cell in formulas}


def _merges(markup: bytes) -> list[Merge]:
    found = _MERGE.findall(markup)
    return [Merge(int(first), int(last), column_number(letters.decode()) - 1) for letters, first, last in found]


def _write(rows: list[list[str]], cells: Cells) -> None:
    for (letters, line), text in cells.items():
        column = column_number(letters)
        rows += [[] for _ in range(line - len(rows))]
        row = rows[line - 1]
        row += [""] * (column - len(row))
        row[column - 1] = text
