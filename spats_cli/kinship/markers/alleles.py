"""Counts the alleles of calls, marker by marker."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from spats_cli.common.arrays import Floats, Ints, Mask
from spats_cli.kinship.markers.panel import Chunk, Coding

Call = tuple[str, ...]  # its alleles; none if it is missing
GAP = "-"
HETEROZYGOTE: Call = ("H",)  # of a marker's two commonest alleles, whichever they are


def _shares(calls: Sequence[Call]) -> Floats:
    """Calls × alleles: the share of each call that is each allele."""
    alleles = sorted({allele for call in calls if call != HETEROZYGOTE for allele in call})
    shares = np.zeros((len(calls), max(len(alleles), 2)))
    for code, call in enumerate(calls):
        shares[code, : len(alleles)] = [call.count(allele) / max(len(call), 1) for allele in alleles]
    return shares


def _is_unknown(calls: Sequence[Call], counts: Ints) -> Mask:
    """Markers × calls. Dashes alone are a deletion only at a marker that shows an insertion in another call."""
    is_empty = np.array([not call for call in calls])
    is_gap = np.array([set(call) == {GAP} for call in calls])
    shows_insertion = np.array([GAP in call or "+" in call for call in calls]) & ~is_gap
    has_insertion = counts[:, shows_insertion].sum(axis=1) > 0
    return is_empty | (is_gap & ~has_insertion[:, None])


def _call_counts(codes: Ints, n_calls: int) -> Ints:
    return np.array([np.bincount(marker, minlength=n_calls) for marker in codes])


def _counted_alleles(totals: Floats) -> tuple[Ints, Ints, Floats]:
    """The marker, the allele's rank there, and the weight of each row of dosages.

    Two alleles mirror each other, so one row does for both. More alleles each have a row of half the weight, which
    gives the same K for two, and one that does not depend on which allele is the reference.
    """
    n_alleles = (totals > 0).sum(axis=1)
    n_rows = np.where(n_alleles > 2, n_alleles, 1)
    markers = np.repeat(np.arange(len(totals)), n_rows)
    ranks = np.arange(len(markers)) - np.searchsorted(markers, markers)
    return markers, ranks, np.where(n_alleles[markers] > 2, 0.5, 1.0)


def _decode(calls: Sequence[Call], shares: Floats, ploidy: int, codes: Ints) -> Chunk:
    codes = np.ascontiguousarray(codes)
    counts = _call_counts(codes, len(calls))
    is_unknown = _is_unknown(calls, counts)
    totals = np.where(is_unknown, 0, counts) @ shares
    markers, ranks, weights = _counted_alleles(totals)
    alleles = np.argsort(-totals, axis=1, kind="stable")[markers, ranks]

    meanings = shares.T[alleles]  # rows × calls
    meanings[:, [call == HETEROZYGOTE for call in calls]] = np.where(ranks < 2, 0.5, 0.0)[:, None]
    meanings[is_unknown[markers]] = np.nan
    return Chunk(np.take_along_axis(ploidy * meanings, codes[markers], axis=1), weights)


def allele_coding(calls: Sequence[Call], ploidy: int, description: str) -> Coding:
    """`calls` are those of the distinct cells."""
    return Coding(description, ploidy, partial(_decode, calls, _shares(calls), ploidy))
