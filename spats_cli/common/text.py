"""Small helpers for names and messages."""

import contextlib
import difflib
import re
from collections.abc import Iterable, Sequence

_DIGITS = re.compile(r"[0-9]+")
_UNPRINTABLE = re.compile("[\\x00-\\x1f\\x7f-\\x9f\\u202a-\\u202e\\u2066-\\u2069\\ud800-\\udfff]")


def printable(text: str) -> str:
    """With control characters spelled out, so that a name cannot steer a terminal."""
    if not text.isascii():
        # Under an ASCII locale, a file's UTF-8 name arrives as one surrogate for each byte.
        with contextlib.suppress(UnicodeError):
            text = text.encode("utf-8", "surrogateescape").decode("utf-8")
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], text)


def natural(name: str) -> tuple[str, str]:
    """A sort key that puts G2 before G10."""
    return _DIGITS.sub(lambda digits: digits[0].zfill(20), name.casefold()), name


def listing(items: Sequence[object], most: int = 6) -> str:
    """The first few items, and a count of the rest."""
    shown = ", ".join(str(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most} more"


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that names the nearest known word, or lists them."""
    names = {name.casefold(): name for name in known if name}
    nearest = difflib.get_close_matches(word.casefold(), list(names), n=1, cutoff=0.5)
    if nearest:
        return f"Did you mean '{names[nearest[0]]}'?"
    return f"Choose from: {listing(list(names.values()), 15)}."


def shortened(text: str, most: int) -> str:
    return text if len(text) <= most else f"{text[: most - 1]}…"
