"""The genetic covariance between trials: which loadings and specific variances each structure frees.

    u_j = Σ_r λ_jr·f_r + δ_j,    f_r ~ N(0, K),    δ_j ~ N(0, ψ_j·I)

With kinship a last factor has covariance I and one loading for all trials. It holds what K misses.
"""

from dataclasses import dataclass

import numpy as np

from spats_cli.across import size
from spats_cli.across.panel import Panel
from spats_cli.solver.joint.point import JointModel
from spats_cli.solver.joint.ties import Kind, Tie, Ties

FEWEST_TRIALS = {"compound": 1, "diagonal": 3, "fa1": 5, "fa2": 5, "fa3": 6}  # with fewer, free loadings overfit
FEWEST_SHARED = 10  # genotypes that a trial shares with others, for each loading that they have to estimate


@dataclass(frozen=True)
class Structure:
    name: str
    panel: Panel

    @property
    def rank(self) -> int:
        """The number of factors, but for the one that kinship adds."""
        return size.FACTORS[self.name]

    @property
    def has_free_loadings(self) -> bool:
        return self.name.startswith("fa")

    @property
    def has_remainder(self) -> bool:
        """Whether there is a factor for what K misses."""
        return self.panel.relatives is not None and len(self.panel.trials) > 1

    @property
    def specific_is_remainder(self) -> bool:
        """In a lone trial, δ is the same as that factor, and costs less."""
        return self.panel.relatives is not None and len(self.panel.trials) == 1

    def estimates_specific(self, number: int) -> bool:
        """ψ is held at zero where it cannot be told from the error, or from the scores."""
        panel = self.panel
        if not panel.n_shared.any() and not self.specific_is_remainder:
            return False
        trials = panel.trials if self.name == "compound" else [panel.trials[number]]
        return any(trial.separates_genotypes for trial in trials)

    @property
    def estimates_any_specific(self) -> bool:
        return any(map(self.estimates_specific, range(len(self.panel.trials))))

    @property
    def estimates_remainder(self) -> bool:
        """It can be told from the error only where a genotype has more than one plot."""
        panel = self.panel
        return bool(panel.n_shared.any()) or any(trial.separates_genotypes for trial in panel.trials)

    @property
    def model(self) -> JointModel:
        relatives = self.panel.relatives
        priors = [relatives.prior if relatives else None] * self.rank + [None] * self.has_remainder
        return JointModel(self.panel.members, priors, len(self.panel.names))

    @property
    def ties(self) -> Ties:
        numbers = range(len(self.panel.trials))
        return Ties.of([tie for number in numbers for tie in (*self._own_ties(number), *self._loading_ties(number))])

    @property
    def n_parameters(self) -> int:
        """Rotating k factors changes nothing, which takes k(k − 1)/2 from the count."""
        return len(self.ties.kinds) - self.rank * (self.rank - 1) // 2

    def _own_ties(self, number: int) -> list[Tie]:
        trial = self.panel.trials[number]
        layout, residual = trial.fit.layout, trial.fit.layout.residual
        kinds = [Kind.VARIANCE] * residual + [Kind.RESIDUAL] + [Kind.CORRELATION] * (len(layout.names) - residual - 1)
        ties: list[Tie] = [(kind, (number, place)) for place, kind in enumerate(kinds)]
        if trial.fit.scale_is_known or not trial.has_nugget:
            ties[residual] = None
        if not self.estimates_specific(number):
            ties[trial.specific] = None
        elif self.name == "compound":
            ties[trial.specific] = (Kind.VARIANCE, "specific")
        return ties

    def _loading_ties(self, number: int) -> list[Tie]:
        ties: list[Tie] = [(Kind.ROOT, "common")]
        if self.has_free_loadings:
            ties = [(Kind.LOADING, (number, factor)) for factor in range(self.rank)]
        if self.has_remainder:
            ties.append((Kind.ROOT, "remainder") if self.estimates_remainder else None)
        return ties

    def is_carried(self) -> bool:
        """Whether the data can estimate it, and it is within the size limit."""
        panel = self.panel
        if not size.fits(self.name, len(panel.names), len(panel.trials), panel.relatives is not None):
            return False
        if self.name == "compound":
            return True
        if self.name == "diagonal" and not self.estimates_any_specific:
            return False
        return int(np.sum(panel.n_shared >= FEWEST_SHARED * self.rank)) >= FEWEST_TRIALS[self.name]
