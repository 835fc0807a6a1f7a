"""The axes: two columns that give each plot its own place on a grid."""

from itertools import combinations, product

import numpy as np

from spats_cli.survey.choice import Candidate, choose
from spats_cli.survey.column import Column
from spats_cli.survey.design import CONTEXT, Design
from spats_cli.survey.groups import NEARLY_ALL, Groups, is_balanced
from spats_cli.survey.words import CLEAR, FAINT, LIKELY, is_letter, says_other

MOST_CANDIDATES = 6  # pairs are tried among the likeliest columns only, which keeps a wide file quick
MOST_SEPARATORS = 3  # such as site, year and plant
FEWEST_UNNAMED_PLACES = 20  # two small factors make a grid too
_AXIS_WORDS = ("row", "col", "north", "east")
_NAME_POINTS = {CLEAR: 2.5, LIKELY: 1.0, FAINT: 0.75, 0: 0.0}


def find_axes(design: Design) -> None:
    given = design.all("row", "col")
    columns = [column for column in design.factors() if _could_be_axis(column, design)]
    columns = sorted(columns, key=lambda column: (-column.says(*_AXIS_WORDS), -column.groups.evenness))
    columns = columns[:MOST_CANDIDATES]
    wanted = [axis for axis in ("row", "col") if design.is_open(axis)]
    pairs: list[tuple[Column, ...]]
    if len(wanted) == 2:
        pairs = [_oriented(design, *pair) for pair in combinations(columns, 2)]
    else:
        pairs = list(product(*(columns if axis in wanted else design.all(axis) for axis in ("row", "col"))))
    candidates = [_weigh(pair, design, given) for pair in pairs]
    if winner := choose(candidates, "field's axes", "--row COLUMN --col COLUMN"):
        for axis, column in zip(("row", "col"), winner.columns, strict=True):
            if axis in wanted:
                design.assign(axis, column, winner.reason if axis == wanted[0] else f"{column.count} positions")
        design.has_grid = _uniqueness(winner.columns, design)[0] > 0.7
        return
    for axis in wanted:
        if lone := next((column for column in columns if column.says(axis) == CLEAR), None):
            design.assign(axis, lone, "by its name; no column makes a grid with it")


def is_map_coordinate(column: Column, design: Design) -> bool:
    """A lone y is a measurement. Beside an x, or latitude beside longitude, it is a coordinate."""
    if column.says("north", "east") < LIKELY:
        return False
    across = "east" if column.says("north") else "north"
    partners = [other for other in design.columns.values() if other.says(across) == LIKELY]
    return any(is_letter(other.name) == is_letter(column.name) for other in partners)


def _could_be_axis(column: Column, design: Design) -> bool:
    if column.says("row", "col") >= LIKELY or is_map_coordinate(column, design):
        return not column.is_date and (column.is_numeric or column.serials is not None)
    if says_other(column.name, "row", "col", "plot") or not column.is_counter:
        return False
    if any(column.groups.is_same(genotype.groups) for genotype in design.all("genotype")):
        return False
    # Counts and scores heap up in the middle of their range. Rows and columns do not.
    sizes = column.cells.counts()
    return bool(column.says("row", "col")) or bool(np.median(sizes) >= 0.4 * sizes.max() and sizes.max() > 1)


def _oriented(design: Design, first: Column, second: Column) -> tuple[Column, Column]:
    """Row, then col: by their names, or else as they stand in the file."""
    order = list(design.columns)
    leaning = {each: each.says("col", "east") - each.says("row", "north") for each in (first, second)}
    row, col = sorted(leaning, key=lambda each: (leaning[each], order.index(each.name)))
    return row, col


