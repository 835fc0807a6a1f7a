"""What a column's name says about its role. It is one piece of evidence, and the values can outweigh it."""

import re
import unicodedata
from collections.abc import Sequence
from functools import cache

from spats_cli.loader.breedbase import ONTOLOGY_ID
from spats_cli.survey.vocabulary import NUMBERING, PADDING, WORDS

CLEAR, LIKELY, FAINT = 3, 2, 1
SHORTEST_ABBREVIATION = 4  # letters; fewer begin too many other words

_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|[^\W\d_]+")
_ASIDE = re.compile(r"[(\[].*[)\]]")


def _unaccented(text: str) -> str:
    return "".join(letter for letter in unicodedata.normalize("NFKD", text) if not unicodedata.combining(letter))


_STRENGTHS = {
    role: dict.fromkeys(_unaccented(likely).split(), LIKELY) | dict.fromkeys(_unaccented(clear).split(), CLEAR)
    for role, (clear, likely) in WORDS.items()
}


@cache
def _words(name: str) -> tuple[str, ...]:
    """Without accents, letter case, or a unit in brackets."""
    return tuple(word.casefold() for word in _WORD.findall(_unaccented(_ASIDE.sub(" ", name))))


@cache
def _forms(word: str) -> set[str]:
    """The word, and what is left of it without an ending, as of 'rowno' or 'blocks'."""
    endings = [*PADDING - {"m"}, *(["s"] if len(word) > 3 else [])]
    return {word, *(word.removesuffix(ending) for ending in endings)}


def _strength(word: str, role: str) -> int:
    return max(_STRENGTHS[role].get(form, 0) for form in _forms(word))


def _resembles(word: str, role: str) -> bool:
    """As 'prow', 'rowx' and 'hibr' do."""
    stems = tuple(stem for stem, strength in _STRENGTHS[role].items() if strength == CLEAR and len(stem) > 2)
    is_abbreviation = len(word) >= SHORTEST_ABBREVIATION and any(stem.startswith(word) for stem in stems)
    return is_abbreviation or word.startswith(stems) or (role in ("row", "col") and word[1:] in stems)


@cache
def says(name: str, role: str) -> int:
    """CLEAR or LIKELY if the name is the role's and no more, FAINT if it only holds such a word, or else 0."""
    words = _words(name)
    telling = [word for word in words if word not in PADDING] or list(words)
    if whole := max(_strength("".join(words), role), _strength("".join(telling), role)):
        return whole
    strengths = [_strength(word, role) for word in telling]
    if strengths and all(strengths):
        return max(strengths)
    return FAINT * any(len(word) > 1 and (_strength(word, role) or _resembles(word, role)) for word in telling)


@cache
def says_other(name: str, *roles: str) -> int:
    """How strongly the name speaks for some other part of a design, if it does so more than for any of these."""
    own = max((says(name, role) for role in roles), default=0)
    other = max(says(name, role) for role in WORDS if role not in (*roles, "trait", "value", "total"))
    return other if other > max(own, FAINT) else 0


def common_word(levels: Sequence[str]) -> str | None:
    """The word for a role that stands before each level's number."""
    words = {" ".join(word for word in _words(level) if len(word) > 1) for level in levels}
    word = words.pop()
    is_telling = says_other(word) == CLEAR or says(word, "genotype") == LIKELY
    return word if is_telling and not words and word != "exp" else None  # EXP1042 is a hybrid


def mentions(name: str, pattern: str) -> bool:
    return bool(re.search(_unaccented(pattern), " ".join(_words(name))))


def is_identifier(name: str) -> bool:
    """Such as RecId, or a factor in Genstat's notation."""
    words = _words(name)
    is_bare = bool(words) and set(words) <= NUMBERING
    return is_bare or name.endswith("!") or (bool(words) and words[-1] in ("id", "gid", "code", "dbid"))


def has_ontology_id(name: str) -> bool:
    return bool(ONTOLOGY_ID.search(name))
