"""Holding a results folder for one run."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from spats_cli.common.errors import BusyError, InputError, OutputError
from spats_cli.common.tables import STACKED
from spats_cli.store.manifest import NAME, Manifest, read_manifest
from spats_cli.store.staging import recover
from spats_cli.store.stored import JOURNAL, STAGING, Stored

LOCK = ".spats.lock"
REPORT = "report.html"


def _previous(folder: Path) -> Stored:
    if manifest := read_manifest(folder / NAME):
        return Stored(folder, manifest)
    summary = folder / "summary.csv"
    is_ours = summary.is_file() and summary.read_bytes().startswith(b"trial,trait,status,message,")
    for file in (NAME, REPORT, *(f"{table}.csv" for table in STACKED)):
        if (folder / file).exists() and not is_ours:
            raise InputError(f"{folder / file} was not written by spats. Move it, or give --out another folder.")
    return Stored(folder, Manifest())


@contextmanager
def held(folder: Path) -> Iterator[Stored]:
    """Locks the folder, and gives the results that it has. A run that fails leaves it as it was.

    The operating system holds the lock, so it ends with the process, however that dies.
    """
    lock = FileLock(folder / LOCK, blocking=False)
    try:
        made = [path for path in (folder / LOCK, folder, *folder.parents) if not path.exists()]
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise BusyError(f"another run holds {folder}. Wait for it to end, or give --out another folder.") from None
    except OSError as error:
        raise OutputError(f"{folder} cannot hold results: {error.strerror}. Give --out a writable folder.") from None
    try:
        recover(folder)
        yield _previous(folder)
        made = []
    except OSError as error:
        committed = (folder / STAGING / JOURNAL).exists()
        state = "The next run finishes the update" if committed else "Earlier results are unchanged"
        remedy = "Free disk space, check permissions, and close the file if it is open"
        raise OutputError(f"cannot write {error.filename or folder}: {error.strerror}. {remedy}. {state}.") from None
    finally:
        if not (folder / STAGING / JOURNAL).exists():
            shutil.rmtree(folder / STAGING, ignore_errors=True)
        for path in made:
            with suppress(OSError):
                path.unlink() if path.name == LOCK else path.rmdir()
        lock.release()
