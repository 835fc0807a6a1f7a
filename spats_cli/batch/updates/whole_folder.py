"""One run that has work to do: fits what changed, and stages the new results."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

from spats_cli.batch.progress import Progress
from spats_cli.batch.request import Request
from spats_cli.batch.season import Season
from spats_cli.batch.series_tasks import SeriesTask, series_name
from spats_cli.batch.tasks import Outcome, settled
from spats_cli.batch.updates.across import AcrossUpdate
from spats_cli.batch.updates.commit import commit, describe, prepare_page
from spats_cli.batch.updates.losses import Losses, lacks_a_file
from spats_cli.batch.updates.one_trial import TrialUpdate
from spats_cli.batch.workers.jobs import Executor, Job
from spats_cli.common.text import counted, listing, natural
from spats_cli.store.manifest import Trial
from spats_cli.store.names import file_names
from spats_cli.store.staging import Staging
from spats_cli.store.stored import Stored

log = logging.getLogger("spats")
STANDS = "Earlier results stand, marked stale"


class Update:
    """A trial is written out as soon as its last trait is fitted, so memory does not grow with the number of trials."""

    def __init__(self, season: Season, request: Request, digest: str, previous: Stored, progress: Progress) -> None:
        self.season, self.study, self.request = season, season.study, request
        self.previous, self.progress = previous, progress
        self.staging, self.escape = Staging(previous), season.study.spec.output.escape_formulas
        self.manifest = describe(season, digest)  # with no results yet
        self.across = AcrossUpdate(self.staging, request.force, self.escape)
        self.losses = Losses(self.study, previous)
        stored_trials = previous.manifest.trials.items()
        self.unread = [name for name, trial in stored_trials if lacks_a_file(self.study, name, trial)]
        self.open: dict[str, TrialUpdate] = {}
        self.written: dict[str, Trial] = {}
        self.failures: list[str] = []
        self.fitted = self.reused = self.series_fitted = self.series_reused = 0

    def perform(self, executor: Executor) -> Stored:
        self.progress.expect(len(self.study.wanted_keys()))
        # A series is the longest job, so it starts first.
        for job, result in executor.results(chain(self._series_jobs(), self._trial_jobs()), self.progress.tell):
            add = self._add_series if isinstance(job.argument, SeriesTask) else self._add_trait
            add(*job.key, settled(job, result))
            self.progress.advance()
        self._log_counts()
        manifest = replace(
            self.manifest,
            failures=[*self._unreadable_files(), *sorted(self.failures)],
            losses=list(self.losses.messages(self.request.is_partial)),
            trials={name: self.written[name] for name in sorted(self.written, key=natural)},
            series=self.across.write(),
        )
        stored = commit(self.staging, manifest)
        for loss in manifest.losses:
            log.warning("%s", loss)
        return stored

    def _series_jobs(self) -> Iterator[Job]:
        ledger = self.across.ledger
        lacking_trials = [key for key, entry in ledger.old.items() if not set(entry.trials).isdisjoint(self.unread)]
        for task in self.season.tasks():
            if task.key in lacking_trials and ledger.keep_stale(task.key):
                continue
            wanted = self.season.wants(*task.key)
            if ledger.needs_fit(task.key, task.entry(), wanted):
                self.progress.expect(1)
                yield task.job()
            else:
                self.series_reused += wanted
        for key in ledger.old if self.request.is_partial else lacking_trials:
            if key not in ledger.entries:
                ledger.keep_stale(key)

    def _trial_jobs(self) -> Iterator[Job]:
        old = self.previous.manifest.trials
        kept = old if self.request.is_partial else self.unread
        names = list(dict.fromkeys([*self.study.largest_first(), *kept]))
        folders = file_names(names, {name: trial.folder for name, trial in old.items()})
        for name in names:
            self.open[name] = TrialUpdate(name, folders[name], self.staging, self.request.force, self.escape)
            jobs = self._plan_trial(self.open[name])
            self._write_if_done(name)
            yield from jobs

    def _plan_trial(self, update: TrialUpdate) -> list[Job]:
        # What is left of a trial whose other file cannot be read would pass for the whole.
        stands_as_it_was = update.name in self.unread and update.ledger.summaries
        is_in_data = update.name in self.study.dataset.trials
        jobs = self._plan_traits(update) if is_in_data and not stands_as_it_was else []
        if self.request.is_partial or stands_as_it_was:
            update.ledger.keep_the_rest()
        return jobs

    def _plan_traits(self, update: TrialUpdate) -> list[Job]:
        name, dataset, jobs = update.name, self.study.dataset, []
        if self.study.wanted_traits(name):
            files = {file: self.study.inputs[file] for file in dataset.files_of(name)}
            update.record_source(len(dataset.trials[name]), files)
        for task in self.study.tasks(name):
            wanted = self.study.wants(*task.key)
            if update.needs_fit(task, wanted):
                jobs.append(task.job())
            elif wanted:
                self.reused += 1
                self.progress.advance()
        return jobs

    def _add_series(self, group: str, trait: str, outcome: Outcome) -> None:
        ledger = self.across.ledger
        ledger.add((group, trait), outcome)
        self._report(f"{series_name(group)}, {trait}", outcome, is_kept=(group, trait) in ledger.stale)
        self.series_fitted += 1
        self.progress.tell("")

    def _add_trait(self, trial: str, trait: str, outcome: Outcome) -> None:
        ledger = self.open[trial].ledger
        ledger.add(trait, outcome)
        self.losses.compare(trial, trait, ledger.summaries.get(trait), outcome.summary)
        self._report(f"{trial}, {trait}", outcome, is_kept=trait in ledger.stale)
        self.fitted += 1
        self._write_if_done(trial)

    def _write_if_done(self, name: str) -> None:
        if self.open[name].ledger.pending:
            return
        if (trial := self.open.pop(name).write()).traits:
            self.written[name] = trial
            prepare_page(self.staging, self.manifest, name, trial)

    def _report(self, name: str, outcome: Outcome, is_kept: bool) -> None:
        log.debug("%s: %s", name, outcome.summary["status"])
        if lost := outcome.lost_fit or outcome.lost_figures:
            log.debug("%s", lost.details or lost.message)
        if outcome.lost_figures:
            log.warning("%s: the figures could not be drawn: %s", name, outcome.lost_figures.message)
        if is_kept:
            self.failures.append(f"{name} failed: {outcome.summary['message']}. {STANDS}")

    def _unreadable_files(self) -> Iterator[str]:
        old = self.previous.manifest.trials
        for file, message in self.study.dataset.unreadable.items():
            kept = [name for name in self.unread if name in self.written and file in (old[name].files or [file])]
            yield f"{message.rstrip('.')}. {STANDS}: {listing(kept)}" if kept else message

    def _log_counts(self) -> None:
        counts = f"{counted(self.fitted, 'trait')} analysed, {self.reused} unchanged"
        if self.season.groups:
            counts += f"; across trials, {self.series_fitted} analysed, {self.series_reused} unchanged"
        log.info("%s", counts)
