"""The experimental unit: which lines are samples of one plot, and so are averaged."""

from spats_cli.survey.column import Column
from spats_cli.survey.design import CONTEXT, Design
from spats_cli.survey.groups import Groups
from spats_cli.survey.repeats import identity

FEWEST_SAMPLES = 1.5  # lines to a plot, on average; fewer are mistyped positions or a check that is sown twice


def find_unit(design: Design) -> None:
    """Samples need not be numbered: it is enough that a plot, with its one genotype, has several lines."""
    if "sample" in design.settled and "sample" not in design.roles:
        return
    plots, is_plot = identity(design)
    plots = plots.by(design.groups("genotype", "treatment", "replicate", "block"))
    if "sample" in design.roles:
        reason = design.reason("sample")
        _doubt_unnamed_samples(design)
    elif plots.mean_size < FEWEST_SAMPLES or ("id" in design.roles and plots.fixes(design.groups("id"))):
        _identify_measured_plots(design, plots)
        return
    elif is_plot and _has_one_entry(design):
        reason = f"a plot has about {plots.mean_size:.0f} lines"
        design.warnings.append(f"{reason}, which are averaged. If they are dates of scoring, give --time")
    elif not is_plot and design.has_blocks and "genotype" in design.roles and plots.evenness > 0.8:
        reason = f"a genotype has about {plots.mean_size:.0f} lines in each replicate"
        if not plots.in_runs:
            design.warnings.append(f"{reason}, taken as so many plots. If they are samples of one, set columns.unit")
            return
        design.warnings.append(f"{reason}, taken as samples of one plot. If they are plots, give --sample none")
    else:
        return
    for column in _fewest_columns(design, plots):
        design.assign("unit", column, reason)


def _doubt_unnamed_samples(design: Design) -> None:
    for column in design.all("sample"):
        if not (design.has_grid or column.says("sample") or "sample" in design.settled):
            taken = f"'{column.name}' is taken to number the samples of a plot, which are averaged"
            design.warnings.append(f"{taken}. If it is a treatment, give --treatment")


def _identify_measured_plots(design: Design, plots: Groups) -> None:
    """A file with a line for each measurement needs to know its plots, and a rule if even one was measured twice."""
    plot = ("id",) if "id" in design.roles else ("row", "col")
    if "trait" not in design.roles:
        return
    if "id" not in design.roles and not design.has_grid:
        for column in _fewest_columns(design, plots):
            design.assign("unit", column, "these tell the plots apart")
    elif design.groups(*CONTEXT, *plot).mean_size > 1:
        for column in design.all(*plot):
            design.assign("unit", column, "some plots were measured more than once, and are averaged")


def _has_one_entry(design: Design) -> bool:
    places = identity(design)[0].by(design.groups("replicate", "block"))
    return places.fixes(design.groups("genotype", "treatment"))


def _fewest_columns(design: Design, plots: Groups) -> list[Column]:
    """Those that tell the plots apart, and no more than that."""
    columns = design.all("plot", "row", "col", "replicate", "block", "genotype", "treatment")
    columns = [column for column in columns if plots.fixes(column.groups)]
    chosen, groups = [], design.groups(*CONTEXT)
    for column in sorted(columns, key=lambda each: not each.filled.all()):
        if groups.gain(column.groups) > 0:
            chosen.append(column)
            groups = groups.by(column.groups)
    return chosen
