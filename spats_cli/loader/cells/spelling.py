"""Names that were typed in two ways, or that a spreadsheet has changed."""

import re
from collections import defaultdict
from collections.abc import Sequence

from spats_cli.common.plots import Labels
from spats_cli.common.text import listing
from spats_cli.loader.cells import dates

_SPACES = re.compile(r"[\s\u200b\u2060\ufeff]+")
_SPACE_BESIDE_NO_DIGIT = re.compile(r"(?<!\d) | (?!\d)")
# What Excel shows for a name such as 3-12, MAR1, 1/2 or 12E4.
_CONVERTED = re.compile(
    r"\d\d?[-.] ?[^\W\d_]{3,4}(-\d\d|-\d{4})?|[A-Z][a-z]{2}-\d\d"
    r"|\d{4}-\d\d-\d\d.*|\d\d?/\d\d?/\d\d|\d\d?[/.]\d\d?[/.]\d{4}|\d[.,]\d+E\+\d\d"
)


def without_spaces(name: str) -> str:
    """But for one between digits, since '1 11' and '11 1' are two lines."""
    return _SPACE_BESIDE_NO_DIGIT.sub("", _SPACES.sub(" ", name))


def _alike(names: Sequence[str]) -> list[list[int]]:
    """The groups of names that differ only by spaces."""
    squeezed = _SPACES.sub("", "\0".join(names)).split("\0")
    if len(set(squeezed)) == len(squeezed):
        return []
    groups = defaultdict(list)
    for number, name in enumerate(names):
        groups[without_spaces(name)].append(number)
    return [group for group in groups.values() if len(group) > 1]


def one_spelling(labels: Labels) -> tuple[Labels, list[str]]:
    """Names that differ only by spaces take the commonest spelling. Also says which were changed."""
    groups = _alike(labels.levels)
    if not groups:
        return labels, []
    counts, names, changes = labels.counts(), list(labels.levels), []
    for group in groups:
        best = min(group, key=lambda level: (-counts[level], _untidiness(names[level]), names[level]))
        for level in group:
            if level != best:
                changes.append(f"{names[level]!r} as {names[best]!r}")
                names[level] = names[best]
    return labels.renamed(names), changes


def _untidiness(name: str) -> int:
    return sum(run != " " for run in _SPACES.findall(name))


def case_twins(what: str, names: Sequence[str]) -> list[str]:
    if len(set(map(str.casefold, names))) == len(names):
        return []
    spellings = defaultdict(list)
    for name in names:
        spellings[name.casefold()].append(f"'{name}'")
    twins = [" and ".join(alike) for alike in spellings.values() if len(alike) > 1]
    return [f"the {what} {listing(twins, 3)} differ only by case, and were kept apart"] if twins else []


def converted_names(names: Sequence[str]) -> list[str]:
    """A warning of genotypes that look like dates, or like numbers in scientific notation."""
    changed = [f"'{name}'" for name in filter(_CONVERTED.fullmatch, names) if "E+" in name or _is_date(name)]
    if not changed:
        return []
    return [
        f"the genotypes {listing(changed, 4)} look like names that a spreadsheet has turned into dates or numbers, "
        "which can make two names one. Format the column as text, and enter them again"
    ]


def _is_date(name: str) -> bool:
    # Mar-45 is March 1945, which has no day.
    return bool(dates.parse(name) or dates.parse(f"1-{name}"))
