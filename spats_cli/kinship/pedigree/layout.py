"""Finds the columns of a pedigree: by their headings, or by their order where it has none."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from spats_cli.common.text import listing, suggestion
from spats_cli.kinship.cells import MissingCodes
from spats_cli.kinship.names import Roster
from spats_cli.kinship.source import Source
from spats_cli.loader.names import bare, matching
from spats_cli.loader.sheet import Line
from spats_cli.spec.kinship import Kinship

HEADER_WITHIN = 20  # lines, since titles may come first
# The words by which each parent's heading starts, as in Breedbase's 'female parent accession'.
_MOTHER = ("female", "mother", "maternal", "dam", "seedparent", "parent1", "par1", "madre", "mutter", "mère", "mãe")
_FATHER = ("male", "father", "paternal", "sire", "pollen", "parent2", "par2", "padre", "vater", "père", "pai")
_SHORT = ({"p1", "mat", "mum", "mom", "mid", "mere", "mae", "parenta"}, {"p2", "pat", "dad", "pid", "pere", "parentb"})
_NAME_COLUMNS = 3
_PLINK_WIDTH = 6
_PLINK_COLUMNS = (1, 3, 2)  # after the family: individual, father and mother
_REMEDY = "Name the columns of the individual, its mother and its father in kinship.columns."


@dataclass(frozen=True)
class Layout:
    individual: int
    mother: int
    father: int
    body: Sequence[Line]
    width: int
    others: dict[int, str] = field(default_factory=dict)  # the headings of the remaining columns
    description: str = "no header; the columns are individual, mother and father"


def _parent_columns(header: Sequence[str]) -> list[tuple[int, int]]:
    """Mother and father. A file may have a pair for their numbers and another for their names."""
    words = [bare(name) for name in header]
    mothers, fathers = (
        [column for column, word in enumerate(words) if word.startswith(starts) or word in short]
        for starts, short in zip((_MOTHER, _FATHER), _SHORT, strict=True)
    )
    return list(zip(mothers, fathers, strict=False))


def _values(body: Sequence[Line], column: int) -> set[str]:
    return {cells[column] for _, cells in body if column < len(cells)}


def _by_contents(header: Sequence[str], body: Sequence[Line], roster: Roster) -> tuple[int, int, int]:
    """The individuals are the column that names most of the trials' genotypes, and of the parents."""

    def merit(columns: tuple[int, int, int]) -> tuple[bool, float, int]:
        individuals, mothers, fathers = (_values(body, column) for column in columns)
        parents = mothers | fathers
        is_varied = len(individuals) > len(body) / 2
        return is_varied, roster.evidence(individuals), len(individuals & parents)

    pairs = _parent_columns(header)
    others = [column for column in range(len(header)) if all(column not in pair for pair in pairs)]
    return max(((column, *pair) for pair in pairs for column in others), key=merit)


def _layout(header: Sequence[str], columns: Sequence[int], body: Sequence[Line]) -> Layout:
    individual, mother, father = columns
    others = {column: name for column, name in enumerate(header) if name and column not in columns}
    description = f"individuals in '{header[individual]}', parents in '{header[mother]}' and '{header[father]}'"
    return Layout(individual, mother, father, body, len(header), others, description)


def _with_corner(header: list[str], body: Sequence[Line]) -> list[str]:
    """R's write.table has no heading over its row names."""
    return ["", *header] if body and all(len(cells) == len(header) + 1 for _, cells in body) else header


def _stated(source: Source, lines: Sequence[Line], names: Sequence[str]) -> Layout:
    head = lines[:HEADER_WITHIN]
    index = max(range(len(head)), key=lambda index: sum(bool(matching(name, head[index][1])) for name in names))
    header = _with_corner(lines[index][1], lines[index + 1 :])
    for name in names:
        if not matching(name, header):
            problem = f"has no column '{name}' (kinship.columns). {suggestion(name, header)}"
            raise source.error(f"line {lines[index][0]}", problem)
    return _layout(header, [matching(name, header)[0] for name in names], lines[index + 1 :])


def _is_a_record(lines: Sequence[Line], roster: Roster, unknown: MissingCodes) -> bool:
    """Whether the first line is one. A heading is neither an unknown parent nor a name that occurs again."""
    cells = lines[0][1]
    later = {cell for _, others in lines[1:] for cell in others[:_NAME_COLUMNS]} - {""}
    is_founder = all(cell in unknown for cell in cells[1:_NAME_COLUMNS])
    return is_founder or any(cell in later or cell in roster.names for cell in cells[:_NAME_COLUMNS])


def _is_header(cells: list[str], lines: Sequence[Line]) -> bool:
    """P1 and P2 may be the names of parents as well as headings, but then other lines have them too."""
    pairs = _parent_columns(cells)
    words = {cells[column] for pair in pairs for column in pair}
    return bool(pairs) and all(others == cells or words.isdisjoint(others) for _, others in lines)


def find_layout(
    source: Source, lines: Sequence[Line], kinship: Kinship, roster: Roster, unknown: MissingCodes
) -> Layout:
    if kinship.columns:
        return _stated(source, lines, kinship.columns)
    if source.path.suffix == ".fam":
        return Layout(*_PLINK_COLUMNS, lines, _PLINK_WIDTH, description="PLINK fam")
    for index, (_, cells) in enumerate(lines[:HEADER_WITHIN]):
        body = [line for line in lines[index + 1 :] if line[1] != cells]
        header = _with_corner(cells, body)
        if _is_header(cells, lines) and len(header) > 2 * len(_parent_columns(header)):
            return _layout(header, _by_contents(header, body, roster), body)

    if max(len(cells) for _, cells in lines) != _NAME_COLUMNS:
        problem = f"no two of these columns are known as a mother's and a father's: {listing(lines[0][1], 10)}"
        raise source.error(f"line {lines[0][0]}", f"{problem}. {_REMEDY}")
    if _is_a_record(lines, roster, unknown) or len(lines[0][1]) < _NAME_COLUMNS:
        return Layout(0, 1, 2, lines, _NAME_COLUMNS)
    return _layout(lines[0][1], range(_NAME_COLUMNS), lines[1:])
