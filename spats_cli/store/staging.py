"""Changes a results folder all at once.

New files are written to a staging folder. Writing the journal there commits them: before it the old results stand,
and after it only renames are left, which the next run finishes if this one is killed.
"""

import hashlib
import os
import signal
import threading
import time
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

from spats_cli.store.disk import located, sync_file, sync_folders
from spats_cli.store.journal import Journal, recover
from spats_cli.store.manifest import NAME, Manifest
from spats_cli.store.stored import JOURNAL, STAGING, Stored

DISPLACED = "displaced"
SYNCS_AT_ONCE = 4  # a file system can serve them with one flush of its log


@contextmanager
def _signals_deferred() -> Iterator[None]:
    caught: list[int] = []
    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    handlers = {number: signal.signal(number, lambda number, _: caught.append(number)) for number in numbers}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if caught:
            signal.raise_signal(caught[0])


def _write(path: Path, chunks: Iterable[str | bytes]) -> str:
    digest = hashlib.sha256()
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        for chunk in chunks:
            content = chunk.encode(errors="replace") if isinstance(chunk, str) else chunk
            digest.update(content)
            file.write(content)
    return digest.hexdigest()


class Staging:
    """`outputs` lists the files of the new results, with their checksums."""

    def __init__(self, previous: Stored) -> None:
        self.previous, self.folder, self.area = previous, previous.folder, previous.folder / STAGING
        self.outputs: dict[str, str] = {}
        self._new: list[str] = []
        # A sync waits for the disk, so it is done in the background while the fits go on.
        self._syncer = ThreadPoolExecutor(SYNCS_AT_ONCE)
        self._syncs: list[Future[None]] = []

    def write(self, file: str, chunks: Iterable[str | bytes]) -> None:
        self.outputs[file] = _write(located(self.area, file), chunks)
        if self.outputs[file] != self.previous.manifest.outputs.get(file) or file in self.previous.damaged:
            self._new.append(file)
            self._sync(file)

    def _sync(self, file: str) -> None:
        self._syncs.append(self._syncer.submit(sync_file, located(self.area, file)))

    def _finish_syncs(self) -> None:
        self._syncer.shutdown()
        for sync in self._syncs:
            sync.result()

    def keep(self, file: str) -> None:
        self.outputs[file] = self.previous.manifest.outputs[file]

    def commit(self, manifest: Manifest) -> None:
        journal, draft = self._journal(), f"{JOURNAL}.new"
        _write(self.area / NAME, [manifest.text()])
        _write(self.area / draft, [journal.text()])
        for file in journal.install:
            # Before the commit, so that a file in a folder's place stops the run while the old results stand.
            located(self.folder, file).parent.mkdir(parents=True, exist_ok=True)
        for file in (NAME, draft):
            self._sync(file)
        self._finish_syncs()
        sync_folders(self.folder, [f"{STAGING}/{file}" for file in journal.install])
        with _signals_deferred():
            os.replace(self.area / draft, self.area / JOURNAL)
            sync_folders(self.area, [JOURNAL])
            recover(self.folder)

    def _journal(self) -> Journal:
        written, shelf = self.previous.manifest.outputs, self._shelf()
        obsolete = [file for file in written if file not in self.outputs]
        unknown_manifest = [] if written else [NAME]
        displace = {file: f"{shelf}/{file}" for file in (*self._new, *obsolete, *unknown_manifest)}
        return Journal(obsolete, [*self._new, NAME], displace, written)

    def _shelf(self) -> str:
        shelf = f"{DISPLACED}/{time.strftime('%Y-%m-%d_%H%M%S')}"
        while (self.folder / shelf).exists():
            shelf += "_"
        return shelf
