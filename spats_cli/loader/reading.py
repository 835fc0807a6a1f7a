"""Opens a data file, whatever its extension says."""

from collections.abc import Collection

from spats_cli.common.errors import InputError
from spats_cli.loader.delimited import read_delimited
from spats_cli.loader.names import plain
from spats_cli.loader.sheet import Sheet
from spats_cli.spec.schema import Input


def read_sheet(name: str, content: bytes, options: Input, expected: Collection[str] = ()) -> Sheet:
    """`expected` column names help to find the header, the delimiter and the sheet."""
    names = {plain(name) for name in expected}
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name} is an old or password-protected Excel file. Save it as xlsx or CSV.")
    if content.startswith(b"PK\x03\x04"):
        from spats_cli.loader.workbook import read_workbook

        return read_workbook(name, content, options, names)
    return read_delimited(name, content, options, names)
