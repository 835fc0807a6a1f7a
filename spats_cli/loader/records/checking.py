"""Checks that the files have what the spec names. A fault points at the spec's line."""

from collections.abc import Collection, Iterator, Sequence

from spats_cli.common.text import listing, suggestion
from spats_cli.loader.cells.spelling import without_spaces
from spats_cli.loader.needs import Needs
from spats_cli.loader.records.extract import Extract
from spats_cli.spec.model import AXES
from spats_cli.spec.reader import KeyPath, SpecFile

ROLES_IN_TERMS = (*AXES, "genotype")


def check_columns(source: SpecFile, needs: Needs, extracts: Sequence[Extract]) -> list[str]:
    """Raises the first fault, and returns the warnings."""
    files = listing([each.sheet.name for each in extracts])
    present = {name for each in extracts for name in (*each.records.labels, *each.records.cells)}
    for name, path in _absent(needs, extracts, present):
        offered = [other for each in extracts for other in each.offered]
        raise source.error(path, f"there is no column '{name}' in {files}. {suggestion(name, offered)}")
    _check_distinct_roles(source, needs, extracts)
    _check_trial_columns(source, extracts)
    if not needs.genotype or "@genotype" in present:
        return []
    problem = f"no column of {files} has a usual name for genotypes"
    if needs.only_treatments:
        return [f"{problem}, so only the treatments are fitted. If one does, name it in columns.genotype"]
    remedy = "Name it in columns.genotype, or set model.genotype: none for a uniformity trial."
    raise source.error(("columns",), f"{problem}. {remedy}")


def _absent(needs: Needs, extracts: Sequence[Extract], present: Collection[str]) -> Iterator[tuple[str, KeyPath]]:
    """The columns that no file has."""
    for role, name in needs.roles.items():
        if not any(each.sheet.find(name) is not None for each in extracts):
            yield name, ("columns", role)
    for name, path in (needs.traits | needs.numbers | needs.labels).items():
        if name not in present and f"*{name}" not in present:
            yield name, path
    for term, path in needs.terms.items():
        for part in [term] if term in present else map(str.strip, term.split(":")):
            if part not in present and part not in ROLES_IN_TERMS:
                yield part, path


def _check_distinct_roles(source: SpecFile, needs: Needs, extracts: Sequence[Extract]) -> None:
    genotype_names = {"genotype", *(each.roles.get("genotype", "").casefold() for each in extracts)}
    for term, path in needs.terms.items():
        if needs.genotype and term.casefold() in genotype_names:
            raise source.error(path, f"'{term}' is the genotype. Remove it, and set model.genotype instead.")
    for each in extracts:
        filled = [each.roles[role] for role in ("genotype", *AXES) if role in each.roles]
        if len(set(filled)) < len(filled):
            raise source.error(("columns",), "genotype, row and col must be three different columns.")


def _check_trial_columns(source: SpecFile, extracts: Sequence[Extract]) -> None:
    if not source.spec.columns.trial:
        return
    without = [each.sheet.name for each in extracts if not each.has("@trial")]
    if without and not source.spec.layout:
        raise source.error(("columns", "trial"), f"{without[0]} lacks this column. Add it to the file.")
    if len(without) == len(extracts):
        raise source.error(("columns", "trial"), "no one file has all these columns. Put them in one.")


def check_named_checks(source: SpecFile, needs: Needs, genotypes: Sequence[str]) -> None:
    known = {without_spaces(name).casefold() for name in genotypes} if needs.checks else set()
    for name, path in needs.checks.items():
        if without_spaces(name).casefold() not in known:
            raise source.error(path, f"there is no genotype '{name}'. {suggestion(name, genotypes)}")
