"""Words that stand for 1 and 0, gaps that stand for a control, and numbers that stand for a missing value."""

import numpy as np

from spats_cli.common.arrays import Floats
from spats_cli.common.plots import Labels

_YES = {"y", "yes", "t", "true", "present", "j", "ja", "oui", "si", "sí", "sim"}
_NO = {"n", "no", "f", "false", "absent", "nein", "nee", "non", "não"}
_NINES = (9, 99, 999, 9999, 99999, 999999)
CONTROL = "none"
FAR_ABOVE = 5  # times the greatest other value


def are_answers(column: Labels) -> bool:
    """Whether every filled cell is a yes or a no."""
    return bool(column.levels) and all(level.casefold() in _YES or level.casefold() in _NO for level in column.levels)


def answers_as_numbers(column: Labels) -> Labels:
    return column.renamed(["1" if level.casefold() in _YES else "0" for level in column.levels])


def is_mark(column: Labels) -> bool:
    """Whether it has one word, such as x, and is otherwise empty."""
    return len(column.levels) == 1 and column.levels != (CONTROL,) and bool((column.codes < 0).any())


def with_control(mark: Labels) -> Labels:
    """A treatment that is marked on its plots only has a second level in the others."""
    return Labels((mark.codes < 0).astype(mark.codes.dtype), (*mark.levels, CONTROL))


def likely_missing_code(values: Floats) -> int | None:
    """Such as -9 among positive numbers, or 9999 far above them."""
    values = values[~np.isnan(values)]
    if not values.size:
        return None
    least, greatest = values.min(), values.max()
    if -least in _NINES and (values[values != least] >= 0).all():
        return int(least)
    # 9 and 99 are the tops of ordinary scales.
    if greatest in _NINES[2:] and (values[values != greatest] * FAR_ABOVE < greatest).all():
        return int(greatest)
    return None
