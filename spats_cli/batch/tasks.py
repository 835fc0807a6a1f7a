"""The work on one trait of one trial: what goes to a worker, and what comes back."""

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from spats_cli.batch.workers.jobs import Job, Lost
from spats_cli.common.plots import Labels, Plots
from spats_cli.common.tables import FAILED, Row, from_rows
from spats_cli.common.version import program
from spats_cli.spec.model import Settings
from spats_cli.store import csvtext

_PLACE = ("line", "file")


@dataclass(frozen=True)
class Outcome:
    """The worker renders the tables, so that this work is shared out too."""

    summary: Row
    tables: dict[str, str]  # CSV lines
    images: dict[str, bytes] = field(default_factory=dict)  # PNGs by kind
    trouble: Lost | None = None


def _chunks(value: Any) -> Iterator[bytes]:
    if isinstance(value, Labels):
        yield from _chunks({"codes": value.codes, "levels": value.levels})
    elif isinstance(value, Mapping):
        for key, item in value.items():
            yield repr(key).encode()
            yield from _chunks(item)
    elif isinstance(value, np.ndarray):
        yield np.where(np.isnan(value), np.inf, value).astype("<f8").tobytes()
    else:
        yield ascii(value).encode()


def _digest(value: Any) -> str:
    return hashlib.sha256(b"\0".join(_chunks(value))).hexdigest()[:32]


@dataclass(frozen=True)
class Task:
    plots: Plots
    settings: Settings

    def fingerprint(self) -> str:
        """Of all that decides the numbers. Line numbers do not, and move whenever another trial grows."""
        data = {each.name: getattr(self.plots, each.name) for each in fields(Plots) if each.name not in _PLACE}
        settings = self.settings.with_figures("none").model_dump_json()
        return _digest(data | {"settings": settings, "program": program()})

    def lines(self) -> str:
        return _digest({name: getattr(self.plots, name) for name in _PLACE})

    def job(self) -> Job:
        return Job((self.plots.trial, self.plots.trait), perform, self, self.memory())

    def memory(self) -> int:
        """A rough peak: some ten dense matrices on the spline and factor columns, and the rows of the design."""
        rows, cols = (len(np.unique(self.plots.positions.get(axis, [0]))) for axis in ("row", "col"))
        columns = min(rows, 100) * min(cols, 100) // 4 + 2 * (rows + cols)
        return 80 * min(columns, 12_000) ** 2 + 5_000 * len(self.plots)

    def outcome(self, summary: Row, tables: Mapping[str, Any]) -> Outcome:
        parts = {"summary": [from_rows([summary | {"stale": False}])], **tables}
        trial, trait, escape = self.plots.trial, self.plots.trait, self.settings.output.escape_formulas
        return Outcome(summary, {name: csvtext.render(name, trial, trait, own, escape) for name, own in parts.items()})


def settled(job: Job, result: Outcome | Lost) -> Outcome:
    """A crash as a failed fit."""
    if isinstance(result, Outcome):
        return result
    failure = job.argument.outcome({"status": FAILED, "message": result.message}, {})
    return Outcome(failure.summary, failure.tables, trouble=result)


def perform(task: Task) -> Outcome:
    # Only workers load SciPy and matplotlib.
    from spats_cli.batch.workers.jobs import attempt
    from spats_cli.inference.analysis import analyse_trait

    analysis = analyse_trait(task.plots, task.settings)
    outcome = task.outcome(analysis.summary, analysis.tables)
    if not analysis.views:
        return outcome
    from spats_cli.report.figures import draw

    key, every = (task.plots.trial, task.plots.trait), task.settings.output.figures == "all"
    images = attempt(Job(key, lambda result: draw(result, *key, every), analysis))
    if isinstance(images, Lost):
        return Outcome(outcome.summary, outcome.tables, trouble=images)
    return Outcome(outcome.summary, outcome.tables, images)
