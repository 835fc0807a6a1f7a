"""Henderson's mixed-model equations C·b = M'Wy, with C = M'WM + P in units of the residual variance."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from spats_cli.common.arrays import Floats, Ints, level_sums
from spats_cli.solver.blocks import BlockMatrix
from spats_cli.solver.cholesky import BlockCholesky
from spats_cli.solver.derivatives import Slopes, expected_information, overlap
from spats_cli.solver.design_matrix import Design
from spats_cli.solver.layout import Layout

SHARED_LEVELS = 40  # a class this large is cheaper to add as one matrix than row by row
SHARED_CLASSES = 6


@dataclass(frozen=True)
class _Class:
    """Levels of the diagonal block that have one variance, with their rows N of C.

    If they also have equal weight they share N'N, and an iteration does no work for each of them.
    """

    levels: Ints
    variance: int
    part: Design | BlockMatrix  # N, or N'N

    def subtract(self, weights: Floats, matrix: BlockMatrix) -> None:
        """matrix −= N'·diag(weights)·N."""
        if isinstance(self.part, Design):
            self.part.subtract_gram(weights[self.levels], matrix)
        else:
            matrix.add(self.part, -weights[self.levels[0]])

    def trace_with(self, weights: Floats, inverse: BlockMatrix) -> float:
        if isinstance(self.part, Design):
            return self.part.trace_with(weights[self.levels], inverse)
        return weights[self.levels[0]] * self.part.trace_with(inverse)


class Equations:
    """The cross-products, made once. `at` factors them for a set of parameters.

    `scale` is the residual variance where it is known; otherwise it is profiled out.
    """

    def __init__(self, layout: Layout, response: Floats, weights: Floats, scale: float | None = None) -> None:
        self.layout, self.response, self.weights, self.scale = layout, response, weights, scale
        self.residual = layout.residual
        self.dof = layout.n - int(layout.fixed.sum())
        self.log_weights = float(np.log(weights).sum())
        self.right = layout.sums(weights * response)
        self.level_weights = layout.level_sums(weights)
        self.total = self._cross_products()

        plots = np.flatnonzero(layout.codes >= 0)
        plots = plots[np.argsort(layout.codes[plots], kind="stable")]
        pointers = np.searchsorted(layout.codes[plots], np.arange(layout.n_diagonal + 1))
        mixing = sparse.csr_array((weights[plots], plots, pointers), shape=(layout.n_diagonal, layout.n))
        self.levels = layout.design.combined(mixing)  # N, the diagonal block's rows of C
        self.base = self.total
        if (fixed := np.flatnonzero(layout.fixed[: layout.n_diagonal])).size:
            self.base = self.total.copy()
            self.levels.take(fixed).for_gram().subtract_gram(1 / self.level_weights[fixed], self.base)
        self.classes = self._classes()
        self.random = np.flatnonzero(layout.random)
        outside_border = layout.penalties[:, : layout.border_start].any(axis=1)
        self.exact = np.flatnonzero(~outside_border)
        self.shares_columns = any(len(term.penalties) > 1 for term in layout.terms.values() if term.smooth)

    def _cross_products(self) -> BlockMatrix:
        layout = self.layout
        total = layout.design.gram(self.weights)
        if layout.prior and layout.banded_term:
            place = layout.places[layout.banded_term] - layout.n_diagonal
            self.pattern = rows, cols = layout.prior.pattern()
            self.pattern_places = layout.shape.locate(place[rows], place[cols])
            if layout.n_constraints:
                total.cross[place, -layout.n_constraints :] = layout.prior.constraints()
            # The last block is padded with columns that belong to no term.
            padding = np.zeros(layout.size)
            padding[layout.n_diagonal : layout.border_start] = 1.0
            padding[np.concatenate(list(layout.places.values()))] = 0.0
            total.add_diagonal(padding[layout.n_diagonal :])
        return total

    def _classes(self) -> list[_Class]:
        classes: list[_Class] = []
        penalties = self.layout.penalties[:, : self.layout.n_diagonal]
        for variance in np.flatnonzero(penalties.any(axis=1)).tolist():
            levels = np.flatnonzero(penalties[variance])
            _, kinds, counts = np.unique(self.level_weights[levels], return_inverse=True, return_counts=True)
            common = [kind for kind in np.argsort(-counts)[:SHARED_CLASSES] if counts[kind] >= SHARED_LEVELS]
            for kind in common:
                alike = levels[kinds == kind]
                classes.append(_Class(alike, variance, self.levels.take(alike).for_gram().gram(np.ones(len(alike)))))
            if (rest := levels[~np.isin(kinds, common)]).size:
                classes.append(_Class(rest, variance, self.levels.take(rest).for_gram()))
        return classes

    def at(self, parameters: Floats) -> "Solution":
        ratios = parameters.copy()
        ratios[: self.residual + 1] /= parameters[self.residual]
        return Solution(self, ratios)


