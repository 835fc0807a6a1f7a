"""The numerator relationship matrix A, which is the ploidy times the coancestry.

A breeding value is the mean of the parents' plus an independent Mendelian deviation: a = Pa + m. So A = TDT', with
T = (I − P)⁻¹ and D the deviations' variances. P has two entries a row, and a column of A costs two sparse solves.
"""

from collections.abc import Iterator
from itertools import compress

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from spats_cli.common.arrays import Floats, Ints
from spats_cli.kinship.columns import Columns, zero_columns
from spats_cli.kinship.findings import Findings
from spats_cli.kinship.names import Roster
from spats_cli.kinship.pedigree.lineage import UNKNOWN, Lineage, lineage_of
from spats_cli.kinship.pedigree.records import Record, read_records
from spats_cli.kinship.source import Source
from spats_cli.spec.kinship import Kinship

_ENTRIES_AT_ONCE = 2_000_000


def _gene_flow(parents: Ints) -> SuperLU:
    """I − P, ready to solve with. It is triangular already, so nothing fills in."""
    count = len(parents)
    offspring, side = np.nonzero(parents != UNKNOWN)
    p = sparse.csc_array((np.full(len(offspring), 0.5), (offspring, parents[offspring, side])), shape=(count, count))
    return splu(sparse.eye_array(count, format="csc") - p, permc_spec="NATURAL", diag_pivot_thresh=0, relax=1)


def _columns_of_a(flow: SuperLU, mendelian: Floats, individuals: Ints) -> Iterator[tuple[slice, Floats]]:
    """Some at a time. They need the Mendelian variances of these individuals and their ancestors only."""
    step = max(_ENTRIES_AT_ONCE // len(mendelian), 1)
    for start in range(0, len(individuals), step):
        some = individuals[start : start + step]
        units = np.zeros((len(mendelian), len(some)), order="F")
        units[some, np.arange(len(some))] = 1.0
        yield slice(start, start + len(some)), flow.solve(mendelian[:, None] * flow.solve(units, trans="T"))


def _between_parents(flow: SuperLU, mendelian: Floats, parents: Ints) -> Floats:
    """A of each mother with its father, and zero if one is unknown."""
    related = np.zeros(len(parents))
    crosses = np.flatnonzero((parents != UNKNOWN).all(axis=1))
    fathers, which = np.unique(parents[crosses, 1], return_inverse=True)
    for some, columns in _columns_of_a(flow, mendelian, fathers):
        is_here = (which >= some.start) & (which < some.stop)
        related[crosses[is_here]] = columns[parents[crosses[is_here], 0], which[is_here] - some.start]
    return related


def _own_relationship(of_parents: Floats, between: Floats, selfings: Floats, ploidy: int) -> Floats:
    """A's diagonal, 1 + (ploidy − 1)·F, from the two parents' own and the relationship between them."""
    # Two alleles of one gamete are alike by descent as often as two of its parent's, without double reduction.
    within_gamete = (ploidy / 2 - 1) / (ploidy - 1)
    offspring = 1 + within_gamete * (of_parents - 1).mean(axis=1) + between / 2
    # Each selfing keeps this share of the heterozygosity: a half in diploids, and five sixths in tetraploids.
    kept = within_gamete + 0.5
    return ploidy - (ploidy - offspring) * kept**selfings


def _variances(lineage: Lineage, ploidy: int) -> tuple[Floats, Floats]:
    """The diagonals of A and of D, a generation at a time."""
    count = len(lineage.names)
    # Only parents pass on genes, and they are few. `rank` numbers them among themselves, and keeps UNKNOWN.
    breeders = np.setdiff1d(lineage.parents, UNKNOWN)
    rank = np.full(count + 1, UNKNOWN)
    rank[breeders] = np.arange(len(breeders))
    flow = _gene_flow(rank[lineage.parents[breeders]])

    diagonal, mendelian = np.zeros(count), np.zeros(count)
    for generation in lineage.generations:
        parents = lineage.parents[generation]
        is_known = parents != UNKNOWN
        of_parents = np.where(is_known, diagonal[parents], 1.0)
        between = _between_parents(flow, mendelian[breeders], rank[parents])
        diagonal[generation] = _own_relationship(of_parents, between, lineage.selfings[generation], ploidy)
        inherited = (of_parents * is_known).sum(axis=1) / 4 + between / 2
        mendelian[generation] = diagonal[generation] - inherited
    return diagonal, mendelian


def _tell(records: dict[str, Record], lineage: Lineage, inbreeding: Floats, findings: Findings) -> None:
    founders = sum(not record.parents for record in records.values())
    unlisted = sum(not record.line for record in records.values())
    counts = f"{len(records):,} individuals in {len(lineage.generations)} generations"
    findings.tell(f"pedigree: {counts}; {founders:,} founders, of which {unlisted:,} have no line of their own")
    findings.tell(f"inbreeding: {inbreeding.mean():.2f} on average; {np.isclose(inbreeding, 1).sum():,} fully inbred")


def pedigree_columns(source: Source, kinship: Kinship, roster: Roster, findings: Findings) -> Columns:
    records, ploidy = read_records(source, kinship, roster, findings), kinship.ploidy or 2
    lineage = lineage_of(source, records, kinship.inbred)
    arrangement = roster.arrange(lineage.names, findings)
    diagonal, mendelian = _variances(lineage, ploidy)
    _tell(records, lineage, (diagonal - 1) / (ploidy - 1), findings)

    values, tested = zero_columns(arrangement), arrangement.order[: arrangement.n_tested]
    for some, columns in _columns_of_a(_gene_flow(lineage.parents), mendelian, tested):
        values[:, some] = columns[arrangement.order]
    parents = tuple(compress(arrangement.names, np.isin(arrangement.order, lineage.parents)))
    return Columns(arrangement.names, values, diagonal[arrangement.order], parents)
