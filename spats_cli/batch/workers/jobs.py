"""What local processes and a cluster have in common."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol

from spats_cli.common.errors import fault_message


@dataclass(frozen=True)
class Job:
    key: tuple[str, str]  # trial and trait
    function: Callable[[Any], Any]
    argument: Any
    memory: int = 0  # an estimate, in bytes


@dataclass(frozen=True)
class Lost:
    """In place of the result of a job that crashed."""

    message: str
    details: str = ""  # for the log


class Executor(Protocol):
    def results(self, jobs: Iterator[Job]) -> Iterator[tuple[Job, Any]]:
        """Results as they come. Jobs are drawn only as workers fall free, so few are in memory at once."""


def attempt(job: Job) -> Any:
    """Runs in a worker. Whatever goes wrong fails this job alone."""
    try:
        return job.function(job.argument)
    except MemoryError:
        return Lost("the fit ran out of memory. Use fewer --jobs, or fewer model.spatial.segments")
    except Exception as error:
        import traceback

        return Lost(fault_message(error), traceback.format_exc())
