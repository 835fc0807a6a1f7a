"""Where one of several files or sheets lacks columns that the others have."""

import difflib
from collections.abc import Collection, Sequence

from spats_cli.common.text import listing
from spats_cli.loader.columns import Selection
from spats_cli.loader.names import is_usual, plain
from spats_cli.loader.needs import Needs
from spats_cli.loader.records import Records
from spats_cli.spec.schema import Spec

Selected = tuple[Selection, Records]
ALIKE = 0.6  # by difflib's ratio: 'yeild' and 'yld' are like 'yield', and 'height' is not


def _has(records: Records, name: str) -> bool:
    return name in records.labels or name in records.cells or f"*{name}" in records.cells


def _likely(name: str, own: Sequence[str], elsewhere: Collection[str]) -> str | None:
    """The column that was probably meant. It is none that a file has beside the rightly named one."""
    spare = {plain(other): other for other in own if other and plain(other) not in elsewhere}
    wanted = plain(name)
    near = difflib.get_close_matches(wanted, list(spare), n=1, cutoff=ALIKE)
    near = near or [other for other in spare if wanted in other or (len(other) > 2 and other in wanted)]
    near = near or [other for other in spare if len(spare) == 1 and is_usual(other) == is_usual(name)]
    return spare[near[0]] if near else None


def unusable(selected: Sequence[Selected], spec: Spec, needs: Needs) -> dict[str, str]:
    """The files that cannot be placed among the others, each with the reason."""
    reasons = {}
    any_trial = any(_has(records, "@trial") for _, records in selected)
    any_trait = any(_has(records, name) for _, records in selected for name in needs.traits)
    for selection, records in selected:
        sheet = selection.sheet
        if any_trait and not (selection.roles or records.cells):
            problem = f"has none of the spec's columns, but {listing([repr(name[:30]) for name in sheet.header], 4)}"
            reasons[sheet.file] = f"{sheet.name} {problem}. Export it again, or move it out of the way."
        elif any_trial and not spec.layout and not _has(records, "@trial"):
            lacking = listing([f"'{name}'" for name in spec.columns.trial if not _has(records, name)])
            reasons[sheet.file] = f"{sheet.name} lacks the column {lacking}, which names the trial. Add it to the file."
    return reasons


def lacking_columns(selected: Sequence[Selected], needs: Needs) -> list[str]:
    """A warning for each column that some have and others lack, with what it is probably called there."""
    notes = []
    keys = [*needs.traits, *needs.numbers, *needs.terms, *needs.labels, "@genotype", "@row", "@col", "@time"]
    for key in dict.fromkeys(keys):
        having = [selection for selection, records in selected if _has(records, key)]
        if not 0 < len(having) < len(selected):
            continue
        name = having[0].sheet.header[having[0].roles[key[1:]]] if key.startswith("@") else key
        elsewhere = {plain(other) for other in (*needs.names, *(other for each in having for other in each.offered))}
        plainly_lacking = []
        for selection in (selection for selection, records in selected if not _has(records, key)):
            if likely := _likely(name, selection.offered, elsewhere):
                notes.append(f"{selection.sheet.name} has no column '{name}'. If it is '{likely}', rename that")
            elif not selection.is_long:  # a long file often holds one day's traits
                plainly_lacking.append(selection.sheet.name)
        if plainly_lacking:
            notes.append(f"there is no column '{name}' in {listing(plainly_lacking)}, though there is elsewhere")
    return list(dict.fromkeys(notes))
