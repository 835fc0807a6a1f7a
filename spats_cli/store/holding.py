"""Holding a results folder for one run."""

import errno
import logging
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from spats_cli.common.errors import BusyError, InputError, OutputError
from spats_cli.common.tables import STACKED
from spats_cli.common.text import listing
from spats_cli.store.journal import HeldOpen, recover
from spats_cli.store.manifest import NAME, Manifest, read_manifest
from spats_cli.store.stored import JOURNAL, STAGING, Stored

log = logging.getLogger("spats")
LOCK = ".spats.lock"
CACHE = ".spats-cache"  # what a run may keep to save the next one time
REPORT = "report.html"
_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)


def _previous(folder: Path) -> Stored:
    if manifest := read_manifest(folder / NAME):
        return Stored(folder, manifest)
    summary = folder / "summary.csv"
    is_ours = summary.is_file() and summary.read_bytes().startswith(b"trial,trait,status,message,")
    for file in (NAME, REPORT, *(f"{table}.csv" for table in STACKED)):
        if (folder / file).exists() and not is_ours:
            raise InputError(f"{folder / file} was not written by spats. Move it, or give --out another folder.")
    return Stored(folder, Manifest())


def _acquire(lock: FileLock, folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise BusyError(f"another run holds {folder}. Wait for it to end, or give --out another folder.") from None
    except (OSError, NotImplementedError) as error:
        if isinstance(error, OSError) and error.errno not in _NO_LOCKS:
            problem = f"{folder} cannot hold results: {error.strerror}"
            raise OutputError(f"{problem}. Give --out a writable folder.") from None
        log.warning("the file system of %s cannot lock, so take care that only one run uses it at a time", folder)


def _cannot_write(error: OSError, folder: Path) -> OutputError:
    is_committed = (folder / STAGING / JOURNAL).exists()
    state = "The next run finishes the update" if is_committed else "Earlier results are unchanged"
    file = error.filename2 or error.filename or folder  # a rename names its target second
    return OutputError(f"cannot write {file}: {error.strerror}. Free disk space, or check permissions. {state}.")


def _cannot_replace(error: HeldOpen, folder: Path) -> OutputError:
    problem = f"cannot replace {listing([folder / file for file in error.files])}"
    remedy = "Close it in Excel or any other program, or check its permissions"
    return OutputError(f"{problem}. {remedy}. The next run finishes the update, and sets aside any edit.")


def _remove(made: list[Path]) -> None:
    for path in made:
        with suppress(OSError):
            if path.name == CACHE:
                shutil.rmtree(path)
            elif path.name == LOCK:
                path.unlink()
            else:
                path.rmdir()


@contextmanager
def held(folder: Path) -> Iterator[Stored]:
    """Locks the folder, and gives the results that it has. A run that fails leaves it as it was.

    The operating system holds the lock, so it ends with the process, however that dies.
    """
    made = [path for path in (folder / CACHE, folder / LOCK, folder, *folder.parents) if not os.path.exists(path)]
    # A lock that is only a file's existence would be held for ever by the file that an earlier run left.
    lock = FileLock(folder / LOCK, blocking=False, fallback_to_soft=False)
    _acquire(lock, folder)
    try:
        recover(folder)
        yield _previous(folder)
        made = []
    except HeldOpen as error:
        raise _cannot_replace(error, folder) from None
    except OSError as error:
        raise _cannot_write(error, folder) from None
    finally:
        if not (folder / STAGING / JOURNAL).exists():
            shutil.rmtree(folder / STAGING, ignore_errors=True)
        _remove(made)
        lock.release()
