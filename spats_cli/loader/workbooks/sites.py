"""Tells a workbook's sheets of plots from its notes, lists, means and backups."""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spats_cli.common.text import listing
from spats_cli.loader.names import header_score, role_of
from spats_cli.loader.sheet import Sheet
from spats_cli.loader.tables.kinds import Kind, key_columns, kind_of
from spats_cli.loader.workbooks.stacking import aligned_header

SAME_LINES = 0.8  # of a copy's lines; more than two sites agree in, even on a yes-or-no score, and room for corrections
COMPARED_PATTERNS = 8  # of empty cells; the commonest stand for the sheet
_BACKUP = re.compile(r"back.?up|sicherung|respaldo|sauvegarde|(?<![a-z])(bak|bkp|copy|kopie|c[oó]pia|copie)(?![a-z])")
# These could be part of a site's name, so they count only where another sheet has the same layout.
_OUTDATED = re.compile(r"(?<![a-z])(old|alt|ancien|antiguo|orig(inal)?|raw|draft|previous|before|v\d)(?![a-z])|\(\d\)$")
_PLACING_ROLES = {"row", "col", "replicate", "block", "plot"}


@dataclass(frozen=True)
class Tab:
    title: str
    sheet: Sheet
    hidden: bool

    @cached_property
    def kinds(self) -> list[Kind]:
        return [kind_of(column) for column in self.sheet.columns]

    @cached_property
    def keys(self) -> list[int]:
        return key_columns(self.sheet, self.kinds, np.ones(len(self.sheet.lines), dtype=bool))

    @cached_property
    def measured(self) -> list[int]:
        return [
            number
            for number, (name, kind) in enumerate(zip(self.sheet.header, self.kinds, strict=True))
            if name and kind.is_numeric and number not in self.keys and not role_of(name)
        ]

    @cached_property
    def measurements(self) -> int:
        return sum(int(np.sum(self.sheet.columns[number].codes >= 0)) for number in self.measured)

    @cached_property
    def roles(self) -> set[str]:
        return {role for name in self.sheet.header if (role := role_of(name))}

    @cached_property
    def is_replicated(self) -> bool:
        """Whether the text column with most names has each of them on several lines."""
        texts = [self.sheet.columns[key] for key in self.keys if self.kinds[key] is Kind.TEXT]
        names = max((len(column.levels) for column in texts), default=0)
        return 1 < names <= len(self.sheet.lines) / 1.5

    @property
    def is_backup(self) -> bool:
        return bool(_BACKUP.search(self.title.casefold()))

    @property
    def is_outdated(self) -> bool:
        return self.hidden or self.is_backup or bool(_OUTDATED.search(self.title.casefold()))


def sort_sheets(tabs: Sequence[Tab], expected: Collection[str]) -> tuple[list[str], dict[str, str]]:
    """The titles of the sheets that hold plots, and for each other sheet why it does not."""
    model = max(tabs, key=lambda tab: _likeness_to_plots(tab, expected))
    passed_over = {tab.title: reason for tab in tabs if tab is not model and (reason := _unlike(tab, model))}
    kept: list[Tab] = []
    for tab in sorted((tab for tab in tabs if tab.title not in passed_over), key=_precedence):
        if reason := next(filter(None, (_repeats(tab, other) for other in kept)), None):
            passed_over[tab.title] = reason
        else:
            kept.append(tab)
    if parts := _parts_of_unlabelled_whole(kept, [tab for tab in tabs if tab.title in passed_over]):
        passed_over = {title: why for title, why in passed_over.items() if title not in parts}
        passed_over[kept[0].title] = f"repeats {listing(parts, 3)}"
    return [tab.title for tab in tabs if tab.title not in passed_over], passed_over


def _likeness_to_plots(tab: Tab, expected: Collection[str]) -> tuple[int, ...]:
    is_trial = tab.is_replicated or bool(tab.roles & _PLACING_ROLES)
    named = header_score(tab.sheet.header, expected) - header_score(tab.sheet.header, ())
    return tab.measurements > 0, is_trial, not tab.is_outdated, named, len(tab.roles), len(tab.keys), tab.measurements


