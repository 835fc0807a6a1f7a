"""The moves that bring staged files into place. They can be repeated after a kill at any step."""

import json
import logging
import os
import shutil
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from spats_cli.store.checksums import matches
from spats_cli.store.disk import located, sync_folders
from spats_cli.store.manifest import NAME, is_inside
from spats_cli.store.stored import JOURNAL, STAGING

log = logging.getLogger("spats")


@dataclass(frozen=True)
class Journal:
    remove: list[str]
    install: list[str]  # the manifest is last
    displace: dict[str, str]  # where each of those files goes if it is not as spats wrote it
    written: dict[str, str] = field(default_factory=dict)  # the checksums that tell

    def text(self) -> str:
        return json.dumps(vars(self))

    @classmethod
    def read(cls, path: Path) -> "Journal":
        keys = json.loads(path.read_bytes())
        remove, install = ([file for file in keys[step] if is_inside(file)] for step in ("remove", "install"))
        displace = {file: target for file, target in keys["displace"].items() if is_inside(target)}
        return cls(remove, install, displace, keys.get("written", {}))


class HeldOpen(Exception):
    """Files that cannot be replaced, as on Windows while Excel has them open."""

    def __init__(self, files: Iterable[str]) -> None:
        self.files = list(files)


class _Mover:
    """A file is judged just before it is replaced, since it may be edited during a run, or between two."""

    def __init__(self, folder: Path, journal: Journal) -> None:
        self.folder, self.staging, self.journal = folder, folder / STAGING, journal
        self.displaced: dict[str, str] = {}

    def move_all(self) -> None:
        waiting = [file for file in self.journal.install if located(self.staging, file).exists()]
        # Removal comes first, and only then, since a new file's name may differ from an old one's only by case.
        if waiting == self.journal.install:
            self._step(self.journal.remove)
        self._step([file for file in waiting if file != NAME], install=True)
        self._step([file for file in waiting if file == NAME], install=True)
        self._remove_empty_folders()
        sync_folders(self.folder, [*self.journal.remove, *self.journal.install, *self.displaced.values()])

    def _step(self, files: list[str], install: bool = False) -> None:
        """One file that is held open does not keep the others back."""
        held = []
        for file in files:
            try:
                self._move(file, install)
            except PermissionError:
                held.append(file)
        if held:
            raise HeldOpen(held)

    def _move(self, file: str, install: bool) -> None:
        if self._is_the_users(file):
            self._displace(file)
        if install:
            located(self.folder, file).parent.mkdir(parents=True, exist_ok=True)
            os.replace(located(self.staging, file), located(self.folder, file))
        else:
            located(self.folder, file).unlink(missing_ok=True)

    def _is_the_users(self, file: str) -> bool:
        path = located(self.folder, file)
        if file not in self.journal.displace or not os.path.lexists(path):
            return False
        known = self.journal.written.get(file)
        return not (known and path.is_file() and matches(path.read_bytes(), known))

    def _displace(self, file: str) -> None:
        target = self.journal.displace[file]
        while os.path.lexists(located(self.folder, target)):
            target += "_"
        located(self.folder, target).parent.mkdir(parents=True, exist_ok=True)
        os.replace(located(self.folder, file), located(self.folder, target))
        self.displaced[file] = target

    def _remove_empty_folders(self) -> None:
        folders = {parent for file in self.journal.remove for parent in Path(file).parents[:-1]}
        for folder in sorted(folders, reverse=True):
            with suppress(OSError):
                located(self.folder, folder).rmdir()


def recover(folder: Path) -> None:
    """Finishes a committed change, or drops one that was not committed."""
    staging = folder / STAGING
    if (staging / JOURNAL).is_file():
        mover = _Mover(folder, Journal.read(staging / JOURNAL))
        try:
            mover.move_all()
        finally:
            for file, target in mover.displaced.items():
                log.warning("%s is not as spats wrote it, so it was moved to %s", folder / file, target)
        (staging / JOURNAL).unlink()
    if staging.exists():
        shutil.rmtree(staging)
