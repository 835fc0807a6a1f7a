"""The problems that spats reports to its users, as opposed to bugs."""

import difflib
from collections.abc import Iterable, Sequence


class SpatsError(Exception):
    """A problem whose message says what is wrong and what to do."""


class InputError(SpatsError):
    """The spec, the data or the arguments cannot be used."""


class FitError(SpatsError):
    """One trait of one trial cannot be analysed."""


class BusyError(SpatsError):
    """Another run holds the results folder."""


class OutputError(SpatsError):
    """The results could not be written."""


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
