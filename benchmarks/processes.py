"""Times whole processes, the peers' among them."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import psutil
import yaml

SPATS = (sys.executable, "-m", "spats_cli")
PEERS = Path(__file__).with_name("peers.R")
SAMPLE_EVERY = 0.05  # seconds


@dataclass(frozen=True, order=True)
class Run:
    seconds: float
    megabytes: float  # the peak of resident memory, summed over the process and its children
    output: str

    def __str__(self) -> str:
        return f"{self.seconds:.3g} s, {self.megabytes:.0f} MB"


def growth(small: Run, big: Run) -> str:
    return f"{big.seconds / small.seconds:.1f}× the time, {big.megabytes / small.megabytes:.1f}× the memory"


def _resident(process: psutil.Process) -> int:
    try:
        return sum(each.memory_info().rss for each in (process, *process.children(recursive=True)))
    except psutil.Error:
        return 0


def timed(*command: object, threads: int | None = None, memory: bool = True) -> Run:
    """Without `memory` the process is not watched, and short times are exact."""
    environment = os.environ | ({"OPENBLAS_NUM_THREADS": str(threads)} if threads else {})
    with (
        tempfile.TemporaryFile("w+", encoding="utf-8") as output,
        tempfile.TemporaryFile("w+", encoding="utf-8") as errors,
    ):
        start, peak = time.perf_counter(), 0
        process = psutil.Popen(list(map(str, command)), stdout=output, stderr=errors, env=environment)
        while memory and process.poll() is None:
            peak = max(peak, _resident(process))
            time.sleep(SAMPLE_EVERY)
        status, seconds = process.communicate() and process.returncode, time.perf_counter() - start
        output.seek(0)
        errors.seek(0)
        if status:
            raise SystemExit(f"{' '.join(map(str, command))} ended with status {status}:\n{errors.read()[-2000:]}")
        return Run(seconds, peak / 1e6, output.read())


def timed_run(spec: dict[str, Any], folder: Path, *options: str, out: Path | None = None) -> Run:
    """`spats run` on two workers, into a fresh folder unless `out` is given."""
    (folder / "spec.yaml").write_text(yaml.safe_dump(spec), encoding="utf-8")
    return timed(*SPATS, "run", folder / "spec.yaml", "--out", out or tempfile.mkdtemp(dir=folder), "-j", 2, *options)


@cache
def peer_version(package: str) -> str:
    """Empty if R, or the package, is not installed."""
    if not shutil.which("Rscript"):
        return ""
    return subprocess.run(["Rscript", PEERS, "has", package], capture_output=True, text=True, check=False).stdout


def peer(*arguments: object, memory: bool = True) -> Run:
    """On one thread, as each fit of spats is."""
    return timed("Rscript", PEERS, *arguments, threads=1, memory=memory)
