"""Letter groups: two means share a letter exactly if they do not differ (Piepho 2004)."""

from string import ascii_letters

import numpy as np

from spats_cli.common.arrays import Mask


def _grown(alike: Mask, first: int, second: int) -> Mask:
    """A set that holds two means, in which none differ, and to which no other can be added."""
    members, allowed = np.zeros(len(alike), dtype=bool), alike[first] & alike[second]
    members[[first, second]] = True
    while (waiting := allowed & ~members).any():
        members[joining := waiting.argmax()] = True
        allowed &= alike[joining]
    return members


def letter_groups(differs: Mask) -> list[str] | None:
    """For means that come best first, so that the best has 'a'. None if the letters run out."""
    alike, unmet = ~differs, ~differs
    groups: list[Mask] = []
    while unmet.any():
        if len(groups) == len(ascii_letters):
            return None
        first = int(unmet.any(axis=1).argmax())
        # The farthest mean that is still unmet gives the widest group, and so the fewest letters.
        groups.append(members := _grown(alike, first, int(np.flatnonzero(unmet[first])[-1])))
        unmet &= ~np.outer(members, members)
    groups.sort(key=lambda members: (~members).tolist())
    return ["".join(ascii_letters[number] for number in np.flatnonzero(own)) for own in np.array(groups).T]
