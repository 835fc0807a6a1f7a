"""The joint model, and its solution at one set of parameters."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spats_cli.common.arrays import Floats
from spats_cli.solver.joint.member import Evidence, Member, evidence_at
from spats_cli.solver.joint.scores import Contribution, Prior, Scores, solve_scores


@dataclass(frozen=True)
class Parameters:
    own: list[Floats]  # for each member, ordered as its layout's names; variances are in the response's units
    loadings: Floats  # members × factors

    def flat(self) -> Floats:
        """Each member's own parameters, followed by its loadings."""
        return np.concatenate([part for pair in zip(self.own, self.loadings, strict=True) for part in pair])

    @property
    def spans(self) -> list[slice]:
        """Where each member stands in `flat`."""
        sizes = np.array([len(own) + self.loadings.shape[1] for own in self.own])
        return [slice(end - size, end) for end, size in zip(sizes.cumsum().tolist(), sizes.tolist(), strict=True)]

    def from_flat(self, values: Floats) -> "Parameters":
        parts, factors = [values[span] for span in self.spans], self.loadings.shape[1]
        return Parameters([part[:-factors] for part in parts], np.array([part[-factors:] for part in parts]))


@dataclass(frozen=True)
class JointModel:
    members: Sequence[Member]
    priors: Sequence[Prior | None]  # one for each factor
    n_levels: int

    def at(self, parameters: Parameters) -> "JointPoint":
        evidence = [evidence_at(member, own) for member, own in zip(self.members, parameters.own, strict=True)]
        scores = solve_scores(self.priors, contributions(evidence, parameters.loadings), self.n_levels)
        return JointPoint(self, parameters, evidence, scores)


@dataclass(frozen=True)
class JointPoint:
    model: JointModel
    parameters: Parameters
    evidence: list[Evidence]
    scores: Scores

    @property
    def deviance(self) -> float:
        """Σ_j deviance_j + log|C| + Σ_r log|K_r| − b'C⁻¹b."""
        return sum(each.deviance for each in self.evidence) + self.scores.deviance


def contributions(evidence: Sequence[Evidence], loadings: Floats) -> list[Contribution]:
    return [
        Contribution(each.member.levels, own, each.information, each.totals)
        for each, own in zip(evidence, loadings, strict=True)
    ]
