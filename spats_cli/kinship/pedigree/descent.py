"""How each individual came from its parents, as the further columns of a pedigree tell it."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from spats_cli.common.text import listing
from spats_cli.kinship.cells import MissingCodes, number
from spats_cli.kinship.findings import Findings
from spats_cli.kinship.source import Source, place
from spats_cli.loader.names import bare

INBRED = math.inf  # generations of selfing


@dataclass(frozen=True)
class Descent:
    selfings: float | None = None  # generations since the last cross, if the file says
    needs_one_parent: bool = False  # if only one is given, it is both
    is_open: bool = False  # the father may be a population

    def with_(self, other: "Descent") -> "Descent":
        stated = [count for count in (self.selfings, other.selfings) if count is not None]
        return Descent(
            max(stated, default=None), self.needs_one_parent or other.needs_one_parent, self.is_open or other.is_open
        )


_WORDS = {
    "dh dhline dhlines doubledhaploid doublehaploid": Descent(INBRED, needs_one_parent=True),
    "inbred inbredline ril ssd pureline": Descent(INBRED),
    "self selfed selfing bulkself reselected": Descent(needs_one_parent=True),
    "hybrid singlecross testcross threeway": Descent(0),
    "open op openpollinated bulkopen polycross": Descent(is_open=True),
    # Breedbase calls the cross behind an inbred line biparental too, so these leave its inbreeding open.
    "biparental cross backcross sib bulk founder parent check": Descent(),
}
_DESCENTS = {word: descent for words, descent in _WORDS.items() for word in words.split()}
# An F4:6 line comes from one F4 plant, which three selfings made. S3 is the same.
_GENERATION = re.compile(r"(?:BC\d+)?(?:F([1-9]\d?)|S(\d\d?))(?:[:.]\w+)?", re.I)
_YES, _NO = {"1", "yes", "y", "true", "t", "x"}, {"0", "no", "n", "false", "f"}

_TYPE_COLUMNS = {"type", "crosstype", "linetype", "method", "breedingmethod", "generation", "filialgeneration"}
_COUNT_COLUMNS = {"selfing", "selfings", "nself", "nselfing", "selfinggenerations", "generationsofselfing", "fgen"}
_FLAG_COLUMNS = {"inbred": "inbred", "isinbred": "inbred", "dh": "dh", "isdh": "dh", "doubledhaploid": "dh"}


def describes_descent(heading: str) -> bool:
    return bare(heading) in _TYPE_COLUMNS | _COUNT_COLUMNS | _FLAG_COLUMNS.keys()


def _from_word(cell: str) -> Descent | None:
    if generation := _GENERATION.fullmatch(cell):
        selfings = int(generation[1]) - 1 if generation[1] else int(generation[2])
        return Descent(selfings, needs_one_parent=selfings > 0)
    return _DESCENTS.get(bare(cell))


def _from_count(cell: str) -> Descent | None:
    count = number(cell)
    if count is None or count < 0 or not count.is_integer():
        return _from_word(cell)
    return Descent(count, needs_one_parent=count > 0)


def _from_flag(cell: str, meaning: str) -> Descent | None:
    if cell.casefold() in _YES:
        return _DESCENTS[meaning]
    if cell.casefold() in _NO:
        return Descent(0 if meaning == "inbred" else None)
    return _from_word(cell)


class DescentReader:
    def __init__(self, source: Source, columns: dict[int, str]) -> None:
        self.source, self.columns = source, columns
        self.blank = MissingCodes(["unknown", "?"])
        self.unknown_words: Counter[str] = Counter()

    def _one(self, line: int, column: int, cell: str) -> Descent:
        heading = bare(self.columns[column])
        if heading in _TYPE_COLUMNS:
            descent = _from_word(cell)
            # A generation that is a bare number counts cycles of breeding.
            if descent is None and number(cell) is None:
                self.unknown_words[cell] += 1
            return descent or Descent()
        descent = _from_count(cell) if heading in _COUNT_COLUMNS else _from_flag(cell, _FLAG_COLUMNS[heading])
        if descent is None:
            wanted = "a count of generations" if heading in _COUNT_COLUMNS else "yes or no"
            remedy = f"Correct it, or list '{self.columns[column]}' in kinship.ignore."
            raise self.source.error(place(line, column), f"{cell[:40]!r} is not {wanted}. {remedy}")
        return descent

    def read(self, line: int, cells: Sequence[str]) -> Descent:
        descent = Descent()
        for column in self.columns:
            if column < len(cells) and cells[column] not in self.blank:
                descent = descent.with_(self._one(line, column, cells[column]))
        return descent

    def report(self, findings: Findings) -> None:
        if words := [f"'{word[:40]}'" for word in self.unknown_words]:
            remedy = "Write self, DH, inbred or a generation such as F5, or list the column in kinship.ignore"
            findings.warn(f"the types {listing(words)} are not known, and count as plain crosses. {remedy}")
