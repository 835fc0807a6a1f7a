"""Reading users' files as bytes and as text. The spec and the data both come through here."""

import codecs
import glob
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from spats_cli.common import limits
from spats_cli.common.errors import InputError
from spats_cli.common.text import printable

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def find_files(patterns: Sequence[str], folder: Path) -> list[Path]:
    """The files that paths and globs name, each once."""
    found: dict[Path, Path] = {}
    for pattern in patterns:
        path = folder / Path(pattern).expanduser()
        matches = [path]
        if not path.exists():
            names = sorted(glob.glob(str(Path(pattern).expanduser()), root_dir=folder, recursive=True))
            # Excel keeps a ~$ file beside an open workbook.
            matches = [folder / name for name in names if (folder / name).is_file() and "~$" not in Path(name).name]
        if not matches:
            raise InputError(f"no file matches {path}. Paths are relative to the spec's folder.")
        found |= {match.resolve(): match for match in matches}
    return list(found.values())


def read_files(patterns: Sequence[str], folder: Path) -> Iterator[tuple[str, bytes]]:
    """The contents of data files, each with its name as the spec would give it."""
    for path in find_files(patterns, folder):
        name = path.relative_to(folder) if path.is_relative_to(folder) else path
        yield printable(name.as_posix()), read_bytes(path, limits.FILE_BYTES)


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        if not path.is_file():
            problem = "is not a file" if path.exists() else "does not exist"
            raise InputError(f"{path} {problem}. Check the path.")
        if (size := path.stat().st_size) > limit:
            raise InputError(f"{path} has {size:,} bytes, past the limit of {limit:,}. Split it into smaller files.")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check its permissions.") from None


def _marked_encoding(start: bytes) -> str | None:
    return next((encoding for mark, encoding in _MARKS if start.startswith(mark)), None)


def evident_encoding(start: bytes) -> str | None:
    """The encoding that a file's first bytes show, by a byte-order mark or by the zero bytes of UTF-16."""
    if marked := _marked_encoding(start):
        return marked
    start = start[:4096]
    if start.count(0) <= len(start) / 4:
        return None
    return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"


def decode(content: bytes, name: str, encoding: str | None = None) -> tuple[str, bool]:
    """The text, and whether its encoding had to be guessed to be Windows-1252."""
    stated = _marked_encoding(content) or encoding or evident_encoding(content)
    guessed = False
    try:
        text = content.decode(stated or "utf-8")
    except UnicodeError as error:
        line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
        if stated:
            remedy = "Save the file as UTF-8, or correct input.encoding."
            raise InputError(f"{name}, line {line}: this is not valid {stated} text. {remedy}") from None
        # Windows reads the five bytes that its code page leaves undefined as control characters.
        table = "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256))
        text, guessed = content.decode("latin-1").translate(table), True
    text = text.lstrip("\ufeff").rstrip("\x00\x1a")
    if binary := re.search("\x00", text):
        line = text.count("\n", 0, binary.start()) + 1
        raise InputError(f"{name}, line {line}: this is not a text file, or it is damaged. Export it again.")
    return text, guessed
