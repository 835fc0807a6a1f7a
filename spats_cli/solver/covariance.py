"""Parts of C⁻¹ that identities on the factor give, without the dense inverse of the diagonal block."""

import numpy as np

from spats_cli.common.arrays import Floats, level_sums
from spats_cli.solver.cholesky import BlockCholesky
from spats_cli.solver.equations import Solution


def diagonal_and_leverages(solution: Solution) -> tuple[Floats, Floats]:
    """diag(C⁻¹), and the diagonal of the hat matrix.

    With d a level's inverse pivot and n its row of C, the level's variance is d + d²·n'Σn, and an observation with
    the row m has w·(that − 2d·m'Σn + m'Σm). As n = Σ w·m over the level, n'Σn comes from the m'Σn.
    """
    layout, equations, inverse = solution.layout, solution.equations, solution.inverse
    partners = equations.levels if layout.n_diagonal else layout.design
    own, shared = layout.design.forms(inverse, partners, layout.codes)
    d = solution.level_inverse
    levels = d + d**2 * layout.level_sums(equations.weights * shared)
    on_plots = np.append(levels, 0.0)[layout.codes] - 2 * np.append(d, 0.0)[layout.codes] * shared + own
    return np.concatenate([levels, inverse.diagonal()]), equations.weights * on_plots


class LevelInformation:
    """A, the inverse covariance of the absorbed factor's fixed effects: G'WG − N·C₀⁻¹·N'.

    C₀ is C without that factor. Its levels in the border are cut loose there, so that the layout still serves.
    """

    def __init__(self, solution: Solution) -> None:
        self.equations, self.layout = solution.equations, solution.layout
        layout = self.layout
        assert layout.absorbed
        self.place, self.codes = layout.places[layout.absorbed.name], layout.absorbed.basis.index[:, 0]
        self.far = self.place[self.place >= layout.n_diagonal] - layout.n_diagonal
        matrix, far = solution.with_priors(self.equations.total), self.far - layout.shape.band
        self.far_columns = np.vstack([matrix.cross[:, far], matrix.border[:, far]])
        self.far_columns[self.far] = 0.0
        matrix.cross[:, far] = matrix.border[:, far] = matrix.border[far] = 0.0
        matrix.border[far, far] = 1.0
        self.cholesky = BlockCholesky(matrix, layout.n_constraints)

    def times(self, effects: Floats) -> Floats:
        design, weights, on_plots = self.layout.design, self.equations.weights, effects[self.codes]
        sums = design.sums(weights * on_plots)
        sums[self.far] = 0.0
        return level_sums(self.codes, weights * (on_plots - design.times(self.cholesky.solve(sums))))

    def diagonal(self) -> Floats:
        split, levels = self.layout.n_diagonal, self.equations.levels
        explained = np.zeros(self.layout.size)
        if split:
            design = self.layout.design
            _, shared = design.forms(self.cholesky.selected_inverse(), levels, self.layout.codes)
            explained[:split] = self.layout.level_sums(self.equations.weights * shared)
        if self.far.size:
            explained[self.far + split] = (self.far_columns * self.cholesky.solve(self.far_columns)).sum(axis=0)
        return np.bincount(self.codes, self.equations.weights) - explained[self.place]
