"""Where a results file lies, and making writes last through a power cut."""

import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from spats_cli.common.files import system_name


def located(folder: Path, file: str | Path) -> Path:
    """A trial's name may have letters that the locale lacks."""
    return folder / system_name(str(file))


def sync_file(path: Path) -> None:
    # Windows syncs only a file that is open for writing.
    with path.open("r+b") as file:
        os.fsync(file.fileno())


def sync_folders(root: Path, files: Iterable[str]) -> None:
    """A name is part of its folder, so a new name or a rename lasts only once the folders above it are synced."""
    for folder in {parent for file in files for parent in Path(file).parents}:
        # Windows and some network file systems cannot sync a folder.
        with suppress(OSError):
            descriptor = os.open(located(root, folder), os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)
