"""Rows and columns that are written as labels: R01, Row 3, A, B, C, or I, II, III."""

import re
from collections import Counter
from collections.abc import Sequence

from spats_cli.common.arrays import Ints

AGREEING = 0.8  # the share of the plots that must follow one pattern. The other cells are faults
_NUMBERED = re.compile(r"(\D*?)[-_ .#:]*(\d{1,9})(\D*)")
_LETTERED = re.compile(r"(?:(.+?)[-_ .#:]+)?([a-z]{1,7})")
_ROMAN = re.compile(r"(xl|l?x{0,3})(ix|iv|v?i{0,3})")
_NUMERALS = {"i": 1, "v": 5, "x": 10, "l": 50}


def label_numbers(labels: Sequence[str], counts: Ints) -> dict[str, int]:
    """The position that each label stands for, where they follow one pattern. `counts` are their plots."""
    for split in (_split_number, _split_letters):
        parts = {label: found for label in labels if (found := split(label.casefold()))}
        votes: Counter[str] = Counter()
        for label, count in zip(labels, counts.tolist(), strict=True):
            if label in parts:
                votes[parts[label][0]] += count
        if not votes or max(votes.values()) < AGREEING * counts.sum():
            continue
        pattern = votes.most_common(1)[0][0]
        counters = {label: counter for label, (own, counter) in parts.items() if own == pattern}
        numbers = _numbers(set(counters.values()))
        return {label: numbers[counter] for label, counter in counters.items() if counter in numbers}
    return {}


def _split_number(label: str) -> tuple[str, str] | None:
    """The part that all labels share, and the part that counts."""
    found = _NUMBERED.fullmatch(label)
    if not found:
        return None
    suffix = "" if found[3] in ("st", "nd", "rd", "th") else found[3]
    return f"{found[1]}#{suffix}", found[2]


def _split_letters(label: str) -> tuple[str, str] | None:
    found = _LETTERED.fullmatch(label)
    if not found or (len(found[2]) > 2 and not _ROMAN.fullmatch(found[2])):
        return None
    return found[1] or "", found[2]


def _numbers(counters: set[str]) -> dict[str, int]:
    if all(counter.isdecimal() for counter in counters):
        return {counter: int(counter) for counter in counters}
    if "ii" in counters and all(map(_ROMAN.fullmatch, counters)):
        return {counter: _roman(counter) for counter in counters}
    return _lettered(counters)


def _roman(numeral: str) -> int:
    values = [_NUMERALS[letter] for letter in numeral]
    return sum(-value if value < after else value for value, after in zip(values, [*values[1:], 0], strict=True))


def _lettered(counters: set[str]) -> dict[str, int]:
    """After Z come AA, AB as in a spreadsheet, or AA, BB. I and O are often passed over, as they look like digits."""
    alphabet = "abcdefghijklmnopqrstuvwxyz"
    for before, letter, after in ("hij", "nop"):
        if {before, after} <= counters and not any(letter in counter for counter in counters):
            alphabet = alphabet.replace(letter, "")
    pairs = [counter for counter in counters if len(counter) == 2]
    if all(first == second for first, second in map(tuple, pairs)):
        sequence = [*alphabet, *(2 * letter for letter in alphabet)]
    else:
        sequence = [*alphabet, *(first + second for first in alphabet for second in alphabet)]
    numbers = {counter: number for number, counter in enumerate(sequence, 1) if counter in counters}
    # Letters that lie far apart in the alphabet are initials, such as N, S, E and W, and tell no order.
    span = max(numbers.values(), default=0) - min(numbers.values(), default=0) + 1
    return numbers if span <= 1.5 * len(numbers) else {}
