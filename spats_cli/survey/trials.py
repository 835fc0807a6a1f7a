"""Trials that a name, a sheet or the plots' numbers give away. Those that only repeats show are in `repeats`."""

from spats_cli.common.text import counted
from spats_cli.survey.chance import is_balanced
from spats_cli.survey.choice import Candidate, best
from spats_cli.survey.column import Column
from spats_cli.survey.design import CONTEXT, Design
from spats_cli.survey.effects import plots_persist
from spats_cli.survey.groups import NEARLY_ALL
from spats_cli.survey.words import CLEAR, is_identifier

FEWEST_PLOTS = 6  # in a trial, on average; a column of GPS fixes that is named location has 1
TRIAL_WORDS = ("trial", "place", "year")


def find_named_trials(design: Design) -> None:
    """The trial by its name, and then each place or year that divides it."""
    if not design.is_open("trial"):
        return
    while design.accept("trial", best(_weigh_named(each, design) for each in design.unused() if _adds(each, design))):
        pass


def _adds(column: Column, design: Design) -> bool:
    if column.says(*TRIAL_WORDS) < CLEAR or column.filled.mean() < 0.5:
        return False
    trials = design.groups("trial")
    finer = trials.by(column.groups)
    names_the_only_trial = "trial" not in design.roles and column.says("year") < CLEAR
    return finer.mean_size >= FEWEST_PLOTS and (finer.count > trials.count or names_the_only_trial)


def _weigh_named(column: Column, design: Design) -> Candidate:
    """The evidence mostly orders the columns, so that a trial is called by its place and then its year."""
    is_year = column.says("year") == CLEAR
    follows_genotype = "genotype" in design.roles and design.groups("genotype").fixes(column.groups)
    evidence = {
        "its name": 4.5 if column.says("trial") == CLEAR else 3 if is_year else 3.5,
        "several places": 2 * (column.count > 1 and not is_year),
        "many levels": 0.5 * column.count / (column.count + 10),
        "reads as a name": 0.1 * (column.is_text and not is_identifier(column.name)),
        "the year of a variety's release": -4 * (is_year and follows_genotype),
    }
    return Candidate((column,), f"{column.name} has {counted(column.count, 'level')}", evidence)


def find_perennial_years(design: Design) -> None:
    """Years in which the same plots were measured again are times, since they do not test the genotypes anew."""
    year = next((column for column in design.all("trial") if column.says("year") == CLEAR), None)
    place = ("row", "col") if design.has_grid else ("plot",) if "plot" in design.roles else ()
    if not (year and place and "genotype" in design.roles and design.is_open("time")) or "trial" in design.settled:
        return
    sites = [column.groups for column in design.all("trial") if column is not year]
    plots = design.groups("trait", "replicate", *place).by(*sites)
    is_same_plan = plots.gain(year.groups) > 0.5 and plots.fixes(design.groups("genotype"))
    if is_same_plan and plots_persist(year, plots, design):
        design.withdraw("trial", year)
        design.assign("time", year, f"the same plots in {year.count} years; for trials of their own, give --trial")


def find_sheets_as_trials(design: Design) -> None:
    """Sheets that nothing else accounts for are trials."""
    sheet = design.one("sheet")
    if not sheet or "trial" in design.settled or design.groups(*CONTEXT, "replicate", "block").fixes(sheet.groups):
        return
    if _are_parts_of_one_field(sheet, design):
        design.assign("replicate", sheet, "each sheet holds all genotypes, and the positions run on")
    else:
        design.assign("trial", sheet, "each sheet is a trial")


def _are_parts_of_one_field(sheet: Column, design: Design) -> bool:
    if not design.has_grid or design.has_blocks or not design.is_open("replicate"):
        return False
    is_one_field = design.groups(*CONTEXT, "row", "col").fixes(sheet.groups)
    return is_one_field and is_balanced(sheet.groups, design.groups(*CONTEXT, "genotype"))


def find_plot(design: Design) -> None:
    if design.is_open("plot"):
        labels = [each for each in design.factors() if each.says("plot") == CLEAR or _holds_plots(each, design)]
        labels = [each for each in labels if each.filled.mean() >= NEARLY_ALL and (each.is_text or each.is_whole)]
        design.accept("plot", best(_weigh_plot(column, design) for column in labels))


def _holds_plots(column: Column, design: Design) -> bool:
    """Without a name or coordinates: it numbers each genotype in each replicate, over several lines."""
    if design.has_grid or not design.has_blocks or "genotype" not in design.roles or column.groups.mean_size < 1.5:
        return False
    trials = design.groups("trial")
    is_same = trials.by(column.groups).is_same(trials.by(design.groups("genotype", "replicate", "block")))
    repeats = trials.by(column.groups).mean_size >= 1.5
    return is_same and repeats and column.count > design.groups("genotype").count and column.is_counter


def _weigh_plot(column: Column, design: Design) -> Candidate:
    plots = design.groups("trial").by(column.groups)
    evidence = {
        "its name, or its values": 3,
        "it tells the genotype": 1 * plots.fixes(design.groups("genotype", "replicate")),
        "it holds several lines together": 0.5 * (plots.mean_size > 1.2),
    }
    return Candidate((column,), f"{column.count} plots", evidence)


def find_trials_by_plot_numbers(design: Design) -> None:
    """Without coordinates: tests with entries of their own, which each number their plots from the start."""
    if design.has_grid or "trial" in design.settled or not design.roles.keys() >= {"plot", "genotype"}:
        return
    plots, genotypes = design.groups(*CONTEXT, "replicate", "block", "plot"), design.groups("genotype")
    if plots.fixes(genotypes):
        return
    large = [column for column in design.factors() if column.groups.mean_size >= 2 * FEWEST_PLOTS]
    candidates = []
    for column in large:
        evidence = {
            "with it a plot has one genotype": 2 * plots.by(column.groups).fixes(genotypes),
            "most genotypes keep to one level": 1 * (genotypes.gain(column.groups) < 0.5),
            "its name": 0.5 * column.says(*TRIAL_WORDS) - column.says_other(*TRIAL_WORDS),
            "few levels": 1 / column.count - 1 * (column.count > genotypes.count / 4),
        }
        candidates.append(Candidate((column,), f"plot numbers repeat without {column.name}", evidence))
    design.accept("trial", best(candidates))
