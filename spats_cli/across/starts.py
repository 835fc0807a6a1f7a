"""Starting values for a structure: from the single trials, from the structure below it, and scattered about."""

from collections.abc import Iterator

import numpy as np

from spats_cli.across.factor_start import RoughFactors, genetic_variances, rough_factors
from spats_cli.across.structures import Structure
from spats_cli.common.arrays import Floats
from spats_cli.solver.joint.point import Parameters

KINSHIP_SHARES = (0.7, 0.2, 0.97)  # of the common genetic variance, at successive starts
NEW_FACTOR = 0.3  # the size of a new factor's loadings, over the genetic SD; zero is a saddle point
LEAST_SHARE = 0.05  # of the genetic variance, for a part that starts away from zero


def _parameters(structure: Structure, own: list[Floats], loadings: Floats, specific: Floats) -> Parameters:
    """With ψ tied or held as the structure has it. What a held ψ would have taken goes to the residual."""
    panel, own = structure.panel, [values.copy() for values in own]
    if structure.name == "compound":
        specific = np.full(len(own), np.median(specific))
    for number, (trial, values) in enumerate(zip(panel.trials, own, strict=True)):
        is_free = structure.estimates_specific(number)
        values[trial.specific] = specific[number] if is_free else panel.no_variance(number)
    return Parameters(own, loadings)


def _split_by_kinship(structure: Structure, rough: RoughFactors, share: float) -> RoughFactors:
    """K takes this share of the common variance, and the remainder the rest."""
    relatives = structure.panel.relatives
    if not relatives:
        return rough
    loadings = rough.loadings * np.sqrt(share / relatives.diagonal.mean())
    remainder = (1 - share) * float(np.median((rough.loadings**2).sum(axis=1)))
    if structure.specific_is_remainder:
        return RoughFactors(loadings, np.array([remainder]))
    column = np.full((len(loadings), 1), np.sqrt(remainder) * structure.estimates_remainder)
    return RoughFactors(np.hstack([loadings, column]), rough.specific)


def _rough_starts(structure: Structure) -> list[RoughFactors]:
    values, precisions = structure.panel.own_estimates
    variances = genetic_variances(values, precisions)
    if not structure.panel.n_shared.any():
        even = np.full((len(variances), structure.rank), np.sqrt(np.median(variances) / structure.rank))
        return [RoughFactors(even, variances / 2)]
    found = rough_factors(values, precisions, structure.rank)
    if structure.has_free_loadings:
        return found
    loadings = found[0].loadings[:, 0]
    common = max(float(np.median(loadings)) ** 2, LEAST_SHARE * float(np.median(variances)))
    specific = found[0].specific + (np.abs(loadings) - np.sqrt(common)) ** 2
    return [RoughFactors(np.full((len(loadings), 1), np.sqrt(common)), specific)]


def from_single_trials(structure: Structure, own: list[Floats] | None = None) -> Iterator[Parameters]:
    """The most promising first. `own` replaces the trials' own variances with those of an earlier joint fit."""
    own = own or [trial.parameters for trial in structure.panel.trials]
    roughs = _rough_starts(structure)
    for share in KINSHIP_SHARES if structure.panel.relatives else (1.0,):
        for rough in roughs:
            split = _split_by_kinship(structure, rough, share)
            yield _parameters(structure, own, split.loadings, split.specific)


def _specific(structure: Structure, parameters: Parameters) -> Floats:
    return np.array([own[trial.specific] for trial, own in zip(structure.panel.trials, parameters.own, strict=True)])


def _genetic_variances(structure: Structure, parameters: Parameters) -> Floats:
    return (parameters.loadings**2).sum(axis=1) + _specific(structure, parameters)


def from_below(structure: Structure, below: Parameters) -> Parameters:
    """The optimum of the structure below, with small loadings on a new factor where it has one more."""
    loadings = below.loadings
    if loadings.shape[1] < structure.rank + structure.has_remainder:
        directions = np.random.default_rng(structure.rank).normal(0, NEW_FACTOR, len(loadings))
        loadings = np.insert(
            loadings, structure.rank - 1, directions * np.sqrt(_genetic_variances(structure, below)), 1
        )
    return _parameters(structure, below.own, loadings, _specific(structure, below))


def scattered(structure: Structure, best: Parameters, seed: int) -> Parameters:
    """The trials' own variances as they are at `best`, with the genetic variance shared out at random."""
    generator, variances = np.random.default_rng(seed), _genetic_variances(structure, best)
    common_shares = generator.uniform(0.2, 0.95, len(variances))
    directions = generator.normal(size=(len(variances), structure.rank))
    directions[:, 0] += seed % 2
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    rough = RoughFactors(directions * np.sqrt(common_shares * variances)[:, None], (1 - common_shares) * variances)
    split = _split_by_kinship(structure, rough, generator.uniform(0.3, 0.9))
    return _parameters(structure, best.own, split.loadings, split.specific)
