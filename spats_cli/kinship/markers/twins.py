"""Samples whose markers are nearly identical, which are often one plant under two names."""

from collections.abc import Iterator, Sequence

import numpy as np

from spats_cli.common.arrays import Floats
from spats_cli.common.text import listing
from spats_cli.kinship.findings import Findings

KEPT_MARKERS = 2_000  # enough to tell a genotyping error rate from a relationship
KEPT_CALLS = 20_000_000
SCREENING_MARKERS = 256
LEAST_TELLING = 15  # a pair needs so many calls in common that a usual one would differ at this many
# Twins differ at no more than this share of their calls, which is above usual error rates,
MOST_DIFFERENT = 0.02
# and at no more than this part of the share at which most pairs differ, which is small where alleles are rare.
PART_OF_USUAL = 0.15
# With more genotypes than this, two untested ones are not compared, since the pairs grow as the square.
MOST_FOR_ALL_PAIRS = 20_000
_PAIRS_AT_ONCE = 4_000_000


def _differences(first: Floats, second: Floats, least_compared: float = 1) -> Floats:
    """For pairs of rows, the share of the markers called in both at which they differ by half an allele or more."""
    gaps = np.abs(first - second)
    n_compared = np.isfinite(gaps).sum(axis=1)
    shares = (gaps >= 0.5).sum(axis=1) / np.maximum(n_compared, 1)
    return np.where(n_compared >= least_compared, shares, 1.0)


def _directions(deviations: Floats) -> Floats:
    """Unit rows over a few markers, whose products are the samples' correlations."""
    few = np.nan_to_num(deviations[:, :: deviations.shape[1] // SCREENING_MARKERS + 1])
    return few / np.maximum(np.linalg.norm(few, axis=1, keepdims=True), 1e-9)


def _nearest(directions: Floats, n_partners: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Some samples at a time, each with the most similar other one among the first `n_partners`."""
    step = max(_PAIRS_AT_ONCE // max(n_partners, KEPT_MARKERS), 1)
    for start in range(0, len(directions), step):
        samples = np.arange(start, min(start + step, len(directions)))
        similarity = directions[samples] @ directions[:n_partners].T
        partners = samples[samples < n_partners]
        similarity[partners - start, partners] = -np.inf
        yield samples, similarity.argmax(axis=1)


class TwinSearch:
    """Keeps an even spread of the markers as they pass, and then compares each sample with its nearest."""

    def __init__(self, names: Sequence[str], n_tested: int, n_markers: int) -> None:
        self.names = names
        self.n_partners = len(names) if len(names) <= MOST_FOR_ALL_PAIRS else n_tested
        self.stride = n_markers // max(min(KEPT_MARKERS, KEPT_CALLS // len(names)), 1) + 1
        self.kept: list[Floats] = []

    def keep(self, deviations: Floats) -> None:
        """Markers × genotypes: dosages less their mean, and NaN where missing."""
        self.kept.append(deviations[:: self.stride].T.astype(np.float32))

    def _pairs(self) -> dict[tuple[int, int], float]:
        deviations = np.ascontiguousarray(np.hstack(self.kept))
        some = np.random.default_rng(0).integers(len(deviations), size=(2, 200))
        usual = max(float(np.median(_differences(*deviations[some]))), MOST_DIFFERENT)
        most = min(MOST_DIFFERENT, PART_OF_USUAL * usual)
        pairs = {}
        for samples, partners in _nearest(_directions(deviations), self.n_partners):
            shares = _differences(deviations[samples], deviations[partners], LEAST_TELLING / usual)
            for index in np.flatnonzero(shares <= most):
                first, second = sorted((int(samples[index]), int(partners[index])))
                pairs[first, second] = float(shares[index])
        return pairs

    def report(self, findings: Findings) -> None:
        pairs = [
            f"'{self.names[first]}' and '{self.names[second]}' ({1 - share:.1%})"
            for (first, second), share in sorted(self._pairs().items())
        ]
        if pairs:
            findings.warn(f"nearly identical markers: {listing(pairs, 10)}. Check that no sample was taken twice")
