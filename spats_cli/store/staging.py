"""Changes a results folder all at once.

New files are written to a staging folder. Writing the journal there commits them: before it the old results stand,
and after it only renames are left, which the next run finishes if this one is killed.
"""

import hashlib
import json
import os
import shutil
import signal
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from spats_cli.store.manifest import NAME, Manifest, is_inside
from spats_cli.store.stored import JOURNAL, STAGING, Stored

DISPLACED = "displaced"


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
            digest.update(content := chunk.encode(errors="replace") if isinstance(chunk, str) else chunk)
            file.write(content)
        file.flush()
        os.fsync(file.fileno())
    return digest.hexdigest()


def recover(folder: Path) -> None:
    """Finishes a committed change, or drops one that was not committed. It can be repeated after any step."""
    staging = folder / STAGING
    if (staging / JOURNAL).is_file():
        steps = json.loads((staging / JOURNAL).read_bytes())
        for file, target in steps["displace"].items():
            if is_inside(file) and is_inside(target) and not os.path.lexists(folder / target):
                with suppress(FileNotFoundError):
                    os.replace(folder / file, folder / target)
        # Removal comes first, since a new file's name may differ from an old one's only by case.
        for file in filter(is_inside, steps["remove"]):
            if any((staging / waiting).exists() for waiting in steps["install"][:1]):
                (folder / file).unlink(missing_ok=True)
        for file in filter(is_inside, steps["install"]):
            if (staging / file).exists():
                os.replace(staging / file, folder / file)
        for parent in {(folder / file).parent for file in steps["remove"] if is_inside(file)} - {folder}:
            with suppress(OSError):
                parent.rmdir()
        (staging / JOURNAL).unlink()
    if staging.exists():
        shutil.rmtree(staging)


class Staging:
    """`outputs` lists the files of the new results, with their checksums."""

    def __init__(self, previous: Stored) -> None:
        self.previous, self.folder = previous, previous.folder
        self.outputs: dict[str, str] = {}
        self._new: list[str] = []

    def write(self, file: str, chunks: Iterable[str | bytes]) -> None:
        self.outputs[file] = _write(self.folder / STAGING / file, chunks)
        if self.outputs[file] != self.previous.manifest.outputs.get(file) or file in self.previous.damaged:
            self._new.append(file)

    def keep(self, file: str) -> None:
        self.outputs[file] = self.previous.manifest.outputs[file]

    def commit(self, manifest: Manifest) -> dict[str, str]:
        """Returns where files went that stood in the way and are not as spats wrote them."""
        staging, previous = self.folder / STAGING, self.previous
        _write(staging / NAME, [manifest.text()])
        ours = {*previous.manifest.outputs, *([NAME] if previous.manifest.outputs else [])} - previous.damaged
        obsolete = [file for file in previous.manifest.outputs if file not in self.outputs]
        install, shelf = [*self._new, NAME], self._shelf()
        displace = {
            file: f"{shelf}/{file}"
            for file in (*install, *obsolete)
            if file not in ours and os.path.lexists(self.folder / file)
        }
        for file in (*install, *displace.values()):
            (self.folder / file).parent.mkdir(parents=True, exist_ok=True)
        steps = {"displace": displace, "remove": [file for file in obsolete if file in ours], "install": install}
        _write(staging / f"{JOURNAL}.new", [json.dumps(steps)])
        with _signals_deferred():
            os.replace(staging / f"{JOURNAL}.new", staging / JOURNAL)
            recover(self.folder)
        return displace

    def _shelf(self) -> str:
        shelf = f"{DISPLACED}/{time.strftime('%Y-%m-%d_%H%M%S')}"
        while (self.folder / shelf).exists():
            shelf += "_"
        return shelf
