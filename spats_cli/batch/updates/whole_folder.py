"""One run that has work to do: fits what changed, and commits the new results."""

import logging
import platform
from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import datetime
from importlib.metadata import version

from spats_cli.batch.request import Request
from spats_cli.batch.study import Study
from spats_cli.batch.tasks import settled
from spats_cli.batch.updates.one_trial import TrialUpdate
from spats_cli.batch.workers.jobs import Executor, Job
from spats_cli.common.tables import STACKED
from spats_cli.common.text import counted, natural
from spats_cli.common.version import __version__, program
from spats_cli.report.page import page
from spats_cli.store import csvtext
from spats_cli.store.holding import REPORT
from spats_cli.store.manifest import Manifest, Trial
from spats_cli.store.names import file_names
from spats_cli.store.staging import Staging
from spats_cli.store.stored import Stored

log = logging.getLogger("spats")
Progress = Callable[[int, int], None]  # done, and in all


class Update:
    """A trial is written out as soon as its last trait is fitted, so memory does not grow with the number of trials."""

    def __init__(self, study: Study, request: Request, previous: Stored, progress: Progress) -> None:
        self.study, self.request, self.previous, self.progress = study, request, previous, progress
        self.staging = Staging(previous)
        self.open: dict[str, TrialUpdate] = {}
        self.written: dict[str, Trial] = {}
        self.fitted = self.reused = 0

    def perform(self, executor: Executor, digest: str) -> Stored:
        for job, result in executor.results(self._jobs()):
            (trial, trait), outcome = job.key, settled(job, result)
            log.debug("%s, %s: %s", trial, trait, outcome.summary["status"])
            if outcome.trouble:
                log.debug("%s", outcome.trouble.details or outcome.trouble.message)
                if outcome.trouble is not result:
                    log.warning("%s, %s: the figures could not be drawn: %s", trial, trait, outcome.trouble.message)
            self.fitted += 1
            self.open[trial].add(trait, outcome)
            self._advance(trial)
        log.info("%s analysed, %d unchanged", counted(self.fitted, "trait"), self.reused)
        return self._commit(digest)

    def _jobs(self) -> Iterator[Job]:
        study, request, old = self.study, self.request, self.previous.manifest.trials
        is_partial = bool(request.trials or request.traits)
        names = study.largest_first() + [name for name in old if is_partial and name not in study.dataset.trials]
        folders = file_names(names, {name: trial.folder for name, trial in old.items()})
        for name in names:
            update = TrialUpdate(name, folders[name], self.staging, request, study.spec.output.escape_formulas)
            jobs = []
            for task in study.tasks(name) if name in study.dataset.trials else ():
                wanted = study.wants(name, task.plots.trait)
                if update.needs_fit(task, wanted):
                    jobs.append(task.job())
                else:
                    self.reused += wanted
            if is_partial:
                update.carry_the_rest()
            self.open[name] = update
            self._advance(name)
            yield from jobs

    def _advance(self, trial: str) -> None:
        if not self.open[trial].pending and (written := self.open.pop(trial).write()).traits:
            self.written[trial] = written
        done = self.fitted + self.reused
        self.progress(done, max(len(self.study.trials) * len(self.study.traits), done))

    def _manifest(self, digest: str) -> Manifest:
        study = self.study
        spec = study.spec.model_dump(mode="json")
        spec["columns"] |= {role: name for role, name in study.dataset.roles.items() if role in spec["columns"]}
        versions = {"spats": __version__, "program": program(), "python": platform.python_version()}
        return Manifest(
            created=datetime.now().astimezone().isoformat(timespec="seconds"),
            versions=versions | {package: version(package) for package in ("numpy", "scipy", "matplotlib")},
            request=digest,
            inputs=study.inputs,
            spec=spec,
            assumptions=study.assumptions,
            warnings=study.dataset.notes,
            trials={name: self.written[name] for name in sorted(self.written, key=natural)},
            outputs=self.staging.outputs,
        )

    def _commit(self, digest: str) -> Stored:
        staged = Stored(self.previous.folder, self._manifest(digest), staged=True)
        for table in STACKED:
            self.staging.write(f"{table}.csv", _stacked(staged, table))
        self.staging.write(REPORT, page(staged))
        manifest = replace(staged.manifest, outputs=dict(sorted(self.staging.outputs.items())))
        for file, target in self.staging.commit(manifest).items():
            log.warning("%s is not as spats wrote it, so it was moved to %s", staged.folder / file, target)
        return Stored(staged.folder, manifest)


def _stacked(stored: Stored, table: str) -> Iterator[str]:
    yield csvtext.header(table)
    for trial in stored.manifest.trials.values():
        yield stored.text(trial.path(f"{table}.csv")).partition("\n")[2]
