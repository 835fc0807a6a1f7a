"""Delimited text."""

import csv
import re
from collections import Counter
from collections.abc import Collection, Iterator

from spats_cli.common.errors import InputError
from spats_cli.common.files import decode
from spats_cli.loader.sheet import Line, Sheet
from spats_cli.loader.tables.building import make_sheet
from spats_cli.loader.tables.header import first_lines, locate_header
from spats_cli.spec.schema import Input

DELIMITERS = {",": ",", ";": ";", "tab": "\t", "|": "|", "space": " "}
SNIFFED_CHARACTERS = 300_000  # enough for the first lines of a very wide table
_LINE = re.compile(r"[^\r\n]*(?:\r*\n|\r)|[^\r\n]+")
_MARKUP = re.compile(r"\s*<(!doctype|html|\?xml|table|head|meta)\b", re.I)
_QUOTED_STARTS = re.compile(r'"\w[^\r\n]*"\r?\n"')
_QUOTE_REMEDY = "Close the quotation mark, or double it if it is part of the text."


def _lines(name: str, text: str, delimiter: str) -> Iterator[Line]:
    reader = csv.reader((line[0] for line in _LINE.finditer(text)), delimiter=delimiter, skipinitialspace=True)
    start = 1
    try:
        for cells in reader:
            for column, cell in enumerate(cells if reader.line_num > start else ()):
                # A remark may span lines, but a cell that holds whole records has swallowed them.
                if max((part.count(delimiter) for part in cell.splitlines()[1:]), default=0) >= max(len(cells) - 1, 2):
                    problem = f"a quoted cell runs on to line {reader.line_num}"
                    raise InputError(f"{name}, line {start}, column {column + 1}: {problem}. {_QUOTE_REMEDY}")
            yield start, cells
            start = reader.line_num + 1
    except csv.Error:
        raise InputError(f"{name}, line {start}: a cell never ends. {_QUOTE_REMEDY}") from None


def _delimiter(name: str, text: str, expected: Collection[str]) -> str:
    """The one that reveals most known names, and then the one that cuts the lines most evenly."""

    start_of_text = text[:SNIFFED_CHARACTERS].replace('"', "")

    def merit(delimiter: str) -> tuple[bool, int, bool, int]:
        try:
            head = first_lines(_lines(name, start_of_text, delimiter))
        except InputError:
            head = []
        if not head:
            return False, 0, False, 0
        start, score = locate_header(head, expected)
        widths = Counter(len(cells) for _, cells in head[start:])
        width = len(head[start][1])
        # Names such as 'Line 12' cut the lines of any file evenly at a space, but leave its real delimiter in them.
        is_sound = delimiter != " " or (len(widths) == 1 and not re.search(r"[,;\t]\S", " ".join(head[start][1])))
        return width > 1 and is_sound, score, delimiter != " ", widths[width]

    present = [delimiter for delimiter in DELIMITERS.values() if delimiter == "," or delimiter in start_of_text]
    return max(present, key=merit) if len(present) > 1 else ","


def _split(name: str, text: str, options: Input, expected: Collection[str]) -> tuple[Iterator[Line], str]:
    """The lines, and their delimiter."""
    if _MARKUP.match(text):
        raise InputError(f"{name} is a web page or XML, not a table. Download it again, or save it as xlsx or CSV.")
    delimiter = DELIMITERS.get(options.delimiter or "")
    if declared := re.match(r'"?sep=(.)"?(?=[\r\n])', text):
        delimiter, text = delimiter or declared[1], text[declared.end() :]
    delimiter = delimiter or _delimiter(name, text, expected)
    if _has_row_names(name, text, delimiter):
        text = '""' + delimiter + text
    return _lines(name, text, delimiter), delimiter


def _has_row_names(name: str, text: str, delimiter: str) -> bool:
    """R's write.table starts each line with a quoted name of its own, for which the header has no cell."""
    if not _QUOTED_STARTS.match(text):
        return False
    header, *lines = (cells for _, cells in first_lines(_lines(name, text, delimiter)))
    return {len(cells) for cells in lines} == {len(header) + 1} and len({cells[0] for cells in lines}) == len(lines)


def delimited_lines(name: str, content: bytes, options: Input, expected: Collection[str]) -> Iterator[Line]:
    """For a file that need not have a header."""
    return _split(name, decode(content, name, options.encoding)[0], options, expected)[0]


def read_delimited(name: str, content: bytes, options: Input, expected: Collection[str]) -> Sheet:
    text, guessed = decode(content, name, options.encoding)
    lines, delimiter = _split(name, text, options, expected)
    sheet = make_sheet(name, lines, expected, options.header_line, delimiter)
    if guessed:
        return sheet.noting(
            f"{name} is not UTF-8, and was read as Windows-1252. If names look wrong, set input.encoding"
        )
    return sheet
