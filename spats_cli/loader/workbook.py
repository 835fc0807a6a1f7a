"""Excel workbooks."""

import io
import re
import zipfile
import zlib
from collections.abc import Collection
from pathlib import PurePosixPath
from xml.etree import ElementTree

from python_calamine import CalamineError, CalamineWorkbook

from spats_cli.common import limits
from spats_cli.common.errors import InputError
from spats_cli.common.text import listing, suggestion
from spats_cli.loader.names import plain
from spats_cli.loader.sheet import Line, Sheet, cell_text, first_lines, locate_header, make_sheet
from spats_cli.spec.schema import Input

BMS_SHEET = "observation"
_FILLED = re.compile(rb'<(?:\w+:)?c\b[^>]*?\br="([A-Z]+)(\d+)"[^>]*(?<!/)>(?!</)')
_ERROR = re.compile(rb'<c\b(?=[^>]*\bt="e")[^>]*?\br="([A-Z]+)(\d+)"[^>]*(?<!/)>.*?<v>([^<]*)</v>', re.S)
_UNCOMPUTED = re.compile(rb'<c\b(?![^>]*\bt="str")[^>]*?\br="([A-Z]+)(\d+)"[^>]*><f>([^<]*)</f>(?:<v ?/>|<v></v>)?</c>')


def _column(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters)))


def _sheet_parts(archive: zipfile.ZipFile) -> dict[str, str]:
    """Each worksheet's name, and its file in the archive."""
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): link.get("Target", "") for link in links if link.get("Type", "").endswith("/worksheet")}
    parts = {}
    for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).findall(".//{*}sheet"):
        link = next((value for key, value in sheet.items() if key.endswith("}id")), None)
        if link in targets:
            parts[sheet.get("name", "")] = str(PurePosixPath("xl", targets[link])).lstrip("/")
    return parts


def _lines(name: str, book: CalamineWorkbook, title: str, markup: bytes) -> list[Line]:
    """calamine fills the whole used rectangle, and reads errors as empty cells, so the markup is looked at too."""
    height, letters = 0, set()
    for cell in _FILLED.finditer(markup):
        height = max(height, int(cell[2]))
        letters.add(cell[1])
    if height * max(map(_column, letters), default=0) > limits.SHEET_CELLS:
        raise InputError(
            f"{name}: sheet '{title}' spans more than the limit of {limits.SHEET_CELLS:,} cells. "
            "Delete stray cells far from the table, or name another sheet in input.sheet."
        )
    rows = [
        [cell_text(value) for value in row] for row in book.get_sheet_by_name(title).to_python(skip_empty_area=False)
    ]
    for pattern, prefix in ((_ERROR, ""), (_UNCOMPUTED, "=")):
        for column, row, value in pattern.findall(markup):
            rows += [[] for _ in range(int(row) - len(rows))]
            cells = rows[int(row) - 1]
            cells += [""] * (_column(column) - len(cells))
            cells[_column(column) - 1] = prefix + value.decode()
    return list(enumerate(rows, 1))


def _titles(name: str, titles: list[str], wanted: str | None) -> list[str]:
    named = [title for title in titles if plain(title) == plain(wanted or BMS_SHEET)]
    if wanted and not named:
        raise InputError(f"{name} has no sheet '{wanted}' (input.sheet). {suggestion(wanted, titles)}")
    return named[:1] or titles


def workbook_lines(name: str, content: bytes) -> dict[str, list[Line]]:
    """The lines of each sheet, by its title."""
    return _read(name, content, None, True)


def _read(name: str, content: bytes, wanted: str | None, every: bool) -> dict[str, list[Line]]:
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        if (size := sum(part.file_size for part in archive.infolist())) > limits.FILE_BYTES:
            raise InputError(f"{name} unpacks to {size:,} bytes, past the limit of {limits.FILE_BYTES:,}. Split it.")
        parts, book = _sheet_parts(archive), CalamineWorkbook.from_filelike(io.BytesIO(content))
        titles = list(parts) if every else _titles(name, list(parts), wanted)
        return {title: _lines(name, book, title, archive.read(parts[title])) for title in titles}
    except (zipfile.BadZipFile, zlib.error, KeyError, ElementTree.ParseError, CalamineError):
        raise InputError(f"{name} is not an xlsx workbook, or is damaged. Save it again as xlsx or CSV.") from None


def read_workbook(name: str, content: bytes, options: Input, expected: Collection[str]) -> Sheet:
    sheets = _read(name, content, options.sheet, False)
    heads = {title: head for title, lines in sheets.items() if (head := first_lines(lines))}
    if not heads:
        raise InputError(f"{name} is empty. Export it again.")
    scores = {title: locate_header(head, expected)[1] for title, head in heads.items()}
    likely = [title for title, score in scores.items() if score >= max(scores.values()) * 0.75]
    if len(likely) > 1:
        raise InputError(f"{name}: the sheets {listing(likely)} could each hold the plots. Name one in input.sheet.")
    return make_sheet(name, iter(sheets[likely[0]]), expected, options.header_line)
