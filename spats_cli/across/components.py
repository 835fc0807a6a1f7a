"""Each trial's variance components in the joint fit, with standard errors from its average information."""

from collections.abc import Iterator

import numpy as np

from spats_cli.across.series_fit import SeriesFit
from spats_cli.common.arrays import Floats, Mask
from spats_cli.common.tables import Row, Table, from_rows
from spats_cli.inference.components import reported_scale
from spats_cli.solver.boundary import CORRELATION_ROUNDING
from spats_cli.solver.coordinates import MOST_CORRELATED, RECIPROCAL_SHARE
from spats_cli.solver.joint.limits import floors
from spats_cli.solver.joint.slopes import JointSlopes
from spats_cli.solver.joint.ties import Kind

NEAR_FLOOR = 100  # an effective dimension within this factor of its floor is zero
UNIDENTIFIED = 1e-7  # an eigenvalue of the information on a unit diagonal, such as a rotation's


def _at_boundary(fit: SeriesFit, slopes: JointSlopes) -> Mask:
    """For each free parameter."""
    ties, values = fit.structure.ties, fit.point.parameters.flat()
    effective = slopes.effective @ ties.jacobian(values)
    is_extreme = np.abs(ties.gathered(values)) > MOST_CORRELATED - CORRELATION_ROUNDING
    is_extreme &= ties.kinds == Kind.CORRELATION
    return (ties.is_variance & (effective < NEAR_FLOOR * floors(ties))) | is_extreme


def _covariance_root(fit: SeriesFit, slopes: JointSlopes, at_boundary: Mask) -> Floats:
    """R for which R·R' = 2·AI⁻¹ is the covariance of all trials' parameters, in the solver's coordinates."""
    jacobian = fit.structure.ties.jacobian(fit.point.parameters.flat())[:, np.flatnonzero(~at_boundary)]
    information = jacobian.T @ slopes.information @ jacobian
    size = np.sqrt(np.maximum(information.diagonal(), 1e-12))
    values, vectors = np.linalg.eigh(information / np.outer(size, size))
    known = values > UNIDENTIFIED
    return jacobian @ (vectors[:, known] * np.sqrt(2 / values[known]) / size[:, None])


def _row(term: str, estimate: float, root: Floats, vanishes: bool, at_boundary: bool) -> Row:
    error = float(np.linalg.norm(root))
    return {
        "term": term,
        "estimate": 0.0 if vanishes else estimate,
        "std_error": np.nan if at_boundary or not error else error,
        "at_boundary": at_boundary,
    }


def _genetic_rows(fit: SeriesFit, number: int, root: Floats, at_boundary: Mask) -> Iterator[Row]:
    """The variance that the factors give the trial, and the one for what K misses. Each is a sum of λ²."""
    loadings, rank = fit.loadings[number], fit.structure.rank
    parts = {"genotype[kinship]" if fit.panel.relatives else "genotype": slice(rank)}
    if fit.structure.has_remainder:
        parts["genotype[other]"] = slice(rank, None)
    for term, part in parts.items():
        is_zero = bool(at_boundary[part].all())
        yield _row(term, float((loadings[part] ** 2).sum()), 2 * loadings[part] @ root[part], is_zero, is_zero)


def _own_rows(fit: SeriesFit, number: int, root: Floats, at_boundary: Mask) -> Iterator[Row]:
    trial = fit.panel.trials[number]
    estimates, jacobian = reported_scale(trial.fit, fit.point.parameters.own[number])
    layout, roots = trial.fit.layout, jacobian @ root
    names = list(layout.names)
    names[trial.specific] = "genotype[other]" if fit.structure.specific_is_remainder else "genotype:trial"
    last = [layout.residual] if trial.has_nugget else []
    for place in (*range(layout.residual), *range(layout.residual + 1, len(names)), *last):
        # A variance that shares its columns, as in SAP, has no effective dimension at infinity either.
        is_small = place <= layout.residual and not _is_fading(fit, number, place)
        yield _row(names[place], estimates[place], roots[place], at_boundary[place] and is_small, at_boundary[place])


def _is_fading(fit: SeriesFit, number: int, place: int) -> bool:
    slopes = fit.point.evidence[number].solution.slopes
    return slopes.share is not None and bool((slopes.share[slopes.exact == place] < RECIPROCAL_SHARE).any())


def variance_components(fit: SeriesFit, slopes: JointSlopes) -> Table:
    """A variance that is held at zero is flagged as at its boundary."""
    free_at_boundary, rows = _at_boundary(fit, slopes), []
    root, free = _covariance_root(fit, slopes, free_at_boundary), fit.structure.ties.free
    for number, (trial, span) in enumerate(zip(fit.panel.trials, fit.point.parameters.spans, strict=True)):
        at_boundary, split = np.append(free_at_boundary, True)[free[span]], len(trial.fit.layout.names)
        at_boundary[trial.fit.layout.residual] &= not trial.fit.scale_is_known
        genetic = _genetic_rows(fit, number, root[span][split:], at_boundary[split:])
        own = _own_rows(fit, number, root[span][:split], at_boundary[:split])
        rows += [{"trial": trial.name} | row for row in (*genetic, *own)]
    return from_rows(rows)