def _uniqueness(pair: tuple[Column, ...], design: Design) -> tuple[float, list[Column]]:
    """The share of lines with a place of their own, once the columns that repeat the grid are allowed for."""
    known = pair[0].filled & pair[1].filled
    places = design.groups(*CONTEXT).by(pair[0].groups, pair[1].groups).on(known)
    others = [column for column in design.factors() if column not in pair and _could_repeat_a_grid(column)]
    separators: list[Column] = []
    while places.count < NEARLY_ALL * known.sum() and others and len(separators) < MOST_SEPARATORS:
        split = {column: places.by(column.groups.on(known)) for column in others}
        column = max(others, key=lambda each: (split[each].count, -each.count))
        if split[column].count < 1.05 * places.count:
            break
        places = split[column]
        separators.append(column)
    return places.count / max(known.sum(), 1), separators


def _could_repeat_a_grid(column: Column) -> bool:
    if column.says("trial", "place", "year", "replicate", "block", "time", "sample") >= LIKELY:
        return column.groups.mean_size >= 4
    is_label = not column.is_numeric or column.is_date or column.groups.in_runs or column.groups.evenness > 0.9
    return is_label and column.groups.mean_size >= FEWEST_UNNAMED_PLACES and column.says(*_AXIS_WORDS) < LIKELY


def _weigh(pair: tuple[Column, ...], design: Design, given: list[Column]) -> Candidate:
    row, col = pair
    candidate = Candidate(pair, f"{row.count} positions")
    names = [CLEAR if column in given else column.says(*_AXIS_WORDS) for column in pair]
    candidate.add(sum(_NAME_POINTS[name] for name in names))
    # A map's coordinates go together, and yield to the field's own numbering.
    on_map = [is_map_coordinate(column, design) and column not in given for column in pair]
    candidate.add(-2, on_map[0] != on_map[1])
    candidate.add(-0.3, all(on_map))
    known = row.filled & col.filled
    places = row.groups.by(col.groups).on(known)
    is_one_axis_twice = places.count < 1.5 * max(row.count, col.count) and row.is_counter and col.is_counter
    if is_one_axis_twice or not known.any():
        candidate.add(-3)
        return candidate
    uniqueness, separators = _uniqueness(pair, design)
    candidate.add(2.5 * uniqueness if uniqueness > 0.7 else -1)
    if uniqueness > 0.7:
        candidate.reason += f"; with {col.name} it gives each plot its own place"
    fill = places.count / (row.count * col.count)
    candidate.add(1.5 * fill)
    candidate.add(-0.3 * sum(column.is_whole for column in separators))
    candidate.add(-0.5, not (row.is_whole and col.is_whole))
    candidate.add(0.3, row.says("row") and col.says("col"))
    if min(names) < LIKELY:
        candidate.add(-3, fill < 0.4 or uniqueness < 0.9)
        candidate.add(-3, _is_no_field(pair, places, separators, design))
    if not max(names):
        candidate.add(-3, places.count < FEWEST_UNNAMED_PLACES or any(column.says("plot") for column in pair))
    return candidate


def _is_no_field(pair: tuple[Column, ...], places: Groups, separators: list[Column], design: Design) -> bool:
    """Replicates, blocks, treatments and the plots' numbers within them make grids too."""
    genotype = design.one("genotype")
    unnamed = [column for column in pair if not column.says(*_AXIS_WORDS)]
    if not genotype:
        return any(column.says("trial", "place", "year") < LIKELY for column in separators) and bool(unnamed)
    complete = [column for column in unnamed if is_balanced(genotype.groups, column.groups)]
    spare = [other for other in design.factors() if other not in pair]
    lone = [column for column in complete if not any(column.groups.is_same(other.groups) for other in spare)]
    is_latin_square = len(complete) == 2 and places.count == genotype.count**2
    restarts = any(column.is_whole and _holds_each_once(column, genotype) for column in separators)
    return (bool(lone) and not is_latin_square and len(unnamed) == 2) or (restarts and len(unnamed) == 2)


def _holds_each_once(column: Column, genotype: Column) -> bool:
    return column.groups.by(genotype.groups).mean_size < 1.2
