"""File names for trials and traits that are safe, and distinct, on Linux, macOS and Windows."""

import hashlib
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping

LONGEST = 80  # bytes
_UNSAFE = re.compile(r'[\x00-\x1f\x7f-\x9f/\\:*?"<>|~]|^[.\s-]|[.\s]$')
_DEVICE = re.compile(r"(con|prn|aux|nul|conin\$|conout\$|com[\d¹²³]|lpt[\d¹²³])\s*(\..*)?", re.I)


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKD", name).upper().casefold()


def _tagged(name: str) -> str:
    readable = _UNSAFE.sub("_", name).replace(".", "_").encode(errors="replace")[:LONGEST].decode(errors="ignore")
    return f"{readable}~{hashlib.sha256(name.encode(errors='replace')).hexdigest()[:8]}"


def file_names(names: Iterable[str], given: Mapping[str, str] | None = None) -> dict[str, str]:
    """A name is its own file name where it can be, and otherwise ends in a checksum. Those `given` stay as they are."""
    known = dict(given or {})
    new = [name for name in names if name not in known]
    uses = Counter(map(_folded, [*new, *known.values()]))
    for name in new:
        is_safe = not _UNSAFE.search(name) and not _DEVICE.fullmatch(name)
        fits = len(name.encode(errors="replace")) <= LONGEST
        known[name] = name if is_safe and fits and uses[_folded(name)] == 1 else _tagged(name)
    return known
