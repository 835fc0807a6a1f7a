"""The release, and a name for this exact code."""

import hashlib
from functools import cache
from pathlib import Path

__version__ = "0.1.0"


@cache
def program() -> str:
    """The version with a checksum of the source, since two installs from git can share a version."""
    root, digest = Path(__file__).parents[1], hashlib.sha256()
    files = [*root.rglob("*.py"), *root.glob("report/templates/*")]
    for path in sorted(files, key=Path.as_posix):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return f"{__version__}+{digest.hexdigest()[:12]}"
