"""What the reader of each format gives for one worksheet."""

from collections.abc import Callable
from dataclasses import dataclass, field

from spats_cli.common import limits
from spats_cli.common.errors import InputError
from spats_cli.loader.sheet import Line
from spats_cli.loader.tables.filling import Merge

Pick = Callable[[list[str]], list[str]]  # from a workbook's titles, those to read


@dataclass(frozen=True)
class Grid:
    """An error is its code, such as #DIV/0!, and a formula without a value is its text, from the '='."""

    title: str
    rows: list[list[str]]
    merges: list[Merge] = field(default_factory=list)
    hidden: bool = False
    uncomputed: list[str] = field(default_factory=list)  # the addresses of formulas without a value

    @property
    def lines(self) -> list[Line]:
        """All of one width."""
        width = max(map(len, self.rows), default=0)
        return [(number, row + [""] * (width - len(row))) for number, row in enumerate(self.rows, 1)]


def check_span(name: str, title: str, height: int, width: int) -> None:
    if height * width > limits.SHEET_CELLS:
        raise InputError(
            f"{name}: sheet '{title}' spans more than the limit of {limits.SHEET_CELLS:,} cells. "
            "Delete stray cells far from the table, or name another sheet in input.sheet."
        )


def column_number(letters: str) -> int:
    """A is 1, and AA is 27."""
    return sum((ord(letter) - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters)))


def address(line: int, column: int) -> str:
    """Both count from 1."""
    letters = ""
    while column:
        column, rest = divmod(column - 1, 26)
        letters = chr(ord("A") + rest) + letters
    return f"{letters}{line}"
