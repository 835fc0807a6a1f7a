"""Whether a file is still the one that was recorded. Git changes line ends in a checkout, and that is no change."""

import hashlib
from pathlib import Path


def checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def with_lf(content: bytes) -> bytes:
    return content.replace(b"\r\n", b"\n")


def matches(content: bytes, known: str) -> bool:
    """The checksum may have been taken with either kind of line end."""
    if checksum(content) == known:
        return True
    plain = with_lf(content)
    return checksum(plain) == known or checksum(plain.replace(b"\n", b"\r\n")) == known


def file_matches(path: Path, known: str) -> bool:
    try:
        return matches(path.read_bytes(), known)
    except OSError:
        return False
