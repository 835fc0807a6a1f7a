"""Rows and columns of a marker table that may have been taken for what they are not."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from itertools import takewhile

from spats_cli.common.text import listing
from spats_cli.kinship.cells import number
from spats_cli.kinship.findings import Findings
from spats_cli.kinship.markers.headings import may_be_no_sample
from spats_cli.kinship.names import Roster

ALIKE = 0.9  # where this share of the markers are named in one way, another name stands out
MOST_NOTES = 5  # at either end. A longer run of other names is another set of markers
_DIGITS = re.compile(r"\d+")


@dataclass(frozen=True)
class Aside:
    """A row or column that lies as the samples do, and was passed over for its name."""

    name: str
    cells: Sequence[str]
    is_among_samples: bool

    def may_be_a_sample(self, calls: Collection[str]) -> bool:
        """Beside the samples, letters may be a marker's alleles, and numbers that only rise its chromosome."""
        if not all(cell in calls for cell in self.cells):
            return False
        values = [value for cell in self.cells if (value := number(cell)) is not None]
        return self.is_among_samples or values != sorted(values)


def _quoted(names: Sequence[str]) -> str:
    return listing([f"'{name[:40]}'" for name in names])


def warn_of_doubtful_samples(samples: Sequence[str], roster: Roster, findings: Findings) -> None:
    """A map or a summary whose values could be calls would shift every frequency."""
    doubtful = [name for name in samples if may_be_no_sample(name) and not roster.resembling(name)]
    if 0 < len(doubtful) < len(samples) / 2:
        findings.warn(f"read as genotypes: {_quoted(doubtful)}. If these hold no calls, list them in kinship.ignore")


def warn_of_lost_samples(asides: Sequence[Aside], calls: Collection[str], findings: Findings) -> None:
    if lost := [aside.name for aside in asides if aside.name and aside.may_be_a_sample(calls)]:
        problem = f"passed over {_quoted(lost)}, named like a heading but holding calls"
        findings.warn(f"{problem}. Rename a genotype, and list anything else in kinship.ignore")


def _odd_ends(markers: Sequence[str], style: Callable[[str], object]) -> list[str]:
    usual, count = Counter(map(style, markers)).most_common(1)[0]
    if count < ALIKE * len(markers):
        return []
    ends = [list(takewhile(lambda name: style(name) != usual, order)) for order in (markers, reversed(markers))]
    return [name for end in ends if len(end) <= MOST_NOTES for name in end]


def warn_of_doubtful_markers(names: Sequence[str], findings: Findings) -> None:
    """Notes on the samples, such as a cluster's number, stand before or after the markers and are named otherwise."""
    markers = [name for name in names if name]
    if not markers:
        return
    by_pattern = _odd_ends(markers, lambda name: _DIGITS.sub("0", name))
    if odd := by_pattern or _odd_ends(markers, lambda name: bool(_DIGITS.search(name))):
        problem = f"read as markers, though named unlike the others: {_quoted(odd)}"
        findings.warn(f"{problem}. If these are notes, list them in kinship.ignore")
