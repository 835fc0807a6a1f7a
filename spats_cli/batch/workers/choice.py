"""The choice between processes on this machine and a cluster."""

from contextlib import AbstractContextManager
from dataclasses import dataclass

from spats_cli.batch.workers.jobs import Executor


@dataclass(frozen=True)
class Workers:
    """Where the fits run."""

    jobs: int | None = None
    scheduler: str | None = None
    wait: float = 600.0  # seconds that a cluster may be without workers

    def start(self) -> AbstractContextManager[Executor]:
        if self.scheduler:
            from spats_cli.batch.workers.cluster import connected

            return connected(self.scheduler, self.wait)
        from spats_cli.batch.workers.pool import Pool

        return Pool(self.jobs)
