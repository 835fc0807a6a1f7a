"""Calls that are numbers. Any reading that is not the only one possible comes with a warning."""

import numpy as np

from spats_cli.common.arrays import Floats, Ints
from spats_cli.kinship.findings import Findings
from spats_cli.kinship.markers.grid import FIRST_FRACTION, Grid, fractions_of
from spats_cli.kinship.markers.panel import Chunk, Coding

Span = tuple[float, float]  # the calls for none and for all of an allele

NOT_A_CALL = "Correct it, or add it to kinship.missing."
USUAL_MISSING = (9, -9, 99, -99, 999, -999, 9999, -9999)
# Imputation by regression oversteps the range of the calls, but by less than half an allele.
OVERSTEP = 0.5
ROUNDING = 0.01
# Random mating makes at most half of the genotypes heterozygous at a marker. Even among hybrids, few pass this share.
MOST_HETEROZYGOUS, FEW_MARKERS = 0.75, 0.1
LIKELY_MISSING = 0.2  # a share of calls


def _count(grid: Grid, is_meant: np.ndarray) -> int:
    return int(grid.counts[is_meant].sum())


def _without(grid: Grid, values: Floats, code: float, findings: Findings) -> Floats:
    is_code = values == code
    problem = f"{code:g} is no dosage here, and was read as a missing call ({_count(grid, is_code):,} in all)"
    findings.warn(f"{problem}. Add it to kinship.missing to confirm that", grid.place(int(is_code.argmax())))
    return np.where(is_code, np.nan, values)


def _without_missing_codes(grid: Grid, values: Floats, ploidy: int, findings: Findings) -> Floats:
    for code in USUAL_MISSING:
        if (code > ploidy or code < -ploidy / 2) and code in values:
            values = _without(grid, values, code, findings)
    # vcftools writes -1 among 0/1/2. If it outnumbers the high calls, those may be the slips instead.
    n_high = _count(grid, values > ploidy / 2 + OVERSTEP)
    if 0 < _count(grid, values == -1) <= n_high and not (values < -1).any():
        values = _without(grid, values, -1, findings)
    return values


def _has_too_many_zeros(grid: Grid, values: Floats) -> bool:
    """Whether 0 is too common to be the heterozygote of -1/0/1, judged on a sample of the markers."""
    calls = np.append(values, np.nan)[np.minimum(grid.codes[:: len(grid.codes) // 200 + 1], len(values), dtype=np.intp)]
    shares = (calls == 0).sum(axis=1) / np.maximum(np.isfinite(calls).sum(axis=1), 1)
    return bool((shares > MOST_HETEROZYGOUS).mean() > FEW_MARKERS)


def _centred_span(grid: Grid, values: Floats, ploidy: int, findings: Findings) -> Span:
    is_rare = _count(grid, values == -1) < LIKELY_MISSING * grid.counts.sum()
    if ploidy == 2 and is_rare and np.nanmax(values) <= 1 and _has_too_many_zeros(grid, values):
        problem = "read as -1/0/1, but then there are too many heterozygotes"
        findings.warn(f"{problem}. If -1 is a missing call, add it to kinship.missing; if not, set coding to -1/0/1")
    half = ploidy / 2 if np.nanmax(np.abs(values)) > 1 + OVERSTEP else 1
    return -half, half


def _span(grid: Grid, values: Floats, ploidy: int, findings: Findings) -> Span:
    called = set(values[~np.isnan(values)].tolist())
    if _count(grid, values <= -OVERSTEP) > _count(grid, values > ploidy / 2 + OVERSTEP):
        return _centred_span(grid, values, ploidy, findings)
    if ploidy > 1 and called in ({0, 1}, {1, 2}):
        low, high = sorted(called)
        problem = f"the only calls are {low:g} and {high:g}, which were read as the two homozygotes"
        findings.warn(f"{problem}. Set kinship.coding to {low:g}/{high:g} to confirm that, or to 0/1/2")
        return low, high
    if ploidy == 2 and called == {1, 2, 3}:
        findings.warn("1, 2 and 3 were read as 0, 1 and 2 copies. Set kinship.coding to 1/2/3 to confirm that")
        return 1, 3
    if max(called) <= 1 + ROUNDING:
        return 0, 1
    if ploidy > 2 and max(called) <= 2:
        findings.warn(f"no dosage is above 2, though kinship.ploidy is {ploidy}. Check it")
    return 0, ploidy


def _require_within(grid: Grid, values: Floats, span: Span, findings: Findings) -> None:
    low, high = span
    excess = np.maximum(low - values, values - high)
    is_beyond = excess > OVERSTEP
    if is_beyond.any():
        remedy = "Correct it, or set kinship.ploidy (for higher dosages), kinship.missing or kinship.coding."
        raise grid.error(int(is_beyond.argmax()), f"is outside the range of the calls, {low:g} to {high:g}. {remedy}")
    if (excess > ROUNDING).any():
        code = int(np.nanargmax(excess))
        problem = f"{values[code]:g} is a little outside {low:g} to {high:g}, as imputed calls may be, and was kept"
        findings.warn(problem, grid.place(code))


def scaled_coding(grid: Grid, values: Floats, span: Span, ploidy: int, findings: Findings) -> Coding:
    """`values` are those of the distinct cells, with NaN for a missing one."""
    _require_within(grid, values, span, findings)
    low, high = span

    def decode(codes: Ints) -> Chunk:
        calls = values.take(codes, mode="clip")
        if codes.itemsize > 2:
            calls = np.where(codes < FIRST_FRACTION, calls, fractions_of(codes))
        calls -= low
        calls *= ploidy / (high - low)
        return Chunk.of_two_alleles(calls)

    return Coding(f"dosages from {low:g} to {high:g}", ploidy, decode)


def numeric_coding(grid: Grid, values: Floats, stated_ploidy: int | None, findings: Findings) -> Coding:
    ploidy = stated_ploidy or 2
    values = _without_missing_codes(grid, values, ploidy, findings)
    if np.isnan(values).all():
        raise grid.source.error("", "every call is missing. Export it again, or correct kinship.missing.")
    return scaled_coding(grid, values, _span(grid, values, ploidy, findings), ploidy, findings)
