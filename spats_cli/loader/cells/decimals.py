"""Numbers as people write them: with a decimal point or comma, thousands marks, a percent sign or a time stamp."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from spats_cli.common.arrays import Floats

LARGEST = 1e100  # squares of larger numbers overflow
OTHER_MARK = {".": ",", ",": "."}
PLAIN = {mark: re.compile(rf"[-+]?(\d+[{mark}]?\d*|[{mark}]\d+)([eE][-+]?\d+)?", re.A) for mark in OTHER_MARK}
EITHER = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}", re.A)  # 1,234 is one and a bit, or over a thousand
STAMPED = re.compile(r"(.*?)\s*,\s*(\d{4}-\d\d-\d\d.*)")
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{other} '’\u202f\u2009])\d{{3}}(\1\d{{3}})*([{mark}]\d*)?", re.A)
    for mark, other in OTHER_MARK.items()
}
_STAMPED_DAY = re.compile(r",\s*(\d{4}-\d\d-\d\d)")
_PERCENT = re.compile(r"(?<=\d)\s*%(?=$|[,|])")
_NOT_IN_PLAIN = re.compile(r"[^-+.eE0-9]")


def parse(text: str, mark: str) -> float | None:
    if PLAIN[mark].fullmatch(text):
        return float(text.replace(mark, "."))
    grouped = _GROUPED[mark].fullmatch(text)
    return float(text.replace(grouped[1], "").replace(mark, ".")) if grouped else None


def all_plain(cells: Sequence[str]) -> Floats | None:
    """The usual column at one stroke: its numbers, if every cell is one such as 12 or -3.5."""
    if _NOT_IN_PLAIN.search("".join(cells)):
        return None
    try:
        values = np.array(list(map(float, cells)), dtype=float)
    except ValueError:
        return None
    return values if (np.abs(values) <= LARGEST).all() else None


def shows_decimal_point(plain_cells: Sequence[str]) -> bool:
    """Whether no point in them could be a thousands mark, or one cell such as 1.25 proves that none is."""
    pointed = [cell for cell in plain_cells if "." in cell]
    return not pointed or not all(map(EITHER.fullmatch, pointed))


def measures(cell: str) -> list[str]:
    """The values in a cell, in order of time. Breedbase writes 'value,timestamp|value,timestamp'."""
    if "%" in cell:
        cell = _PERCENT.sub("", cell)
    parts = cell.replace("−", "-").split("|")
    if "," not in cell:
        return parts
    stamped = [STAMPED.fullmatch(part) for part in parts]
    pairs = [(found[2], found[1]) if found else ("", part) for found, part in zip(stamped, parts, strict=True)]
    return [value for _, value in (sorted(pairs, key=lambda pair: pair[0]) if all(stamped) else pairs)]


def spans_days(cells: Iterable[str]) -> bool:
    """Whether any cell has measures with time stamps of different days."""
    return any("|" in cell and len(set(_STAMPED_DAY.findall(cell))) > 1 for cell in cells)


def evidence(cells: Iterable[str]) -> Counter[str]:
    """How many cells can only be read with each decimal mark, and under 'grouped' how many show thousands too."""
    votes: Counter[str] = Counter()
    for text in (text.strip() for cell in cells if "." in cell or "," in cell for text in measures(cell)):
        marks = [mark for mark in OTHER_MARK if parse(text, mark) is not None]
        if len(marks) == 1:
            votes[marks[0]] += 1
            votes["grouped"] += OTHER_MARK[marks[0]] in text
    return votes


def without_thousands_points(cells: Sequence[str]) -> Sequence[str]:
    """A workbook's 5.973 is a decimal, unless it stands among text such as 5.972,9."""
    if not any("," in cell and "." in cell and parse(cell, ",") is not None for cell in cells):
        return cells
    return [cell.replace(".", "") if EITHER.fullmatch(cell) else cell for cell in cells]
