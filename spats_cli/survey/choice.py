"""The one way in which a role is filled: each candidate collects evidence, and the best wins if it has enough.

Evidence is counted in points. A clear name is worth about ENOUGH on its own, and so are values that fit the role well.
"""

from collections.abc import Iterable
from dataclasses import dataclass

from spats_cli.common.errors import InputError
from spats_cli.survey.column import Column

ENOUGH = 3.0
EVEN = 0.25  # a lead under this decides nothing

Evidence = dict[str, float]  # the points for each finding


@dataclass(eq=False)
class Candidate:
    """`reason` is what the spec will say of the choice."""

    columns: tuple[Column, ...]  # one, or the two axes
    reason: str
    evidence: Evidence

    @property
    def points(self) -> float:
        return sum(self.evidence.values())

    @property
    def column(self) -> Column:
        return self.columns[0]

    @property
    def label(self) -> str:
        return " with ".join(f"'{column.name}'" for column in self.columns)

    def says_the_same(self, other: "Candidate") -> bool:
        return all(any(own.groups.is_same(their.groups) for their in other.columns) for own in self.columns)


def strong(candidates: Iterable[Candidate]) -> list[Candidate]:
    return [candidate for candidate in candidates if candidate.points >= ENOUGH]


def best(candidates: Iterable[Candidate]) -> Candidate | None:
    """Of equals, the first."""
    return max(strong(candidates), key=lambda candidate: candidate.points, default=None)


def choose(candidates: list[Candidate], role: str, flags: str) -> Candidate | None:
    """The best candidate, unless another is as good and would give other results."""
    if not (winner := best(candidates)):
        return None
    for other in candidates:
        if other is not winner and winner.points - other.points < EVEN and not winner.says_the_same(other):
            problem = f"the {role} could be {winner.label} or {other.label}, and the values fit both"
            raise InputError(f"{problem}. Choose with 'spats init {flags}'.")
    return winner
