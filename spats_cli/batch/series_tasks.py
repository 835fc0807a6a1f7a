"""The work on one trait of one group of trials. It fits each trial itself, so it waits for no other job."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from spats_cli.across import size
from spats_cli.across.series import Series
from spats_cli.batch.fingerprints import digest
from spats_cli.batch.tasks import Outcome, Task
from spats_cli.batch.workers.jobs import Job, tell_step
from spats_cli.common.tables import Row, from_rows
from spats_cli.spec.model import Output
from spats_cli.store.manifest import Entry


def series_name(group: str) -> str:
    """What stands in a message where a trial's name would."""
    return f"across {group or 'trials'}"


@dataclass(frozen=True)
class SeriesTask:
    series: Series

    @property
    def key(self) -> tuple[str, str]:
        return self.series.group, self.series.trait

    @property
    def output(self) -> Output:
        return self.series.settings.output

    def entry(self) -> Entry:
        series = self.series
        tasks = {name: Task(*own) for name, own in series.trials.items()}
        relationship = series.relationship
        decisive = {
            "trials": {name: task.fingerprint() for name, task in tasks.items()},
            "structure": series.structure,
            "kinship": relationship and (relationship.digest, sorted(relationship.names)),
            "folds": series.folds,
        }
        lines = {name: task.lines() for name, task in tasks.items()}
        return Entry(digest(decisive), digest(lines), self.output.figures, trials=list(tasks))

    def job(self) -> Job:
        return Job(self.key, SeriesTask.perform, self, size.memory(self.series))

    def outcome(self, summary: Row, tables: Mapping[str, Any]) -> Outcome:
        tables = {"across/summary": [from_rows([summary])], **tables}
        return Outcome.rendered(self.key, tables, summary, self.output.escape_formulas)

    def perform(self) -> Outcome:
        # Only workers load SciPy and matplotlib.
        from spats_cli.across.analysis import analyse_series

        group, trait = self.key
        analysis = analyse_series(self.series, lambda step: tell_step(f"{series_name(group)}, {trait}: {step}"))
        outcome = self.outcome(analysis.summary | {"stale": False}, analysis.tables)
        if self.output.figures == "none":
            return outcome
        from spats_cli.report.figures import draw_series

        return outcome.with_figures(lambda: draw_series(analysis, group, trait))
