"""What one cell of a kinship file says."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from spats_cli.common.arrays import Floats
from spats_cli.loader.numbers import MISSING
from spats_cli.loader.sheet import clean

_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d{1,3})?", re.A)


def number(cell: str) -> float | None:
    """With either decimal mark. Nothing in these files is large enough to have its thousands marked."""
    text = clean(cell).replace("−", "-")
    return float(text.replace(",", ".")) if len(text) < 100 and _NUMBER.fullmatch(text) else None


def numbers(cells: Sequence[str]) -> Floats:
    """NaN for a cell that is not one."""
    try:
        return np.array(cells, dtype=float)
    except ValueError:
        return np.array([number(cell) for cell in cells], dtype=float)


class MissingCodes:
    """Those of the plot files, and some more. A numeric code matches by value, so -9 covers -9.0."""

    def __init__(self, more: Iterable[str]) -> None:
        self.words = MISSING | {"<na>", "null", "none"} | {code.casefold() for code in more}
        self.numbers = {number(word) for word in self.words} - {None}

    def __contains__(self, cell: str) -> bool:
        return clean(cell).casefold() in self.words or number(cell) in self.numbers
