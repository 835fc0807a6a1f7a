"""Makes sure that a matrix can be a covariance matrix, as far as its rounding allows."""

import numpy as np
from scipy.linalg.lapack import dpotrf

from spats_cli.common.arrays import Floats
from spats_cli.common.text import listing
from spats_cli.kinship.columns import Columns, zero_columns
from spats_cli.kinship.findings import Findings
from spats_cli.kinship.matrix.entries import Matrix
from spats_cli.kinship.matrix.square import read_square
from spats_cli.kinship.matrix.triples import has_triples, read_triples
from spats_cli.kinship.names import Roster
from spats_cli.kinship.source import Source
from spats_cli.spec.kinship import Kinship

# These are shares of the mean diagonal.
ASYMMETRY = 0.002  # two halves that were rounded to three decimals on their own differ by less
SLIGHTLY_NEGATIVE = 0.01  # for an eigenvalue
CLEARLY_NEGATIVE = 0.1  # estimators that drop missing calls pair by pair stay above this
# Twins have a difference whose variance is under this share of the usual one.
TWIN_DISTANCE = 0.02
_DECIMALS = range(2, 5)  # with fewer, entries such as 0.5 are exact; with more, rounding does not matter
_REMEDY = "Check that no entry was edited, and that the matrix was not pieced together from several."


def _pair(matrix: Matrix, row: int, column: int) -> str:
    return f"'{matrix.names[row]}' with {'itself' if row == column else repr(matrix.names[column])}"


def _require_diagonal(source: Source, matrix: Matrix) -> None:
    diagonal = matrix.values.diagonal()
    if (diagonal > 0).all():
        return
    row = int(np.argmin(diagonal > 0))
    given = "is missing" if np.isnan(diagonal[row]) else f"is {diagonal[row]:g}, and should be positive"
    remedy = "Correct it." if (diagonal > 0).any() else "Give relationships with their diagonal, and not distances."
    raise source.error(matrix.locate(row, row), f"the relationship of {_pair(matrix, row, row)} {given}. {remedy}")


def _make_symmetric(source: Source, matrix: Matrix, tolerance: float) -> None:
    """In place. An entry that only one triangle has is copied to the other."""
    values = matrix.values
    for row in range(len(values)):
        below, above = values[row, :row], values[:row, row]
        if (is_missing := np.isnan(below) & np.isnan(above)).any():
            column = int(is_missing.argmax())
            raise source.error(matrix.locate(row, column), f"{_pair(matrix, row, column)} has no value. Fill it in.")
        if (differs := np.abs(below - above) > tolerance).any():
            column = int(differs.argmax())
            mirror = f"{above[column]:g} at {matrix.locate(column, row)}"
            problem = (
                f"the matrix is not symmetric: {_pair(matrix, row, column)} is {below[column]:g} here, and {mirror}"
            )
            raise source.error(matrix.locate(row, column), f"{problem}. Correct one, or check the order of the names.")
        below[:] = above[:] = (np.fmin(below, above) + np.fmax(below, above)) / 2


def _rounding_noise(values: Floats) -> float:
    """How far rounding may move an eigenvalue: a little over 2σ√n for n × n independent errors of SD σ."""
    sample = values[:: len(values) // 20 + 1]
    step = next((10.0**-count for count in _DECIMALS if np.allclose(sample, sample.round(count), 0, 1e-9)), 0.0)
    return 2.5 * step / np.sqrt(12) * np.sqrt(len(values))


def _first_indefinite(values: Floats, shift: float) -> int | None:
    """The row with which the matrix so far gets an eigenvalue below −shift. There the Cholesky factorisation stops."""
    shifted = np.array(values, order="F")
    shifted[np.diag_indices_from(shifted)] += shift
    order = dpotrf(shifted, lower=True, overwrite_a=True, clean=False)[1]
    return int(order) - 1 if order else None


def _require_semidefinite(source: Source, matrix: Matrix, scale: float, findings: Findings) -> None:
    values, noise = matrix.values, _rounding_noise(matrix.values)
    if _first_indefinite(values, noise + SLIGHTLY_NEGATIVE * scale) is None:
        return
    row = _first_indefinite(values, noise + CLEARLY_NEGATIVE * scale)
    if row is None:
        findings.warn("the matrix has slightly negative eigenvalues, which are raised above zero for the fit")
        return
    correlations = np.abs(values[row, :row]) / np.sqrt(values[row, row] * values.diagonal()[:row])
    column = int(correlations.argmax())
    cause = f"the relationships of '{matrix.names[row]}' contradict those before it"
    if correlations[column] > 1:
        cause = f"{_pair(matrix, row, column)} is {values[row, column]:g}, more than their own entries allow"
    where = matrix.locate(row, column if correlations[column] > 1 else row)
    raise source.error(where, f"the matrix is not positive semi-definite: {cause}. {_REMEDY}")


def _warn_of_twins(matrix: Matrix, findings: Findings) -> None:
    """Against the usual distance, since in a matrix of similarities every entry is near the diagonal."""
    values, diagonal = matrix.values, matrix.values.diagonal()
    usual = 2 * (diagonal.mean() - values.mean())
    pairs = [
        f"'{matrix.names[column]}' and '{matrix.names[row]}'"
        for row in range(len(values))
        for column in np.flatnonzero(diagonal[row] + diagonal[:row] - 2 * values[row, :row] < TWIN_DISTANCE * usual)[:1]
    ]
    if pairs:
        findings.warn(f"nearly identical relationships: {listing(pairs, 10)}. Check that no sample was taken twice")


def matrix_columns(source: Source, kinship: Kinship, roster: Roster, findings: Findings) -> Columns:
    matrix = read_triples(source, findings) if has_triples(source) else read_square(source)
    findings.tell(f"kinship from the matrix in {source.name}: {matrix.description}")
    arrangement = roster.arrange(matrix.names, findings)
    _require_diagonal(source, matrix)
    scale = float(matrix.values.diagonal().mean())
    _make_symmetric(source, matrix, ASYMMETRY * scale)
    _require_semidefinite(source, matrix, scale, findings)
    _warn_of_twins(matrix, findings)
    findings.tell(f"matrix: {len(matrix.names):,} genotypes, with a mean diagonal of {scale:.3g}")

    values, tested = zero_columns(arrangement), arrangement.order[: arrangement.n_tested]
    for row, genotype in zip(values, arrangement.order, strict=True):
        row[:] = matrix.values[genotype, tested]
    return Columns(arrangement.names, values, matrix.values.diagonal()[arrangement.order])
