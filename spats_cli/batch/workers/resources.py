"""The cores and memory that this process may use, within any container's limits."""

import math
import os
from collections.abc import Iterator
from pathlib import Path

import psutil

ROOT = Path("/")
WORKER_BYTES = 150_000_000  # an idle worker with its libraries


def _groups(root: Path, controller: str) -> Iterator[Path]:
    """This process's control groups and their parents, each of which may set a limit. Versions 1 and 2."""
    try:
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for _, controllers, group in (line.split(":", 2) for line in lines):
        if not controllers or controller in controllers.split(","):
            own = Path(group.lstrip("/"))
            yield from (root / "sys/fs/cgroup" / (controllers and controller) / path for path in (own, *own.parents))


def _numbers(*files: Path) -> list[int]:
    """Empty if a file is missing or says 'max'."""
    try:
        return [int(word) for file in files for word in file.read_text().split()]
    except (OSError, ValueError):
        return []


def usable_cores(root: Path = ROOT) -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for group in _groups(root, "cpu"):
        quota = _numbers(group / "cpu.max") or _numbers(group / "cpu.cfs_quota_us", group / "cpu.cfs_period_us")
        if len(quota) == 2 and quota[0] > 0:
            cores = min(cores, math.ceil(quota[0] / quota[1]))
    return cores


def usable_memory(root: Path = ROOT) -> int:
    limits = [psutil.virtual_memory().available]
    for group in _groups(root, "memory"):
        used = psutil.Process().memory_info().rss
        limits += [most - used for most in _numbers(group / "memory.max") + _numbers(group / "memory.limit_in_bytes")]
    return max(min(limits), 0)
