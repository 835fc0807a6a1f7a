"""Why plots seem to repeat in a file: it holds several trials, several dates, or several plants of a plot."""

from spats_cli.common.text import counted, listing
from spats_cli.survey.choice import Candidate, best
from spats_cli.survey.column import Column
from spats_cli.survey.design import CONTEXT, Design
from spats_cli.survey.groups import NEARLY_ALL, Groups, is_balanced
from spats_cli.survey.words import CLEAR, LIKELY, is_identifier, says_other

FEWEST_PLOTS = 6  # in a trial, on average; a column of GPS fixes that is named location has 1
MOST_UNNAMED_TREATMENTS = 6  # without coordinates, an unnamed column that repeats the design more often holds sites
LEAST_GAIN = 0.05  # one more small site among twenty


def find_named_trials(design: Design) -> None:
    """The trial by its name, and then each place or year that divides it."""
    if not design.is_open("trial"):
        return
    while design.accept("trial", best(_weigh_named(column, design) for column in design.unused())):
        pass


def _weigh_named(column: Column, design: Design) -> Candidate:
    candidate = Candidate((column,), f"{column.name} has {counted(column.count, 'level')}")
    if column.says("trial", "place", "year") < CLEAR or column.filled.mean() < 0.5:
        return candidate
    trials = design.groups("trial")
    finer = trials.by(column.groups)
    is_year = column.says("year") == CLEAR
    if finer.mean_size < FEWEST_PLOTS or (finer.count == trials.count and ("trial" in design.roles or is_year)):
        return candidate
    candidate.add(3)
    candidate.add(2, column.count > 1 and not is_year)
    candidate.add(1, column.says("trial") == CLEAR)
    candidate.add(0.5, not is_year)
    candidate.add(0.5 * column.count / (column.count + 10))
    candidate.add(0.1, column.is_text and not is_identifier(column.name))
    # Such as the year of a variety's release.
    candidate.add(-4, is_year and "genotype" in design.roles and design.groups("genotype").fixes(column.groups))
    return candidate


def find_sheets_as_trials(design: Design) -> None:
    """Sheets that nothing else accounts for are trials."""
    sheet = design.one("sheet")
    if sheet and "trial" not in design.settled and not design.groups(*CONTEXT, "replicate").fixes(sheet.groups):
        design.assign("trial", sheet, "each sheet is a trial")


def find_plot(design: Design) -> None:
    """A column that numbers the plots. It must tell the genotype, at least within a replicate."""
    if design.is_open("plot"):
        design.accept("plot", best(_weigh_plot(column, design) for column in design.factors()))


def _weigh_plot(column: Column, design: Design) -> Candidate:
    candidate = Candidate((column,), f"{column.count} plots")
    if column.says("plot") < CLEAR or column.filled.mean() < NEARLY_ALL or not (column.is_text or column.is_whole):
        return candidate
    plots = design.groups("trial").by(column.groups)
    candidate.add(3)
    candidate.add(1, plots.fixes(design.groups("genotype", "replicate")))
    candidate.add(0.5, plots.mean_size > 1.2)
    return candidate


def identity(design: Design) -> tuple[Groups, bool]:
    """The lines that nothing yet tells apart, and whether the file says that they are one plot."""
    if design.has_grid:
        return design.groups(*CONTEXT, "row", "col"), True
    roles = (*CONTEXT, "genotype", "replicate", "block", "plot", "treatment", "row", "col")
    return design.groups(*roles), "plot" in design.roles


def find_trials_and_times(design: Design) -> None:
    """Without coordinates, samples wait for the treatments: a 'subplot' may have a treatment of its own."""
    _explain_repeats(design, ("trial", "time", "sample") if design.has_grid else ("trial", "time"))


def find_samples(design: Design) -> None:
    _explain_repeats(design, ("sample",))


def _explain_repeats(design: Design, roles: tuple[str, ...]) -> None:
    """Gives a role to one column after another, for as long as that tells repeated lines apart."""
    restarts: list[Groups] = []
    while True:
        plots, is_plot = identity(design)
        lines = plots.by(design.groups("sample"), *restarts)
        if design.has_grid:
            lines = _apart_if_unplaced(lines, design)
        if lines.mean_size < 1 + LEAST_GAIN:
            return
        separators = [column for column in design.factors() if _separates(column, lines)]
        options = [each for column in separators for each in _explanations(column, lines, is_plot, design)]
        options = [(role, each) for role, each in options if role in roles and role not in design.settled]
        winner = best(each for _, each in options)
        blocks = [column.groups for column in design.all("replicate", "block") if column.groups not in restarts]
        if winner:
            design.accept(next(role for role, each in options if each is winner), winner)
        elif design.has_grid and blocks:
            restarts += blocks
        else:
            return


