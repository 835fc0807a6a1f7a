"""VanRaden's first relationship matrix, K = WW' / (ploidy · Σpq), where W is the dosages less their means.

VanRaden (2008), Journal of Dairy Science 91, 4414. The frequencies p come from all genotypes in the file, and a
missing call stands at the mean.
"""

from dataclasses import dataclass

import numpy as np

from spats_cli.common.arrays import Floats, Ints, Mask
from spats_cli.common.text import listing
from spats_cli.kinship.columns import Columns, zero_columns
from spats_cli.kinship.findings import Findings
from spats_cli.kinship.markers.panel import Panel
from spats_cli.kinship.markers.repeats import Repeats
from spats_cli.kinship.markers.twins import TwinSearch
from spats_cli.kinship.names import Arrangement, Roster
from spats_cli.kinship.source import Source
from spats_cli.spec.kinship import Kinship

FEW_MARKERS = 50  # below this, K is mostly sampling error
MOSTLY_MISSING = 0.5
_TIE = 1e-9  # keeps a frequency that equals a filter's bound, whichever allele was counted
_PRODUCTS_AT_ONCE = 8_000_000


@dataclass
class Sums:
    """Over the markers so far."""

    products: Floats  # WW', for the tested columns
    squares: Floats  # its diagonal
    n_missing: Ints  # for each genotype
    variance: float = 0.0  # ploidy · Σpq
    n_rows: int = 0
    n_filtered: int = 0
    n_constant: int = 0

    @classmethod
    def empty(cls, arrangement: Arrangement) -> "Sums":
        count = len(arrangement.names)
        return cls(zero_columns(arrangement), np.zeros(count), np.zeros(count, dtype=np.int64))

    def add_products(self, w: Floats) -> None:
        """`w` is markers × genotypes."""
        n_genotypes, n_tested = self.products.shape
        tested = w[:, :n_tested]
        self.products[:n_tested] += tested.T @ tested
        step = max(_PRODUCTS_AT_ONCE // n_tested, 1)
        for start in range(n_tested, n_genotypes, step):
            self.products[start : start + step] += w[:, start : start + step].T @ tested
        self.squares += np.einsum("ij,ij->j", w, w)


def _passes_filters(p: Floats, missing_share: Floats, kinship: Kinship) -> Mask:
    is_common = np.minimum(p, 1 - p) >= (kinship.min_maf or -np.inf) - _TIE
    return is_common & (missing_share <= (1 if kinship.max_missing is None else kinship.max_missing) + _TIE)


def _add(sums: Sums, twins: TwinSearch, dosages: Floats, weights: Floats, ploidy: int, kinship: Kinship) -> None:
    is_missing = np.isnan(dosages)
    n_called = dosages.shape[1] - is_missing.sum(axis=1)
    means = np.sum(dosages, axis=1, where=~is_missing) / np.maximum(n_called, 1)
    p = means / ploidy
    is_segregating = (p > _TIE) & (p < 1 - _TIE)
    is_used = is_segregating & _passes_filters(p, 1 - n_called / dosages.shape[1], kinship)
    sums.n_constant += int((~is_segregating).sum())
    sums.n_filtered += int((is_segregating & ~is_used).sum())
    sums.n_rows += int(is_used.sum())
    sums.variance += float(ploidy * (weights * p * (1 - p))[is_used].sum())

    w, is_missing = dosages[is_used], is_missing[is_used]
    w -= means[is_used, None]
    twins.keep(w)
    w[is_missing] = 0.0
    w *= np.sqrt(weights[is_used, None])
    sums.add_products(w)
    sums.n_missing += is_missing.sum(axis=0)


def _report(sums: Sums, panel: Panel, names: tuple[str, ...], findings: Findings) -> None:
    left_out = f"{sums.n_constant:,} do not vary, {sums.n_filtered:,} are filtered out"
    missing = sums.n_missing / sums.n_rows
    findings.tell(f"markers: {panel.n_markers:,} ({left_out}); {missing.mean():.1%} of the calls used are missing")
    if sums.n_rows < FEW_MARKERS:
        findings.warn(f"K rests on only {sums.n_rows} markers, and so is imprecise")
    if sparse := [f"'{names[index]}' ({missing[index]:.0%})" for index in np.flatnonzero(missing > MOSTLY_MISSING)]:
        findings.warn(f"most calls are missing for {listing(sparse)}, whose predictions are drawn to the mean")


def _scaled(sums: Sums, names: tuple[str, ...]) -> Columns:
    """A sample that failed altogether gets the mean diagonal, like one without markers. Zero would claim certainty."""
    has_failed = sums.n_missing == sums.n_rows
    diagonal = np.where(has_failed, sums.squares[~has_failed].mean(), sums.squares) / sums.variance
    sums.products /= sums.variance
    tested = np.arange(sums.products.shape[1])
    sums.products[tested, tested] = diagonal[tested]
    return Columns(names, sums.products, diagonal)


def genomic_columns(source: Source, panel: Panel, kinship: Kinship, roster: Roster, findings: Findings) -> Columns:
    findings.tell(f"kinship from the markers in {source.name}: {panel.reading}; ploidy {panel.ploidy}")
    repeats = Repeats(source, panel, kinship.ignore)
    arrangement = roster.arrange(list(repeats.first), findings)
    samples = np.array(list(repeats.first.values()))[arrangement.order]

    sums = Sums.empty(arrangement)
    twins = TwinSearch(arrangement.names, arrangement.n_tested, panel.n_markers)
    for chunk in panel.chunks():
        repeats.merge(chunk.dosages)
        _add(sums, twins, chunk.dosages.take(samples, axis=1), chunk.weights, panel.ploidy, kinship)
    if not sums.squares.max() > _TIE:
        remedy = "Relax kinship.min_maf or max_missing." if sums.n_filtered else "Check the calls."
        raise source.error("", f"no marker is left that tells the genotypes apart. {remedy}")

    _report(sums, panel, arrangement.names, findings)
    repeats.report(findings)
    twins.report(findings)
    return _scaled(sums, arrangement.names)
