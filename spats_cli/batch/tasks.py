"""The work on one trait of one trial: what goes to a worker, and what comes back."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from spats_cli.batch.fingerprints import digest
from spats_cli.batch.workers.jobs import Job, Lost, attempt
from spats_cli.common.plots import Plots
from spats_cli.common.tables import FAILED, Row, from_rows
from spats_cli.common.version import program
from spats_cli.spec.model import Settings
from spats_cli.store import csvtext
from spats_cli.store.manifest import Entry

_PLACE = ("line", "file")
_NOT_NUMBERS = {"output": {"figures", "workbook"}}


@dataclass(frozen=True)
class Outcome:
    """The worker renders the tables, so that this work is shared out too."""

    summary: Row
    tables: dict[str, str]  # CSV lines
    images: dict[str, bytes] = field(default_factory=dict)  # PNGs by kind
    lost_fit: Lost | None = None
    lost_figures: Lost | None = None

    @classmethod
    def rendered(cls, key: tuple[str, str], tables: Mapping[str, Any], summary: Row, escape: bool) -> "Outcome":
        return cls(summary, {name: csvtext.render(name, *key, parts, escape) for name, parts in tables.items()})

    @property
    def wants_retry(self) -> bool:
        return bool(self.lost_fit or self.lost_figures)

    def with_figures(self, draw: Callable[[], dict[str, bytes]]) -> "Outcome":
        """Figures that cannot be drawn do not cost the numbers."""
        images = attempt(draw)
        return replace(self, lost_figures=images) if isinstance(images, Lost) else replace(self, images=images)


@dataclass(frozen=True)
class Task:
    plots: Plots
    settings: Settings

    @property
    def key(self) -> tuple[str, str]:
        return self.plots.trial, self.plots.trait

    def fingerprint(self) -> str:
        """Of all that decides the numbers. Line numbers do not, and move whenever another trial grows."""
        data = {each.name: getattr(self.plots, each.name) for each in fields(Plots) if each.name not in _PLACE}
        return digest(data | {"settings": self.settings.model_dump_json(exclude=_NOT_NUMBERS), "program": program()})

    def lines(self) -> str:
        return digest({name: getattr(self.plots, name) for name in _PLACE})

    def entry(self) -> Entry:
        return Entry(self.fingerprint(), self.lines(), self.settings.output.figures)

    def job(self) -> Job:
        return Job(self.key, Task.perform, self, self.memory())

    def memory(self) -> int:
        """A rough peak: some ten dense matrices on the spline and factor columns, and the rows of the design."""
        rows, cols = (len(np.unique(self.plots.positions.get(axis, [0]))) for axis in ("row", "col"))
        columns = min(rows, 100) * min(cols, 100) // 4 + 2 * (rows + cols)
        return 80 * min(columns, 12_000) ** 2 + 5_000 * len(self.plots)

    def outcome(self, summary: Row, tables: Mapping[str, Any]) -> Outcome:
        tables = {"summary": [from_rows([summary])], **tables}
        return Outcome.rendered(self.key, tables, summary, self.settings.output.escape_formulas)

    def perform(self) -> Outcome:
        # Only workers load SciPy and matplotlib.
        from spats_cli.inference.analysis import analyse_trait

        analysis = analyse_trait(self.plots, self.settings)
        outcome = self.outcome(analysis.summary | {"stale": False}, analysis.tables)
        if not analysis.views:
            return outcome
        from spats_cli.report.figures import draw

        return outcome.with_figures(lambda: draw(analysis, *self.key, self.settings.output.figures == "all"))


def settled(job: Job, result: Outcome | Lost) -> Outcome:
    """A crash as a failed fit."""
    if isinstance(result, Outcome):
        return result
    failure = job.argument.outcome({"status": FAILED, "message": result.message, "stale": False}, {})
    return replace(failure, lost_fit=result)