def _apart_if_unplaced(lines: Groups, design: Design) -> Groups:
    """Plots without a position share none, so they are told apart by what else is known of them."""
    row, col = design.all("row", "col")
    unplaced = ~(row.filled & col.filled)
    if not unplaced.any():
        return lines
    return lines.by(Groups.of((design.groups("genotype", "replicate", "block", "plot").codes + 1) * unplaced))


def _separates(column: Column, lines: Groups) -> bool:
    """A measurement tells repeated lines apart too, but by chance, and so unevenly."""
    if column.groups.mean_size < FEWEST_PLOTS or lines.gain(column.groups) < LEAST_GAIN:
        return False
    if column.says("trial", "place", "year") >= LIKELY or column.says("time", "sample") == CLEAR:
        return True
    is_label = column.is_text or column.is_date or column.says("time", "sample") == LIKELY
    if is_label and lines.by(column.groups).mean_size < 1 / NEARLY_ALL and column.filled.all():
        return True
    return column.groups.in_runs or is_balanced(column.groups, lines)


def _explanations(column: Column, lines: Groups, is_plot: bool, design: Design) -> list[tuple[str, Candidate]]:
    # The same genotype in the same place is the same plot, measured again. Another site has its own randomisation.
    is_same_plot = is_plot and lines.fixes(design.groups("genotype", "replicate", "treatment"))
    return [
        ("trial", _as_trial(column, is_same_plot, design)),
        ("time", _as_time(column, is_plot, is_same_plot, design)),
        ("sample", _as_sample(column, is_plot, is_same_plot, design)),
    ]


def _as_trial(column: Column, is_same_plot: bool, design: Design) -> Candidate:
    what = "positions repeat" if design.has_grid else "the design repeats"
    candidate = Candidate((column,), f"{what} without {column.name}")
    candidate.add(1.5 * column.says("trial", "place", "year"))
    candidate.add(0.2, column.is_text)
    candidate.add(0.1 * column.count / (column.count + 10))
    if design.has_grid:
        candidate.add(3)
        candidate.add(-3, _is_replicate(column, design) and not is_same_plot)
        candidate.add(-2, says_other(column.name, "trial", "place", "year", "treatment", "time", "sample"))
    elif "genotype" in design.roles and "replicate" in design.roles and not says_other(column.name):
        is_dose = column.is_numeric and not column.is_counter
        is_crossed = is_balanced(column.groups, design.groups(*CONTEXT, "genotype"))
        candidate.add(3, not is_dose and (column.count > MOST_UNNAMED_TREATMENTS or not is_crossed))
    elif "genotype" in design.roles and not says_other(column.name):
        candidate.add(3, column.is_text and column.serials is None and column.count > MOST_UNNAMED_TREATMENTS)
    return candidate


def _is_replicate(column: Column, design: Design) -> bool:
    """Numbered parts that hold each genotype once, where no other column has that role."""
    if design.roles.keys() & {"replicate", "block"} or "genotype" not in design.roles:
        return False
    return column.counts_from_one and design.groups(*CONTEXT, "genotype").by(column.groups).mean_size < 1.2


def _as_time(column: Column, is_plot: bool, is_same_plot: bool, design: Design) -> Candidate:
    levels = listing(column.cells.sorted().levels, 3)
    candidate = Candidate((column,), f"the same plots at {column.count} times: {levels}")
    if "time" in design.roles or (is_plot and not is_same_plot):
        return candidate
    name = max(column.says("time"), LIKELY * column.is_date)
    if is_same_plot:
        candidate.add(2 + name)
        candidate.add(1.5, design.has_grid and column.is_numeric and not column.counts_from_one)
    else:
        # Where plots have no identity, a few dates may as well be sowing dates, which are a treatment.
        candidate.add(name + (column.count > MOST_UNNAMED_TREATMENTS))
    candidate.add(-4, says_other(column.name, "time"))
    return candidate


def _as_sample(column: Column, is_plot: bool, is_same_plot: bool, design: Design) -> Candidate:
    candidate = Candidate((column,), f"{column.name} numbers up to {column.count} samples in a plot")
    if is_plot and not is_same_plot:
        return candidate
    name = column.says("sample")
    candidate.add(1.5 * name, name >= LIKELY and (is_plot or design.roles.keys() & {"replicate", "block"}))
    candidate.add(3.5, is_same_plot and column.is_whole and column.counts_from_one and not column.groups.in_runs)
    candidate.add(-4, says_other(column.name, "sample"))
    return candidate
