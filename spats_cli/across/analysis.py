"""The whole analysis of one trait over a series of trials."""

from collections.abc import Callable, Iterator

import numpy as np

from spats_cli.across import size
from spats_cli.across.components import variance_components
from spats_cli.across.genotype_scores import genotype_scores
from spats_cli.across.genotypes import by_trial_tables, genotype_table, overall_variances
from spats_cli.across.in_trials import TrialEffects, trial_effects
from spats_cli.across.overall import OverallErrors, heritability, overall_errors
from spats_cli.across.panel import Panel, panel_of
from spats_cli.across.population import population
from spats_cli.across.roster import Roster, roster_of
from spats_cli.across.series import Series, SeriesAnalysis
from spats_cli.across.series_fit import SeriesFit
from spats_cli.across.structure_search import Candidate, Search, lowest_aic
from spats_cli.across.trial_summary import correlation_table, trial_table
from spats_cli.across.trust import Finding, findings
from spats_cli.across.validation import accuracy, cross_validation
from spats_cli.common.across_tables import LEFT_OUT, ONLY_KINSHIP
from spats_cli.common.arrays import keep_freed_memory
from spats_cli.common.blas import one_thread
from spats_cli.common.tables import FAILED, OK, SKIPPED, Row, Table, from_rows
from spats_cli.common.text import counted, listing
from spats_cli.inference.estimation import SINGULAR
from spats_cli.solver.joint.descent import Goal
from spats_cli.solver.joint.slopes import joint_slopes
from spats_cli.spec.model import Settings

# The joint deviance sums over many trials, and its last digits cost whole iterations.
TOLERANCE = 1e-3
NO_VARIANCE = 1e-3  # the effective dimension of all genetic effects together, below which there are none
NO_HERITABILITY = 0.05
SIMPLER = "Try a simpler across.structure, or look for a trial with extreme values"

Tables = dict[str, list[Table]]


def analyse_series(series: Series, progress: Callable[[str], None] | None = None) -> SeriesAnalysis:
    """`progress` is told of each step in a few words."""
    if problem := size.refusal(series):
        return SeriesAnalysis({"status": FAILED, "message": problem})
    try:
        with one_thread():
            return _analyse(series, progress or (lambda step: None))
    except np.linalg.LinAlgError:
        return SeriesAnalysis({"status": FAILED, "message": f"{SINGULAR}. {SIMPLER}"})


def _analyse(series: Series, progress: Callable[[str], None]) -> SeriesAnalysis:
    keep_freed_memory()
    roster = roster_of(series, progress)
    notes, tables = _left_out_notes(roster), {"across/trials": [_left_out_table(roster)]}
    if not roster.trials:
        return _finish(SKIPPED, ["no trial can take part", *notes], {}, tables)
    panel = panel_of(roster.trials, series.relationship, _sown(series))
    if problem := _lacks_information(panel):
        return _finish(SKIPPED, [problem, *notes], _counts(panel), tables)

    candidates = _fit(series, panel, progress)
    chosen, warnings = lowest_aic(candidates), findings(panel)
    tables["across/fits"] = [from_rows([_fit_row(candidate, chosen) for candidate in candidates])]
    summary = _counts(panel) | {"structure": chosen.structure.name, "better": _settings(series).better}
    notes += [*_finding_notes(panel, warnings), *_structure_notes(series, chosen)]
    if not chosen.optimum.converged:
        problem = f"the {chosen.structure.name} fit did not converge within control.max_iterations. {SIMPLER}"
        return _finish(FAILED, [problem, *notes], summary, tables)

    progress("predictions")
    fit = SeriesFit(chosen.structure, chosen.structure.model.at(chosen.optimum.parameters))
    results = _results(series, fit, warnings)
    results.tables["across/trials"] += tables.pop("across/trials")
    notes += filter(None, [results.summary.get("message")])
    return _finish(OK, notes, summary | results.summary, tables | results.tables)


def _finish(status: str, notes: list[str], summary: Row, tables: Tables) -> SeriesAnalysis:
    return SeriesAnalysis(summary | {"status": status, "message": "; ".join(notes)}, tables)


def _settings(series: Series) -> Settings:
    """Trials differ only in their models."""
    return next(iter(series.trials.values()))[1]


def _sown(series: Series) -> list[str]:
    return [name for plots, _ in series.trials.values() if plots.genotype for name in plots.genotype.levels]


def _counts(panel: Panel) -> Row:
    return {"n_trials": len(panel.trials), "n": int(panel.n_plots.sum()), "n_genotypes": len(panel.names)}


def _lacks_information(panel: Panel) -> str | None:
    has_relatives = panel.relatives and panel.relatives.has_kinship[: len(panel.names)].sum() > 1
    if has_relatives or panel.n_shared.any() or any(trial.separates_genotypes for trial in panel.trials):
        return None
    return "no genotype has two plots or a known relative, so genetic and plot variation cannot be told apart"


def _fit(series: Series, panel: Panel, progress: Callable[[str], None]) -> list[Candidate]:
    control = _settings(series).control
    search = Search(panel, Goal(control.tolerance or TOLERANCE, control.max_iterations), progress)
    if series.structure == "auto":
        return search.ladder()
    if not panel.n_shared.any():
        return [search.named("compound")]
    is_too_rich = size.FACTORS[series.structure] > len(panel.trials)
    return [search.named(f"fa{len(panel.trials)}" if is_too_rich else series.structure)]


