"""`spats verify`: refits in memory and compares with a results folder, which it only reads."""

import logging
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import cache, lru_cache

from spats_cli.batch.request import Request
from spats_cli.batch.study import Study
from spats_cli.batch.tasks import settled
from spats_cli.batch.workers.jobs import Executor
from spats_cli.common.tables import STACKED, TRIAL_TABLES
from spats_cli.common.text import listing
from spats_cli.store import csvtext
from spats_cli.store.csvtext import Record
from spats_cli.store.drift import Comparison, Drift
from spats_cli.store.stored import Stored

log = logging.getLogger("spats")
Found = tuple[str, str, Drift]  # trial and trait


class Verification:
    def __init__(self, study: Study, stored: Stored, rtol: float) -> None:
        self.study, self.stored, self.rtol = study, stored, rtol
        self.compared = 0
        self._of_trial = lru_cache(8)(self._read_trial)
        self._stacked = cache(self._read_stacked)

    def _is_there(self, file: str) -> bool:
        return self.stored.path(file).is_file()

    def _read_trial(self, trial: str) -> dict[str, dict[str, list[Record]]]:
        path = self.stored.manifest.trials[trial].path
        return {
            table: self.stored.by_trait(table, trial) for table in TRIAL_TABLES if self._is_there(path(f"{table}.csv"))
        }

    def _read_stacked(self, table: str) -> dict[tuple[str, str], list[Record]]:
        groups = defaultdict(list)
        for record in self.stored.records(table):
            groups[record["trial"], record["trait"]].append(record)
        return groups

    def drifts(self, request: Request, executor: Executor, progress: Callable[[int, int], None]) -> Iterator[Found]:
        study, manifest = self.study, self.stored.manifest
        if changed := sorted(name for name in study.inputs if manifest.inputs.get(name) != study.inputs[name]):
            log.info("the data are not byte for byte those of the stored run: %s", listing(changed))
        if edited := self.stored.damaged_tables:
            log.warning("changed or removed since spats wrote them: %s", listing(edited))
        yield from (("", "", Drift(file, "", "", "absent", "present")) for file in edited if not self._is_there(file))
        for job, result in executor.results(task.job() for task in study.wanted_tasks()):
            outcome = settled(job, result)
            escaped = study.spec.output.escape_formulas
            now = {
                name: csvtext.parse(name, csvtext.header(name) + text, escaped) for name, text in outcome.tables.items()
            }
            yield from ((*job.key, drift) for drift in dict.fromkeys(self._compare(*job.key, now)))
            self.compared += 1
            progress(self.compared, len(study.trials) * len(study.traits))
        for trial, entry in manifest.trials.items() if not (request.trials or request.traits) else ():
            gone = [trait for trait in entry.traits if not study.wants(trial, trait)]
            yield from ((trial, trait, Drift("summary", "", "", "present", "absent")) for trait in gone)

    def _compare(self, trial: str, trait: str, now: dict[str, list[Record]]) -> Iterator[Drift]:
        if trial not in self.stored.manifest.trials or trait not in self.stored.manifest.trials[trial].traits:
            yield Drift("summary", "", "", "absent", "present")
            return
        tables = {table: by_trait.get(trait, []) for table, by_trait in self._of_trial(trial).items()}
        # A stacked table that is whole repeats the trials' own.
        edited = [
            table for table in STACKED if f"{table}.csv" in self.stored.damaged and self._is_there(f"{table}.csv")
        ]
        for stored in (tables, {table: self._stacked(table)[trial, trait] for table in edited}):
            yield from Comparison(stored, now, self.rtol).drifts()
