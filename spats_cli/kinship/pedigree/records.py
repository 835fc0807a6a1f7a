"""Reads the lines of a pedigree into one record for each individual."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace

from spats_cli.common import limits
from spats_cli.common.text import listing
from spats_cli.kinship.cells import MissingCodes
from spats_cli.kinship.findings import Findings
from spats_cli.kinship.names import Roster, loose_key
from spats_cli.kinship.pedigree.descent import Descent, DescentReader, describes_descent
from spats_cli.kinship.pedigree.layout import Layout, find_layout
from spats_cli.kinship.source import Source, place
from spats_cli.loader.names import bare
from spats_cli.loader.sheet import Line, clean
from spats_cli.spec.kinship import Kinship

_UNKNOWN = ("0", "-9", "?", "unknown", "unk", "op", "open", "open pollinated", "open-pollinated")
_SAME_AS_MOTHER = {"self", "selfed", "⊗"}
# Without a line of its own, such a word more likely stands for an unknown parent than for one with many offspring.
_SUSPECT = {"x", "u", "n", "nn", "nd", "na", "99", "999", "9999", "bulk", "mix", "poly", "polycross", "founder"}


@dataclass(frozen=True)
class Record:
    line: int  # 0 for a parent without a line of its own
    mother: str | None = None
    father: str | None = None
    selfings: float | None = None  # generations since the last cross, if the file says

    @property
    def parents(self) -> list[str]:
        return [parent for parent in (self.mother, self.father) if parent]

    @property
    def cross(self) -> str:
        return f"{self.mother or 'unknown'} × {self.father or 'unknown'}"

    @property
    def is_selfed(self) -> bool:
        return self.mother is not None and self.mother == self.father


def _lines(source: Source) -> list[Line]:
    lines = []
    for line, cells in source.rows_with_remarks():
        lines.append((line, [clean(cell) for cell in cells]))
        if len(lines) > limits.KINSHIP_GENOTYPES:
            problem = f"is past the limit of {limits.KINSHIP_GENOTYPES:,} individuals"
            raise source.error(f"line {line}", f"{problem}. Keep the candidates and their ancestors.")
    if not lines:
        raise source.error("", "is empty. Export it again.")
    return lines


def _record(line: int, mother: str | None, father: str | None, descent: Descent, listed: Collection[str]) -> Record:
    if father and father.casefold() in _SAME_AS_MOTHER and father not in listed:
        father = mother
    if descent.is_open and father not in listed:
        father = None
    if descent.needs_one_parent:
        mother, father = mother or father, father or mother
    return Record(line, mother, father, descent.selfings)


def _records(
    source: Source, layout: Layout, descents: DescentReader, roster: Roster, unknown: MissingCodes
) -> Iterator[tuple[str, Record]]:
    columns = (layout.individual, layout.mother, layout.father)
    names = {cells[layout.individual] for _, cells in layout.body if layout.individual < len(cells)}
    # A word such as 'OP' is a name if a genotype has it, both here and in the trials.
    listed = {name for name in names if name in roster.names or name not in unknown}
    individuals = listed | roster.names.keys()
    for line, cells in layout.body:
        if any(cells[layout.width :]):
            problem = f"has {len(cells)} cells, where the header has {layout.width}"
            raise source.error(f"line {line}", f"{problem}. Put names that hold the separator in quotation marks.")
        name, *parents = (cells[column] if column < len(cells) else "" for column in columns)
        mother, father = (None if parent not in listed and parent in unknown else parent for parent in parents)
        if name in listed:
            yield name, _record(line, mother, father, descents.read(line, cells), individuals)
        elif mother or father:
            problem = "the individual has no name. Give it one, or remove the line."
            raise source.error(place(line, layout.individual), problem)


def _merged(source: Source, name: str, first: Record, again: Record) -> Record:
    """A listing that knows fewer parents does not contradict another."""
    less, more = sorted((first, again), key=lambda record: len(record.parents))
    if any(less.parents.count(parent) > more.parents.count(parent) for parent in less.parents):
        problem = f"'{name}' is also on line {first.line}, with different parents ({first.cross}, not {again.cross})"
    elif len({first.selfings, again.selfings} - {None}) > 1:
        problem = f"'{name}' is also on line {first.line}, with different inbreeding"
    else:
        return replace(more, selfings=less.selfings if more.selfings is None else more.selfings)
    raise source.error(f"line {again.line}", f"{problem}. Keep one, or give them different names.")


def _each_once(source: Source, found: Iterator[tuple[str, Record]], findings: Findings) -> dict[str, Record]:
    records: dict[str, Record] = {}
    completed = []
    for name, record in found:
        first = records.setdefault(name, record)
        if len(first.parents) != len(record.parents):
            completed.append(f"'{name}' (lines {first.line} and {record.line})")
        records[name] = _merged(source, name, first, record)
    if completed:
        findings.warn(f"listed twice, once with fewer parents, and read with the known ones: {listing(completed)}")
    return records


def _warn_of_doubtful_parents(records: dict[str, Record], unlisted: dict[str, int], findings: Findings) -> None:
    """`unlisted` are the parents without a line of their own, with the line that first names each."""
    spellings = defaultdict(list)
    for name in (*records, *unlisted):
        spellings[loose_key(name)].append(name)
    alike = [
        f"'{name}' (line {line}) and '{spellings[loose_key(name)][0]}'"
        for name, line in unlisted.items()
        if spellings[loose_key(name)][0] != name
    ]
    if alike:
        findings.warn(
            f"parents' names nearly match others, and were kept apart: {listing(alike, 10)}. Spell them alike"
        )
    if codes := [f"'{name}' (line {line})" for name, line in unlisted.items() if bare(name) in _SUSPECT]:
        remedy = "If that stands for an unknown parent, add it to kinship.missing"
        findings.warn(f"{listing(codes)} was read as the name of one parent. {remedy}")


def read_records(source: Source, kinship: Kinship, roster: Roster, findings: Findings) -> dict[str, Record]:
    """By name, with a founder's record for each parent that has no line."""
    unknown = MissingCodes([*_UNKNOWN, *kinship.missing])
    layout = find_layout(source, _lines(source), kinship, roster, unknown)
    read = {column: name for column, name in layout.others.items() if describes_descent(name)}
    descents = DescentReader(source, {column: name for column, name in read.items() if name not in kinship.ignore})
    records = _each_once(source, _records(source, layout, descents, roster, unknown), findings)
    if not any(record.parents for record in records.values()):
        raise source.error("", f"gives no individual a parent ({layout.description}). Check kinship.columns.")

    unlisted: dict[str, int] = {}
    for record in records.values():
        for parent in record.parents:
            if parent not in records:
                unlisted.setdefault(parent, record.line)
    findings.tell(f"kinship from the pedigree in {source.name}: {layout.description}")
    if unread := [name for column, name in layout.others.items() if column not in descents.columns]:
        findings.tell(f"columns not read: {listing(unread, 12)}")
    descents.report(findings)
    _warn_of_doubtful_parents(records, unlisted, findings)
    return records | dict.fromkeys(unlisted, Record(0))
