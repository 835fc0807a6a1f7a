"""The population's structure: the first two principal coordinates of K."""

import numpy as np

from spats_cli.across.relatives import Relatives
from spats_cli.common.arrays import Floats
from spats_cli.common.tables import Table

N_AXES = 2
# Subspace iteration on this many vectors for this many rounds costs far less than all the eigenvectors.
SUBSPACE, ROUNDS = 12, 12


def _leading_axes(covariance: Floats, used: Floats) -> tuple[Floats, Floats]:
    """Eigenvalues and eigenvectors of K centred over the used genotypes. Each vector's largest entry is positive."""

    def centred(columns: Floats) -> Floats:
        return used[:, None] * (columns - used @ columns / used.sum())

    basis: Floats = np.random.default_rng(0).normal(size=(len(used), min(SUBSPACE, len(used))))
    for _ in range(ROUNDS):
        basis = np.linalg.qr(centred(covariance @ centred(basis)))[0]
    basis = centred(basis)
    values, vectors = np.linalg.eigh(basis.T @ covariance @ basis)
    axes = basis @ vectors[:, : -N_AXES - 1 : -1]
    return values[: -N_AXES - 1 : -1], axes * np.sign(axes[np.abs(axes).argmax(axis=0), np.arange(N_AXES)])


def population(relatives: Relatives, tested: list[str]) -> Table:
    """The axes are those of the tested genotypes, and the untested are projected on them."""
    covariance, used = relatives.prior.covariance, relatives.has_kinship[: len(tested)]
    if used.sum() <= N_AXES:
        return {}
    values, axes = _leading_axes(covariance, used * 1.0)
    projection = axes / np.sqrt(np.maximum(values, 1e-300))
    coordinates = np.vstack([covariance @ projection, *(rows @ projection for _, rows in relatives.with_tested())])
    coordinates -= coordinates[: len(tested)][used].mean(axis=0)
    shown, names = relatives.has_kinship, np.array([*tested, *relatives.untested], dtype=object)
    return {
        "genotype": names[shown],
        "tested": (np.arange(len(names)) < len(tested))[shown],
        "pc_1": coordinates[shown, 0],
        "pc_2": coordinates[shown, 1],
    }
