"""The fixed terms as a spec asks for them, before their aliased columns are dropped."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spats_cli.common import limits
from spats_cli.common.arrays import Floats
from spats_cli.common.errors import FitError
from spats_cli.common.plots import Labels, Plots
from spats_cli.model.aliasing import independent_columns, within_levels
from spats_cli.solver.terms import Basis
from spats_cli.spec.model import Model

FEWEST_DEGREES_OF_FREEDOM = 3  # that the fixed effects must leave


@dataclass(frozen=True)
class Candidate:
    """A factor, or one column of numbers. A treatment term comes with the `shares` of its levels in an overall mean."""

    name: str
    factor: Labels | None = None
    numbers: Floats | None = None
    spatial: bool = False
    shares: Floats | None = None

    @property
    def is_treatment(self) -> bool:
        return self.shares is not None

    @property
    def width(self) -> int:
        return len(self.factor.levels) if self.factor else 1

    def basis(self) -> Basis:
        if self.factor:
            # The first level comes last, so that it is the one dropped and the others are compared with it.
            return Basis.indicators((self.factor.codes - 1) % self.width, self.width)
        assert self.numbers is not None
        return Basis.column(self.numbers if self.spatial else (self.numbers - self.numbers.mean()) / self.unit)

    @property
    def unit(self) -> float:
        """A covariate is fitted in units of its standard deviation."""
        if self.numbers is None or self.spatial:
            return 1.0
        deviation = float(self.numbers.std())
        return deviation if deviation > 1e-12 * abs(self.numbers[0]) else np.inf


def one_level(n: int) -> Labels:
    """The factor that all n plots share."""
    return Labels(np.zeros(n, dtype=np.intp), ("",))


def blocks_and_covariates(plots: Plots, model: Model) -> list[Candidate]:
    """The terms under `fixed` and `covariates`. A column may be both a slope and a random factor."""
    factors = [Candidate(term, plots.factors[term]) for term in model.fixed]
    slopes = {name: f"{name} (slope)" if name in model.random else name for name in model.covariates}
    return factors + [Candidate(slope, numbers=plots.numbers[name]) for name, slope in slopes.items()]


def refuse_if_huge(candidates: Sequence[Candidate]) -> None:
    if (width := sum(term.width for term in candidates)) > limits.DENSE_COLUMNS:
        raise FitError(f"{width:,} fixed effects are past the limit of {limits.DENSE_COLUMNS:,}. Use fewer levels")


def rank_beside(candidates: Sequence[Candidate], absorbed: Labels) -> int:
    """The rank of the candidates' columns together with the indicators of one factor."""
    count = len(absorbed.levels)
    if not candidates:
        return count
    refuse_if_huge(candidates)
    gram, squares, _ = within_levels([term.basis() for term in candidates], absorbed.codes, np.ones(count, dtype=bool))
    return count + int(independent_columns(gram, squares)[0].sum())
