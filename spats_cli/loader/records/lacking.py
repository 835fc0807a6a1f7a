"""Where one of several files or sheets lacks columns that the others have."""

import difflib
import re
from collections.abc import Collection, Iterator, Sequence

from spats_cli.common.text import listing
from spats_cli.loader.names import bare, is_usual, plain
from spats_cli.loader.needs import Needs
from spats_cli.loader.records.extract import Extract
from spats_cli.spec.schema import Spec

ALIKE = 0.6  # by difflib's ratio: 'yeild' and 'yld' are like 'yield', and 'height' is not
_UNIT = re.compile(r"(?<=.)[(\[].*[)\]]\s*$")


def unusable(extracts: Sequence[Extract], spec: Spec, needs: Needs) -> dict[str, str]:
    """The files that cannot be placed among the others, each with the reason."""
    reasons = {}
    any_trial = any(each.has("@trial") for each in extracts)
    any_trait = any(each.has(name) for each in extracts for name in needs.traits)
    for each in extracts:
        sheet = each.sheet
        if any_trait and not (each.roles or each.records.cells):
            problem = f"has none of the spec's columns, but {listing([repr(name[:30]) for name in sheet.header], 4)}"
            reasons[sheet.file] = f"{sheet.name} {problem}. Export it again, or move it out of the way."
        elif any_trial and not spec.layout and not each.has("@trial"):
            lacking = listing([f"'{name}'" for name in spec.columns.trial if not each.has(name)])
            reasons[sheet.file] = f"{sheet.name} lacks the column {lacking}, which names the trial. Add it to the file."
    return reasons


def lacking_columns(extracts: Sequence[Extract], needs: Needs) -> Iterator[str]:
    """A warning for each column that some have and others lack, with what it is probably called there."""
    keys = [*needs.traits, *needs.numbers, *needs.terms, *needs.labels, "@genotype", "@row", "@col", "@time"]
    for key in dict.fromkeys(keys):
        having = [each for each in extracts if each.has(key)]
        if not 0 < len(having) < len(extracts):
            continue
        name = having[0].roles.get(key[1:], key) if key.startswith("@") else key
        beside = {plain(other) for each in having for other in each.offered}
        elsewhere = beside | set(map(plain, needs.names))
        plainly_lacking = []
        for each in (each for each in extracts if not each.has(key)):
            if likely := _likely(name, each.offered, elsewhere) or _namesake(name, each.offered, beside):
                yield f"{each.sheet.name} has no column '{name}'. If it is '{likely}', rename that"
            elif not each.is_long:  # a long file often holds one day's traits
                plainly_lacking.append(each.sheet.name)
        if plainly_lacking:
            yield f"there is no column '{name}' in {listing(plainly_lacking)}, though there is elsewhere"


def _likely(name: str, own: Sequence[str], elsewhere: Collection[str]) -> str | None:
    """The column that was probably meant. It is none that a file has beside the rightly named one."""
    spare = {plain(other): other for other in own if other and plain(other) not in elsewhere}
    wanted = plain(name)
    near = difflib.get_close_matches(wanted, list(spare), n=1, cutoff=ALIKE)
    near = near or [other for other in spare if wanted in other or (len(other) > 2 and other in wanted)]
    near = near or [other for other in spare if len(spare) == 1 and is_usual(other) == is_usual(name)]
    return spare[near[0]] if near else None


def _namesake(name: str, own: Sequence[str], beside: Collection[str]) -> str | None:
    """Where the spec lists both, a likeness is not enough: they must differ only by a unit or by punctuation."""
    wanted = bare(_UNIT.sub("", name))
    return next((other for other in own if plain(other) not in beside and bare(_UNIT.sub("", other)) == wanted), None)
