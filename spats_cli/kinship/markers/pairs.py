"""Tables that give each marker two columns, one for each allele, as GenAlEx, STRUCTURE and Illumina's matrices do."""

import re
from collections.abc import Sequence

from spats_cli.kinship.cells import MissingCodes

# What tells the second column from the first, if anything does. R and pandas add '.1' to a repeated name.
_ALLELE_SUFFIX = re.compile(r"[._ -]?(allele[._ ]?[12ab]|[ab])$|[._ -][12]$", re.I)


def _are_one_marker(first: str, second: str) -> bool:
    stem = _ALLELE_SUFFIX.sub("", second)
    return bool(first) and (second in ("", first) or stem in (first, _ALLELE_SUFFIX.sub("", first)))


def are_paired(headings: Sequence[str]) -> bool:
    firsts, seconds = headings[::2], headings[1::2]
    return len(set(firsts)) == len(firsts) == len(seconds) and all(map(_are_one_marker, firsts, seconds))


class PairedCalls(dict[tuple[str, str], str]):
    """Makes one cell of two. Half a call counts as none."""

    def __init__(self, missing: MissingCodes) -> None:
        self.missing = missing

    def __missing__(self, pair: tuple[str, str]) -> str:
        self[pair] = "" if any(allele in self.missing for allele in pair) else "/".join(pair)
        return self[pair]

    def joined(self, cells: Sequence[str]) -> list[str]:
        return [self[pair] for pair in zip(cells[::2], cells[1::2], strict=True)]
