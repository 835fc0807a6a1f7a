"""The commands that judge a spec or its results, and write nothing."""

from pathlib import Path
from typing import Annotated

from typer import Option

from spats_cli.cli.options import Jobs, LogFile, Quiet, Source, Traits, Trials
from spats_cli.cli.shell import finish_with, log, progress_bar, reporting
from spats_cli.common.tables import FAILED, NOT_SCORED
from spats_cli.common.text import counted


def check(source: Source, trial: Trials = None, trait: Traits = None, quiet: Quiet = False) -> None:
    """Print each trial's design and problems, and fit nothing."""
    with reporting(quiet):
        from spats_cli.batch.commands.check import check as check_study
        from spats_cli.batch.request import Request
        from spats_cli.batch.study import Study
        from spats_cli.report import terminal
        from spats_cli.report.display import display

        found = check_study(Study.load(Request.of(source, trial, trait)))
        if not quiet:
            columns = "trial plots rows cols genotypes replication replicates blocks checks"
            terminal.print_table(display("summary", "Trials", columns, found.designs))
            scored = [row for row in found.traits if row["message"] != NOT_SCORED]
            terminal.print_table(display("summary", "Traits", "trial trait status n missing", scored))
            for line in (f"{terminal.tally(found.traits)}.", *found.facts):
                terminal.say(line)
        terminal.log_problems(found.traits)
        for failure in found.failures:
            log.error("%s", failure)
        finish_with(problem=bool(found.failures) or any(row["status"] == FAILED for row in found.traits))


def verify(
    source: Source,
    against: Annotated[Path, Option(metavar="DIR", help="The stored results, which are only read.")],
    rtol: Annotated[float, Option(min=0, help="Relative to the largest value in a column.")] = 1e-4,
    jobs: Jobs = None,
    trial: Trials = None,
    trait: Traits = None,
    quiet: Quiet = False,
    log_file: LogFile = None,
) -> None:
    """Refit, and list what differs from stored results. A data file is refitted with the stored spec."""
    with reporting(quiet, log_file):
        from spats_cli.batch.commands.verify import Verification
        from spats_cli.batch.request import Request
        from spats_cli.batch.workers.choice import Workers
        from spats_cli.report import terminal
        from spats_cli.store.stored import Stored

        stored, request = Stored.open(against), Request.of(source, trial, trait, "none")
        with Workers(jobs).start() as pool, progress_bar(quiet) as progress:
            verification = Verification(request, stored, rtol)
            found = list(verification.drifts(pool, progress))
        terminal.print_drifts(found)
        if found:
            log.error("%s from %s", counted(len(found), "difference"), against)
        elif not quiet:
            series = f" and {len(verification.series)} series" if verification.series else ""
            refitted = f"{counted(len(verification.traits), 'trial-trait')}{series} refitted"
            terminal.say(f"{refitted}: the results match {against}")
        finish_with(problem=bool(found))
