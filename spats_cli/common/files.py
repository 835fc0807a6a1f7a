"""Reading users' files as bytes and as text. The spec and the data both come through here."""

import codecs
import glob
import gzip
import io
import os
import re
import unicodedata
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path

from spats_cli.common import limits
from spats_cli.common.errors import InputError
from spats_cli.common.text import listing, printable

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)

GZIP_MARK = b"\x1f\x8b"
# Tables shrink to a tenth, or a fiftieth if most cells are empty. A file of one repeated byte shrinks to a thousandth.
GZIP_RATIO = 300
GZIP_ANY_RATIO_BYTES = 1 << 24  # up to this size, the ratio does not matter
_CHUNK_BYTES = 1 << 20


def system_name(name: str) -> str:
    """A path from a spec as the system takes it. Under an ASCII locale, names on disk are still UTF-8."""
    try:
        os.fsencode(name)
    except UnicodeEncodeError:
        return os.fsdecode(name.encode("utf-8", "surrogateescape"))
    return name


def _spellings(pattern: str) -> list[str]:
    """A spec may come from Windows, with backslashes, and a file from a Mac, with accents as separate characters."""
    slashed = pattern.replace("\\", "/")
    forms = [pattern, slashed, unicodedata.normalize("NFC", slashed), unicodedata.normalize("NFD", slashed)]
    return [os.path.expanduser(system_name(form)) for form in dict.fromkeys(forms)]


def _matches(pattern: str, folder: Path) -> list[Path]:
    if os.path.exists(folder / pattern):
        return [folder / pattern]
    names = sorted(glob.glob(str(Path(pattern)), root_dir=folder, recursive=True))
    # Excel keeps a ~$ file beside an open workbook.
    return [folder / name for name in names if (folder / name).is_file() and "~$" not in Path(name).name]


def find_files(patterns: Sequence[str], folder: Path) -> list[Path]:
    """The files that paths and globs name, each once."""
    found: dict[Path, Path] = {}
    for pattern in patterns:
        matches = next(filter(None, (_matches(form, folder) for form in _spellings(pattern))), None)
        if not matches:
            raise InputError(f"no file matches {folder / pattern}. Paths are relative to the spec's folder.")
        found |= {match.resolve(): match for match in matches}
    return list(found.values())


def one_file(path: Path) -> Path:
    """The file that a command's argument names. Windows' shells leave it to the program to expand a wildcard."""
    matches = _matches(str(path), Path()) if glob.has_magic(str(path)) else []
    if len(matches) > 1:
        remedy = "Name one. To analyse them all, put the pattern under 'data' in its spec."
        raise InputError(f"{path} matches {len(matches)} files: {listing(matches, 3)}. {remedy}")
    return matches[0] if matches else path


def read_files(
    patterns: Sequence[str], folder: Path, unreadable: dict[str, str] | None = None
) -> Iterator[tuple[str, bytes]]:
    """The contents of data files, each with its name as the spec would give it.

    If `unreadable` is given, a file that cannot be opened is entered there, with the reason, and passed over.
    """
    for path in find_files(patterns, folder):
        name = printable((path.relative_to(folder) if path.is_relative_to(folder) else path).as_posix())
        try:
            content = read_bytes(path, limits.FILE_BYTES)
        except InputError as error:
            if unreadable is None:
                raise
            unreadable[name] = printable(str(error))
        else:
            yield name, content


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


def unpacked(name: str, content: bytes) -> bytes:
    """The contents of a gzip file, and any other file as it is."""
    if not content.startswith(GZIP_MARK):
        return content
    limit = min(limits.FILE_BYTES, max(GZIP_RATIO * len(content), GZIP_ANY_RATIO_BYTES))
    chunks, size = [], 0
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(content)) as stream:
            while chunk := stream.read(_CHUNK_BYTES):
                chunks.append(chunk)
                size += len(chunk)
                if size > limit:
                    raise InputError(f"{name} unpacks past the limit of {limit:,} bytes. Unpack it, or split it.")
    except (OSError, EOFError, zlib.error):
        raise InputError(f"{name} is a gzip file that is cut off or damaged. Copy or compress it again.") from None
    return b"".join(chunks)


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


def _as_windows_1252(content: bytes) -> str:
    """Of a file that is mostly UTF-8, as after lines were added in another editor, only the bytes that are not."""
    # Windows reads the five bytes that its code page leaves undefined as control characters.
    letters = {byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(0x80, 0x100)}
    text = content.decode("utf-8", "surrogateescape")
    stray = len(re.findall(r"[\udc80-\udcff]", text))
    valid = len(re.findall(r"[^\x00-\x7f]", text)) - stray
    if valid >= stray:
        return text.translate({0xDC00 + byte: letter for byte, letter in letters.items()})
    return content.decode("latin-1").translate(letters)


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
        text, guessed = _as_windows_1252(content), True
    text = text.lstrip("\ufeff").rstrip("\x00\x1a")
    if binary := re.search("\x00", text):
        line = text.count("\n", 0, binary.start()) + 1
        raise InputError(f"{name}, line {line}: this is not a text file, or it is damaged. Export it again.")
    return text, guessed
