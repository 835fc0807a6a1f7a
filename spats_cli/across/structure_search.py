"""Fits the structures, each from several starts where that is affordable, and chooses among them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import islice

from scipy.linalg import LinAlgError

from spats_cli.across import starts
from spats_cli.across.panel import Panel
from spats_cli.across.rival_surfaces import better_surfaces
from spats_cli.across.size import FACTORS
from spats_cli.across.structures import Structure
from spats_cli.solver.joint.descent import Goal, Optimum, descend
from spats_cli.solver.joint.point import Parameters

# Further starts may cost about this many flops for each of their iterations. A large series gets none: its optimum is
# the better determined, and each start would take minutes.
SPARE_FLOPS = 1.2e10
MOST_FURTHER_STARTS = 8
TRIAL_OVERHEAD = 1e8  # what a trial's small array operations cost, in flops
ROUGH_TOLERANCE = 0.5  # in deviance: enough to rank the structures of a large series
CONTENDING = 6.0  # in AIC: more than finishing a rough fit gains


@dataclass(frozen=True)
class Candidate:
    structure: Structure
    optimum: Optimum
    is_rough: bool = False

    @property
    def deviance(self) -> float:
        """Less each trial's log|X'X|, as for a single trial, so that the coding of X does not matter."""
        trials = self.structure.panel.trials
        return self.optimum.deviance - sum(trial.fit.structure.fixed.log_det for trial in trials)

    @property
    def aic(self) -> float:
        return self.deviance + 2 * self.structure.n_parameters


def _further_starts(structure: Structure) -> int:
    """The count follows from the sizes and not from a clock, so that results reproduce."""
    model = structure.model
    flops = float(len(model.priors) * model.n_levels) ** 3
    for member in model.members:
        columns, levels = member.level_products.shape
        flops += TRIAL_OVERHEAD + 6 * columns * levels * (levels + member.equations.layout.shape.border)
    return int(min(SPARE_FLOPS // flops, MOST_FURTHER_STARTS))


@dataclass(frozen=True)
class Search:
    panel: Panel
    goal: Goal
    progress: Callable[[str], None]

    def _descend(self, structure: Structure, start: Parameters) -> Optimum:
        goal = replace(self.goal, on_step=lambda step: self.progress(f"{structure.name}, step {step}"))
        return descend(structure.model, start, structure.ties, goal)

    def _better(self, structure: Structure, best: Optimum, start: Parameters) -> Optimum:
        try:
            rival = self._descend(structure, start)
        except LinAlgError:
            return best
        # The margin keeps rounding from choosing between equal optima.
        margin = 10 * self.goal.tolerance * (1 if best.converged else -1)
        winner = rival if rival.converged and rival.deviance < best.deviance - margin else best
        return replace(winner, iterations=best.iterations + rival.iterations)

    def _rivals(self, structure: Structure, first: Iterator[Parameters], best: Optimum) -> Iterator[Parameters]:
        yield from islice(first, MOST_FURTHER_STARTS // 2)
        for seed in range(MOST_FURTHER_STARTS if structure.has_free_loadings else 0):
            yield starts.scattered(structure, best.parameters, seed)

    def _from_several_starts(self, structure: Structure, below: Candidate | None) -> Optimum:
        first = starts.from_single_trials(structure, below.optimum.parameters.own if below else None)
        further = _further_starts(structure)
        best = self._descend(structure, next(first))
        if below and (further or best.deviance > below.optimum.deviance or not best.converged):
            best = self._better(structure, best, starts.from_below(structure, below.optimum.parameters))
        for start in islice(self._rivals(structure, first, best), max(further, not best.converged)):
            best = self._better(structure, best, start)
        return best

    def _with_best_surfaces(self, structure: Structure, best: Optimum) -> Candidate:
        if start := better_surfaces(structure, best.parameters):
            best = self._better(structure, best, start)
        return Candidate(structure, best)

    def _fit(self, structure: Structure, below: Candidate | None = None) -> Candidate:
        return self._with_best_surfaces(structure, self._from_several_starts(structure, below))

    def _fit_roughly(self, structure: Structure, below: Candidate | None) -> Candidate:
        rough = replace(self, goal=replace(self.goal, tolerance=max(self.goal.tolerance, ROUGH_TOLERANCE)))
        return Candidate(structure, rough._from_several_starts(structure, below), is_rough=True)

    def _finish(self, rough: Candidate) -> Candidate:
        """The surfaces are searched first, so that one descent serves."""
        structure, nearest = rough.structure, rough.optimum
        optimum = self._descend(structure, better_surfaces(structure, nearest.parameters) or nearest.parameters)
        if optimum.deviance > nearest.deviance + self.goal.tolerance:
            optimum = self._descend(structure, nearest.parameters)
        return Candidate(structure, replace(optimum, iterations=nearest.iterations + optimum.iterations))

    def named(self, name: str) -> Candidate:
        """The structure below gives it one more start, where the series is small enough."""
        names, structure = list(FACTORS), Structure(name, self.panel)
        if not _further_starts(structure):
            return self._finish(self._fit_roughly(structure, None))
        if name == names[0] or _further_starts(structure) < 2:
            return self._fit(structure)
        below = Structure(names[names.index(name) - 1], self.panel)
        return self._fit(structure, Candidate(below, self._descend(below, next(starts.from_single_trials(below)))))

    def _climb(self) -> list[Candidate]:
        """Each structure that the data can carry. It stops at a further factor that does not lower the AIC."""
        tried: list[Candidate] = []
        for structure in filter(Structure.is_carried, (Structure(name, self.panel) for name in FACTORS)):
            fit = self._fit if _further_starts(structure) else self._fit_roughly
            tried.append(fit(structure, tried[-1] if tried else None))
            if structure.rank > 1 and tried[-1].aic >= tried[-2].aic:
                break
        return tried

    def ladder(self) -> list[Candidate]:
        """The last digits cost most of a large fit, so only a structure that may win is taken that far."""
        tried = self._climb()
        for number in sorted(range(len(tried)), key=lambda number: tried[number].aic):
            if tried[number].is_rough and tried[number].aic < lowest_aic(tried).aic + CONTENDING:
                tried[number] = self._finish(tried[number])
        return tried


def lowest_aic(candidates: list[Candidate]) -> Candidate:
    """Among those that converged, if any did."""
    return min(candidates, key=lambda candidate: (not candidate.optimum.converged, round(candidate.aic, 2)))
