"""One of the joined models, and all that its data say about effects added to the levels of its absorbed factor.

With P the member's own REML projection and Z that factor's incidence, this is W = Z'PZ and w = Z'Py.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from spats_cli.common.arrays import Floats, Ints
from spats_cli.solver.equations import Equations, Solution

LEAST_RESIDUAL = 1e-8  # of the response's variance; W loses as many digits as this has zeros


def least_residual_variance(equations: Equations) -> float:
    return LEAST_RESIDUAL * float(np.mean(equations.weights * equations.response**2))


@dataclass(frozen=True)
class Member:
    equations: Equations
    levels: Ints  # each level's place among those of all members, in increasing order
    incidence: sparse.csr_array  # Z
    level_weights: Floats  # the diagonal of Z'·diag(weights)·Z
    level_products: Floats  # M'·diag(weights)·Z, for the columns M of the band and the border

    @classmethod
    def of(cls, equations: Equations, levels: Ints) -> "Member":
        layout, weights = equations.layout, equations.weights
        assert layout.absorbed
        codes = layout.absorbed.basis.index[:, 0]
        incidence = sparse.csr_array((np.ones(layout.n), (np.arange(layout.n), codes)), shape=(layout.n, len(levels)))
        rows = layout.design.combined(sparse.csr_array(incidence.T * weights))
        dense = [rows.border.dense()] if rows.band is None else [rows.band.toarray(), rows.border.dense()]
        return cls(equations, levels, incidence, incidence.T @ weights, np.hstack(dense).T)

    @property
    def places(self) -> Ints:
        """Of the absorbed factor's effects, among the member's coefficients."""
        layout = self.equations.layout
        assert layout.absorbed
        return layout.places[layout.absorbed.name]

    @property
    def specific(self) -> int:
        """The place of ψ, the absorbed factor's own variance, among the member's parameters."""
        return int(self.equations.layout.penalties[:, self.places[0]].argmax())


@dataclass(frozen=True)
class Evidence:
    """A member at given variances."""

    member: Member
    solution: Solution
    scale: float  # σ², the residual variance
    information: Floats  # W
    totals: Floats  # w
    responses: Floats  # U: how far the band's and border's coefficients fall when a level's offset rises by one
    kept: Floats  # the share of such an offset that the level's own effect leaves

    @property
    def deviance(self) -> float:
        return self.solution.deviance_at(self.scale)

    @property
    def specific_variance(self) -> float:
        return float(self.scale * self.solution.parameters[self.member.specific])

    def fitted(self, columns: Floats) -> tuple[Floats, Floats]:
        """The coefficients and the residuals of the member's own model, with each column as the response."""
        layout, weights = self.solution.layout, self.member.equations.weights[:, None]
        in_diagonal = self.member.places < layout.n_diagonal
        weighted = weights * columns
        right = np.vstack([(self.member.incidence.T @ weighted)[in_diagonal], layout.design.sums(weighted)])
        coefficients = self.solution.solve(right)
        return coefficients, columns - self.times(coefficients)

    def times(self, coefficients: Floats) -> Floats:
        """[X, Z]·coefficients, for columns."""
        layout, places = self.solution.layout, self.member.places
        effects = coefficients[places] * (places < layout.n_diagonal)[:, None]
        return self.member.incidence @ effects + layout.design.times(coefficients[layout.n_diagonal :])

    def projected(self, columns: Floats) -> Floats:
        """P·columns, which is the weighted residual over σ²."""
        return self.member.equations.weights[:, None] * self.fitted(columns)[1] / self.scale


def evidence_at(member: Member, parameters: Floats) -> Evidence:
    """σ²W = diag(a∘s) − R'·Σ·R, where R = `level_products`·diag(s) and Σ inverts the Schur complement.

    A level of the diagonal block with weight a and precision τ has s = τ/(a + τ). One in the border has s = 1.
    """
    equations, layout = member.equations, member.equations.layout
    solution, scale = equations.at(parameters), float(parameters[equations.residual])
    kept = np.ones(len(member.levels))
    kept[member.places < layout.n_diagonal] = solution.penalty.diagonal[: layout.n_diagonal] * solution.level_inverse
    products = member.level_products * kept
    responses = solution.cholesky.solve(products)
    information = products.T @ responses
    information *= -1 / scale
    information.flat[:: len(kept) + 1] += member.level_weights * kept / scale
    totals = member.incidence.T @ (equations.weights * solution.residuals) / scale
    return Evidence(member, solution, scale, information, totals, responses, kept)