def _precedence(tab: Tab) -> tuple[bool, bool, int]:
    """Of two sheets with the same plots, the one that comes first here is read."""
    return not tab.measurements, tab.is_outdated, -tab.measurements


def _shared_columns(tab: Tab, other: Tab) -> dict[int, int]:
    """For each column of one sheet that the other has too, its number there."""
    numbers = {name: number for number, name in enumerate(other.sheet.header) if name}
    header = aligned_header(tab.sheet.header, other.sheet.header)
    return {number: numbers[name] for number, name in enumerate(header) if name in numbers}


def _unlike(tab: Tab, model: Tab) -> str | None:
    """Why a sheet is not a table of plots as the model is, if it is not."""
    shared = set(_shared_columns(tab, model).values())
    keys = shared & set(model.keys)
    is_placed = {"row", "col"} <= tab.roles or bool(tab.roles & {"plot", "replicate", "block"})
    stands_alone = is_placed and "genotype" in tab.roles and tab.measurements > 0
    if stands_alone:
        return None
    if len(shared) < 2 or (model.keys and not keys):
        return "other columns"
    if model.is_replicated and not tab.is_replicated and len(keys) < len(model.keys) and not is_placed:
        return "one line for each name"
    if 2 * len(keys) < len(model.keys) and not (tab.is_replicated and shared & set(model.measured)):
        return "other columns"
    if model.roles & _PLACING_ROLES and not tab.roles & _PLACING_ROLES and _is_summary_title(tab.title):
        return "a summary"
    if not tab.measurements and not shared & set(model.measured):
        return "no measurements"
    return None


def _is_summary_title(title: str) -> bool:
    return bool(re.search(r"mean|average|summar|pivot|blu[ep]|mittel|moyenne|promedio|resum", title.casefold()))


def _repeats(tab: Tab, other: Tab) -> str | None:
    """Why a sheet adds nothing to another, if it does not."""
    shared = _shared_columns(tab, other)
    if tab.is_backup and not other.is_backup:
        return "a backup"
    layout = {number: shared[number] for number in tab.keys if number in shared}
    if tab.is_outdated and not other.is_outdated and _is_contained(tab.sheet, other.sheet, layout):
        return f"{'a hidden' if tab.hidden else 'an earlier'} version of {other.title}"
    shares_measurements = not tab.measured or any(number in shared for number in tab.measured)
    if shares_measurements and _is_contained(tab.sheet, other.sheet, shared):
        return f"repeats {other.title}"
    return None


def _is_contained(part: Sheet, whole: Sheet, columns: Mapping[int, int]) -> bool:
    """Whether the lines of `part` are lines of `whole` too, in any order, and with some cells not yet filled in."""
    if not columns:
        return False
    own = list(zip(*(part.columns[number].text() for number in columns), strict=True))
    patterns = [tuple(map(bool, line)) for line in own]
    theirs = [whole.columns[number].text() for number in columns.values()]
    for rank, (pattern, count) in enumerate(Counter(patterns).most_common(COMPARED_PATTERNS)):
        if rank and count < 3:
            break
        known = set(zip(*(cells for cells, filled in zip(theirs, pattern, strict=True) if filled), strict=True))
        lines = (line for line, its in zip(own, patterns, strict=True) if its == pattern)
        if sum(tuple(filter(None, line)) in known for line in lines) < SAME_LINES * count:
            return False
    return True


def _parts_of_unlabelled_whole(kept: Sequence[Tab], others: Sequence[Tab]) -> list[str]:
    """The site sheets, where they were also pasted into one sheet that has no column to tell them apart."""
    if len(kept) != 1:
        return []
    whole = kept[0]
    parts = [tab for tab in others if not tab.is_outdated and tab.measurements and _repeats(tab, whole)]
    same_columns = all(len(_shared_columns(tab, whole)) == sum(map(bool, whole.sheet.header)) for tab in parts)
    adds_up = len(parts) > 1 and sum(len(tab.sheet.lines) for tab in parts) == len(whole.sheet.lines)
    names_sites = "trial" in whole.roles
    return [tab.title for tab in parts] if adds_up and same_columns and not names_sites else []
