"""LibreOffice's ods, read from its markup: calamine gives neither its merged cells nor its errors."""

import zipfile
from collections.abc import Iterator
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from spats_cli.loader.sheet import cell_text
from spats_cli.loader.tables.filling import Merge
from spats_cli.loader.workbooks.grid import Grid, Pick, address, check_span

OFFICE, STYLE, TABLE, TEXT = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{space}:1.0}}" for space in ("office", "style", "table", "text")
)
CALC = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}"


def read_ods(name: str, archive: zipfile.ZipFile, pick: Pick) -> list[Grid]:
    hiding_styles, sheets = set(), {}
    with archive.open("content.xml") as markup:
        for event, element in ElementTree.iterparse(markup, ("start", "end")):
            if event == "start":
                if element.tag == f"{TABLE}table":
                    sheet = _Sheet(hidden=element.get(f"{TABLE}style-name") in hiding_styles)
                    sheets[element.get(f"{TABLE}name", "")] = sheet
            elif element.tag == f"{TABLE}table-row" and sheets:
                sheet.add(element)
                element.clear()
            elif element.tag == f"{STYLE}style" and any(part.get(f"{TABLE}display") == "false" for part in element):
                hiding_styles.add(element.get(f"{STYLE}name"))
    return [sheets[title].grid(name, title) for title in pick(list(sheets))]


class _Sheet:
    """Equal rows and equal cells are stored once, with a count. They are spread out only when their span is known."""

    def __init__(self, hidden: bool) -> None:
        self.hidden = hidden
        self.next_line = 1
        self.blocks: list[tuple[range, range, str]] = []  # lines from 1, columns from 0, and the text that fills them
        self.merges: list[Merge] = []
        self.uncomputed: list[str] = []

    def add(self, row: Element) -> None:
        lines = range(self.next_line, self.next_line + _count(row, "number-rows-repeated"))
        self.next_line = lines.stop
        columns = range(0)
        for cell in row:
            columns = range(columns.stop, columns.stop + _count(cell, "number-columns-repeated"))
            text = _text(cell)
            if not text and _is_uncomputed(cell):
                text = "=" + cell.get(f"{TABLE}formula", "").partition("=")[2]
                self.uncomputed.append(address(lines.start, columns.start + 1))
            if text:
                self.blocks.append((lines, columns, text))
            if (spanned := _count(cell, "number-rows-spanned")) > 1:
                self.merges.append(Merge(lines.start, lines.start + spanned - 1, columns.start))

    def grid(self, name: str, title: str) -> Grid:
        height = max((lines.stop - 1 for lines, _, _ in self.blocks), default=0)
        width = max((columns.stop for _, columns, _ in self.blocks), default=0)
        check_span(name, title, height, width)
        rows = [[""] * width for _ in range(height)]
        for lines, columns, text in self.blocks:
            for line in lines:
                rows[line - 1][columns.start : columns.stop] = [text] * len(columns)
        return Grid(title, rows, self.merges, self.hidden, self.uncomputed)


def _count(element: Element, attribute: str) -> int:
    return max(int(element.get(TABLE + attribute, 1)), 1)


def _is_uncomputed(cell: Element) -> bool:
    """A formula that gave empty text has an empty paragraph, or the type of text."""
    gave_text = cell.find(f"{TEXT}p") is not None or cell.get(f"{OFFICE}value-type") == "string"
    return f"{TABLE}formula" in cell.attrib and not gave_text


def _text(cell: Element) -> str:
    kind = "error" if cell.get(f"{CALC}value-type") == "error" else cell.get(f"{OFFICE}value-type")
    if kind in ("float", "percentage", "currency") and (value := cell.get(f"{OFFICE}value")):
        return cell_text(float(value))
    if kind == "date" and (value := cell.get(f"{OFFICE}date-value")):
        return value.replace("T", " ").removesuffix(" 00:00:00")
    if kind == "boolean":
        return cell.get(f"{OFFICE}boolean-value", "").capitalize()
    # A comment's paragraphs lie deeper than the cell's own.
    shown = "\n".join("".join(_pieces(paragraph)) for paragraph in cell.findall(f"{TEXT}p"))
    return shown or cell.get(f"{OFFICE}string-value", "")


def _pieces(element: Element) -> Iterator[str]:
    yield element.text or ""
    for part in element:
        if part.tag in (f"{TEXT}s", f"{TEXT}tab", f"{TEXT}line-break"):
            yield " "
        else:
            yield from _pieces(part)
        yield part.tail or ""
