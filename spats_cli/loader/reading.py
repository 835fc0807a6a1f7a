"""Opens a data file, whatever its extension says."""

from collections.abc import Callable, Collection
from dataclasses import replace

from spats_cli.common.files import unpacked
from spats_cli.loader.breedbase import with_management_factor
from spats_cli.loader.delimited import read_delimited
from spats_cli.loader.names import plain
from spats_cli.loader.sheet import Sheet
from spats_cli.loader.tables.filling import filled_down
from spats_cli.loader.workbook import is_workbook, read_workbook
from spats_cli.loader.workbooks.stacking import stacked
from spats_cli.spec.schema import Input


def read_sheet(name: str, content: bytes, options: Input, expected: Collection[str] = ()) -> Sheet:
    """`expected` column names help to find the header, the delimiter and the sheet."""
    content = unpacked(name, content)
    read = read_workbook if is_workbook(content) else read_delimited
    return finished(read(name, content, options, {plain(name) for name in expected}), options.fill_down)


def finished(sheet: Sheet, fill_down: list[str]) -> Sheet:
    """With the cells and columns that the file only implies."""
    return _in_each_part(sheet, lambda part: with_management_factor(filled_down(part, fill_down)))


def _in_each_part(sheet: Sheet, change: Callable[[Sheet], Sheet]) -> Sheet:
    if not sheet.parts:
        return change(sheet)
    return replace(stacked(sheet.name, [change(part) for part in sheet.parts]), notes=sheet.notes)