class Solution:
    """The factored equations and their solution at one set of parameters, whose variances are ratios."""

    def __init__(self, equations: Equations, parameters: Floats) -> None:
        self.equations, self.layout, self.parameters = equations, equations.layout, parameters
        layout, split = self.layout, self.layout.n_diagonal
        self.parts = layout.penalties / parameters[: len(layout.penalties), None]
        self.precision = self.parts.sum(axis=0)
        self.level_inverse = 1 / (equations.level_weights + self.precision[:split])
        log_det = -np.log(self.level_inverse).sum() - np.log(self.precision[equations.random]).sum()
        if layout.prior and layout.banded_term:
            ratio, self.z = parameters[layout.residual - 1], parameters[layout.residual + 1 :]
            self.band_entries = layout.prior.entries(self.z) / ratio
            self.band_log_det = layout.prior.log_det(self.z)
            self.band_rank = len(layout.places[layout.banded_term]) - layout.n_constraints
            log_det -= self.band_log_det[0] - self.band_rank * np.log(ratio)

        schur = self.with_priors(equations.base)
        for group in equations.classes:
            group.subtract(self.level_inverse, schur)
        self.cholesky = BlockCholesky(schur, layout.n_constraints)
        self.coefficients = self.solve(equations.right)

        # The penalised sum of squares is stationary in the coefficients, so this form keeps its digits.
        self.residuals = equations.response - layout.times(self.coefficients)
        self.residual_ss = float(equations.weights @ self.residuals**2)
        rss = self.residual_ss + self.precision @ self.coefficients**2
        if layout.prior:
            rss += self._band_products[0] @ self._band_coefficients
        self.rss, self.dof = max(float(rss), 1e-300), equations.dof  # y'Qy at a residual variance of 1
        self.log_det = float(log_det + self.cholesky.log_det - equations.log_weights)  # log|V| + log|X'V⁻¹X|
        self.scale = equations.scale or self.rss / self.dof
        self.deviance = self.deviance_at(self.scale)

    def deviance_at(self, scale: float) -> float:
        return self.dof * math.log(2 * math.pi * scale) + self.log_det + self.rss / scale

    def with_priors(self, cross_products: BlockMatrix) -> BlockMatrix:
        """A copy of the cross-products with P added."""
        matrix = cross_products.copy()
        if self.layout.prior:
            matrix.data[self.equations.pattern_places] += self.band_entries[0]
        matrix.add_diagonal(self.precision[self.layout.n_diagonal :])
        return matrix

    def solve(self, right: Floats) -> Floats:
        """C⁻¹·right, for a vector or for columns."""
        split, levels = self.layout.n_diagonal, self.equations.levels
        if not split:
            return self.cholesky.solve(right)
        inverse = self.level_inverse if right.ndim == 1 else self.level_inverse[:, None]
        rest = self.cholesky.solve(right[split:] - levels.sums(inverse * right[:split]))
        return np.concatenate([inverse * (right[:split] - levels.times(rest)), rest])

    @cached_property
    def inverse(self) -> BlockMatrix:
        """C⁻¹ on the band and the border."""
        return self.cholesky.selected_inverse()

    @property
    def band_diagonal(self) -> Floats:
        """The diagonal of the banded prior's precision."""
        rows, cols = self.equations.pattern
        return level_sums(rows, self.band_entries[0] * (rows == cols))

    @property
    def _band_coefficients(self) -> Floats:
        return self.coefficients[self.layout.places[str(self.layout.banded_term)]]

    @cached_property
    def _band_products(self) -> Floats:
        """P·u for the banded prior, then ∂P/∂z·u."""
        (rows, cols), coefficients = self.equations.pattern, self._band_coefficients
        return np.array([np.bincount(rows, entries * coefficients[cols]) for entries in self.band_entries])

    @cached_property
    def slopes(self) -> Slopes:
        equations, layout, u = self.equations, self.layout, self.coefficients
        split, residual, count = layout.n_diagonal, layout.residual, len(layout.penalties)
        shares = self.parts / np.where(layout.random, self.precision, 1.0)
        unshrunk = np.concatenate([equations.level_weights * self.level_inverse, self.inverse.diagonal()])
        unshrunk[split:] = 1 - self.precision[split:] * unshrunk[split:]
        effective = np.zeros(len(self.parameters))
        effective[:count] = shares @ unshrunk
        for group in equations.classes:
            effective[group.variance] -= group.trace_with(self.precision[:split] * self.level_inverse**2, self.inverse)

        # Row k of `pulls` is −∂ₖP·u, and row k of `loads` is P⁻¹ times that.
        pulls, loads = np.zeros((2, len(effective), layout.size))
        pulls[:count], loads[:count] = self.parts * u, shares * u
        if layout.prior and layout.banded_term:
            place, correlations = layout.places[layout.banded_term], slice(residual + 1, None)
            traces = self.band_entries @ self.inverse.data[equations.pattern_places]
            effective[count], effective[correlations] = self.band_rank - traces[0], traces[1:] - self.band_log_det[1:]
            pulls[count, place], pulls[correlations, place] = self._band_products[0], -self._band_products[1:]
            loads[count, place], loads[correlations, place] = u[place], -layout.prior.loadings(self.z, u[place])
        effective[residual] = self.dof - effective[:residual].sum()
        observed, information = pulls @ u, pulls @ loads.T
        observed[residual] = information[residual, residual] = self.residual_ss
        pulls[residual] = -pulls[:residual].sum(axis=0)  # since M'We = P·u
        information -= pulls @ self.solve(pulls.T)

        exact, border = equations.exact, slice(layout.border_start, None)
        shares, unshrunk = shares[exact, border], unshrunk[border]
        expected = expected_information(self.parts[exact, border], shares, unshrunk, self.inverse.border)
        bend, share = None, None
        if equations.shares_columns:
            bend, share = overlap(shares, unshrunk, self.precision[border] * u[border] ** 2 / self.scale)
        return Slopes(effective, observed / self.scale, information / self.scale, exact, expected, bend, share)
