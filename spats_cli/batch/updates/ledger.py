"""Decides what to refit and what to keep, for the results that share a set of tables."""

import re
from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from typing import Generic, TypeVar

from spats_cli.batch.request import FIGURE_LEVELS
from spats_cli.batch.tasks import Outcome
from spats_cli.common.tables import OK
from spats_cli.store.csvtext import Record
from spats_cli.store.manifest import Entry

Key = TypeVar("Key", bound=Hashable)
_CITES_LINES = re.compile(r"\blines? \d")


def with_whole_images(entry: Entry, is_whole: Callable[[str], bool]) -> Entry:
    """An entry that lost a figure counts as having none, so that they are drawn again."""
    whole = {kind: file for kind, file in entry.images.items() if is_whole(file)}
    return entry if whole == entry.images else replace(entry, images=whole, figures="none")


class Ledger(Generic[Key]):
    """`entries` holds the results that the folder will have, and `pending` those still being fitted.

    `summaries` has a row for each old result that can be kept, and none if the old tables are damaged.
    """

    def __init__(self, old: Mapping[Key, Entry], summaries: Mapping[Key, Record], force: bool) -> None:
        self.old, self.summaries, self.force = old, summaries, force
        self.entries: dict[Key, Entry] = {}
        self.pending: set[Key] = set()
        self.stale: set[Key] = set()
        self.moved: set[Key] = set()  # kept, but their plots are on other lines of the input
        self.outcomes: dict[Key, Outcome] = {}

    def _can_keep(self, key: Key) -> bool:
        return key in self.old and key in self.summaries

    def needs_fit(self, key: Key, new: Entry, wanted: bool) -> bool:
        """Results that were not asked for stay, marked stale if they are. Damaged ones are always made again."""
        if self._can_keep(key):
            is_current = self._is_current(key, new)
            if not wanted or (is_current and self._suffices(self.old[key], new)):
                self._keep(key, stale=not is_current)
                if is_current and self.old[key].lines != new.lines:
                    self.entries[key] = replace(self.old[key], lines=new.lines)
                    self.moved.add(key)
                return False
        if wanted or key in self.old:
            self.entries[key] = new
            self.pending.add(key)
        return key in self.pending

    def _is_current(self, key: Key, new: Entry) -> bool:
        old = self.old[key]
        cites_old_lines = old.lines != new.lines and _CITES_LINES.search(self.summaries[key]["message"])
        return old.fingerprint == new.fingerprint and not cites_old_lines

    def _suffices(self, old: Entry, new: Entry) -> bool:
        has_figures = FIGURE_LEVELS.index(old.figures) >= FIGURE_LEVELS.index(new.figures)
        return has_figures and not old.retry and not self.force

    def _keep(self, key: Key, stale: bool) -> None:
        self.entries[key] = self.old[key]
        if stale:
            self.stale.add(key)

    def keep_stale(self, key: Key) -> bool:
        """Keeps a result that this run cannot or must not replace, if there is one."""
        if can_keep := self._can_keep(key):
            self._keep(key, stale=True)
        return can_keep

    def keep_the_rest(self) -> None:
        """Those that the spec and the data no longer have."""
        for key in self.old:
            if key not in self.entries:
                self.keep_stale(key)

    def add(self, key: Key, outcome: Outcome) -> None:
        """A fit that crashed says nothing about the data, so an earlier result stands."""
        self.pending.remove(key)
        if outcome.lost_fit and self._can_keep(key) and self.summaries[key]["status"] == OK:
            self._keep(key, stale=True)
            self.entries[key] = replace(self.old[key], retry=True)
        else:
            self.entries[key] = replace(self.entries[key], retry=outcome.wants_retry)
            self.outcomes[key] = outcome

    @property
    def kept(self) -> list[Key]:
        return [key for key in self.entries if key not in self.outcomes]

    @property
    def is_unchanged(self) -> bool:
        was_stale = {key for key, row in self.summaries.items() if row["stale"] == "true"}
        return not self.outcomes and list(self.entries) == list(self.old) and self.stale == was_stale

    def marked(self, key: Key, record: Record) -> Record:
        return record | {"stale": "true" if key in self.stale else "false"}