def _fit_row(candidate: Candidate, chosen: Candidate) -> Row:
    return {
        "structure": candidate.structure.name,
        "n": int(candidate.structure.panel.n_plots.sum()),
        "deviance": candidate.deviance,
        "aic": candidate.aic,
        "converged": candidate.optimum.converged,
        "chosen": candidate is chosen,
        "n_parameters": candidate.structure.n_parameters,
        "iterations": candidate.optimum.iterations,
    }


def _left_out_table(roster: Roster) -> Table:
    return from_rows([{"trial": name, "status": LEFT_OUT, "message": why} for name, why in roster.left_out.items()])


def _left_out_notes(roster: Roster) -> list[str]:
    return [f"{name} is left out: {reason.split('; ')[0]}" for name, reason in roster.left_out.items()]


def _finding_notes(panel: Panel, warnings: list[Finding]) -> list[str]:
    return [f"{panel.trials[number].name} {problem}" for number, problem in warnings]


def _structure_notes(series: Series, chosen: Candidate) -> Iterator[str]:
    structure, panel = chosen.structure, chosen.structure.panel
    if series.structure not in ("auto", structure.name):
        trials = counted(len(panel.trials), "trial") + ("" if panel.n_shared.any() else " with no genotype in common")
        yield f"{series.structure} cannot be estimated from {trials}, so {structure.name} was fitted"
    elif structure.has_free_loadings and not structure.is_carried():
        yield f"{structure.name} overfits with so few trials or shared genotypes: prefer across.structure: auto"
    if len(panel.trials) > 1 and structure.rank == 1 and not structure.estimates_any_specific:
        yield "genotype × trial cannot be told from error here, so the trials' perfect correlation is an assumption"
    if panel.relatives and not structure.estimates_remainder:
        yield ONLY_KINSHIP
    if panel.relatives and not (known := panel.relatives.has_kinship[: len(panel.names)]).all():
        names = [name for name, has_kinship in zip(panel.names, known, strict=True) if not has_kinship]
        yield f"the kinship file lacks {listing(names)}, which count as unrelated to all others"


def _kinship_share(fit: SeriesFit) -> float:
    """Of the trials' genetic variance, with K taken at its mean diagonal among the tested genotypes."""
    assert fit.panel.relatives
    if not fit.structure.estimates_remainder:
        return np.nan
    rank, diagonal = fit.structure.rank, fit.panel.relatives.diagonal[: len(fit.panel.names)].mean()
    explained = diagonal * (fit.loadings[:, :rank] ** 2).sum()
    return float(explained / (explained + (fit.loadings[:, rank:] ** 2).sum() + fit.specific.sum()))


def _kinship_results(series: Series, fit: SeriesFit, effects: TrialEffects) -> SeriesAnalysis:
    if not fit.panel.relatives:
        return SeriesAnalysis({})
    summary = {"kinship_share": _kinship_share(fit)}
    tables = {"across/population": [population(fit.panel.relatives, fit.panel.names)]}
    if series.folds:
        validation = cross_validation(fit, effects, series.folds)
        summary["accuracy"], tables["across/cross_validation"] = accuracy(validation), [validation]
    return SeriesAnalysis(summary, tables)


def _is_flat(errors: OverallErrors) -> bool:
    reliabilities = 1 - errors.variances / overall_variances(errors.fit)
    return bool(reliabilities[: len(errors.fit.panel.names)].sum() < NO_VARIANCE)


def _weak_signal_note(is_flat: bool, shared_heritability: float, n_trials: int) -> str:
    if is_flat:
        return "the genetic variance is zero, so the BLUPs do not separate the genotypes"
    if shared_heritability < NO_HERITABILITY and n_trials > 1:
        return "the trials share almost no genetic effect, so the ranking says little about another trial"
    return ""


def _results(series: Series, fit: SeriesFit, warnings: list[Finding]) -> SeriesAnalysis:
    scores = genotype_scores(fit)
    effects, errors = trial_effects(fit, scores), overall_errors(fit, scores)
    is_flat, kinship = _is_flat(errors), _kinship_results(series, fit, effects)
    messages = ["; ".join(text for own, text in warnings if own == number) for number in range(len(fit.panel.trials))]
    shared = 0.0 if is_flat else heritability(errors)
    summary = {
        "message": _weak_signal_note(is_flat, shared, len(fit.panel.trials)),
        "heritability": shared,
        "mean": effects.means.mean(),
        "genetic_sd": 0.0 if is_flat else np.sqrt(overall_variances(fit)[: len(fit.panel.names)].mean()),
        "mean_sed": np.nan if is_flat else np.sqrt(errors.difference_variance()),
        "link": fit.link,
    }
    tables = {
        "across/genotypes": [genotype_table(errors, effects, _settings(series).better, is_flat)],
        "across/by_trial": by_trial_tables(fit, effects),
        "across/trials": [trial_table(fit, effects, messages)],
        "across/correlations": [correlation_table(fit)],
        "across/variance_components": [variance_components(fit, joint_slopes(fit.point))],
    }
    return SeriesAnalysis(summary | kinship.summary, tables | kinship.tables)
