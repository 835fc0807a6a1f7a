"""One of a workbook's sheets, with what its title and its columns suggest."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spats_cli.loader.names import roles_of
from spats_cli.loader.sheet import Sheet
from spats_cli.loader.tables.kinds import Kind
from spats_cli.loader.tables.outline import Outline
from spats_cli.loader.workbooks.stacking import aligned_header

REPLICATED = 1.5  # lines for each name, on average
_BACKUP = re.compile(r"back.?up|sicherung|respaldo|sauvegarde|(?<![a-z])(bak|bkp|copy|kopie|c[oó]pia|copie)(?![a-z])")
# These could be part of a site's name, as in Old Farm.
_OUTDATED = re.compile(r"(?<![a-z])(old|alt|ancien|antiguo|orig(inal)?|raw|draft|previous|before|v\d)(?![a-z])")
_SUMMARY = re.compile(r"mean|average|summar|pivot|blu[ep]s?\b|mittel|moyenne|promedio|resum")
_ANY_SHEET = {"data", "daten", "datos", "sheet", "version", "plots", "values", "harvest", "correction", "cleaning"}
_WORD = re.compile(r"[^\W_]+")


@dataclass(frozen=True)
class Tab:
    title: str
    sheet: Sheet
    hidden: bool

    @cached_property
    def outline(self) -> Outline:
        return Outline(self.sheet, np.zeros(len(self.sheet.lines), dtype=bool))

    @cached_property
    def _roles(self) -> list[str | None]:
        return roles_of(self.sheet.header)

    @cached_property
    def keys(self) -> list[int]:
        """The columns that say which plot a line is. Whole numbers such as heights are not among them."""
        return [key for key in self.outline.keys if self._roles[key] or not self._could_be_trait(key)]

    def _could_be_trait(self, number: int) -> bool:
        """Replicates and positions count from 1, and plot numbers do not repeat."""
        column = self.sheet.columns[number]
        return self.outline.kinds[number].is_numeric and "1" not in column.levels and column.counts().max() > 1

    @cached_property
    def text_keys(self) -> list[int]:
        return [key for key in self.keys if self.outline.kinds[key] is Kind.TEXT]

    @cached_property
    def measured(self) -> list[int]:
        return [
            number
            for number, (name, kind) in enumerate(zip(self.sheet.header, self.outline.kinds, strict=True))
            if name and kind.is_numeric and number not in self.keys and self._roles[number] in (None, "value")
        ]

    @cached_property
    def measurements(self) -> int:
        return sum(int(np.sum(self.sheet.columns[number].codes >= 0)) for number in self.measured)

    @cached_property
    def roles(self) -> set[str]:
        return set(filter(None, self._roles))

    def cells(self, columns: Sequence[int]) -> list[tuple[str, ...]]:
        """Line by line."""
        return list(zip(*(self.sheet.columns[number].text() for number in columns), strict=True))

    def repeats_in(self, columns: Sequence[int]) -> bool:
        """Whether several lines agree in these columns, as a rule."""
        return len(self.sheet.lines) >= REPLICATED * len(set(self.cells(columns)))

    @cached_property
    def is_replicated(self) -> bool:
        """Whether the text column with most names has each of them on several lines."""
        names = max((len(self.sheet.columns[key].levels) for key in self.text_keys), default=0)
        return 1 < names <= len(self.sheet.lines) / REPLICATED

    def shared_columns(self, other: "Tab") -> dict[int, int]:
        """For each column that the other sheet has too, its number there."""
        numbers = {name: number for number, name in enumerate(other.sheet.header) if name}
        header = aligned_header(self.sheet.header, other.sheet.header)
        return {number: numbers[name] for number, name in enumerate(header) if name in numbers}

    @property
    def is_backup(self) -> bool:
        return bool(_BACKUP.search(self.title.casefold()))

    @property
    def is_called_summary(self) -> bool:
        return bool(_SUMMARY.search(self.title.casefold()))

    @property
    def may_be_outdated(self) -> bool:
        return self.hidden or self.is_backup or bool(_OUTDATED.search(self.title.casefold()))

    def is_called_version_of(self, other: "Tab") -> bool:
        """As 'East old' and 'Raw data' are of 'East', and 'Old Farm' is not."""
        rest, markers = _OUTDATED.subn(" ", self.title.casefold())
        return bool(markers) and set(_WORD.findall(rest)) <= _ANY_SHEET | set(_WORD.findall(other.title.casefold()))
