"""Times spats beside R SpATS and LMMsolver, in the same run. docs/benchmarks.md has the method."""

import argparse
import os
import platform
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import mean, median
from typing import Any

import pandas as pd
import yaml

from benchmarks import inputs, print_table
from benchmarks.inputs import Trial
from benchmarks.processes import Run, peer, peer_version, thread_counts, timed
from spats_cli import analyse
from spats_cli.simulate.plan import Plan

Rows = Iterator[list[str]]
SPATS = (sys.executable, "-m", "spats_cli")
ROUNDS = 3  # spats and the peer take turns, so that a busy spell slows both


def _model(trial: Trial, genotype: str) -> dict[str, Any]:
    return {"genotype": genotype, "spatial": {"segments": dict(zip(("row", "col"), trial.segments, strict=True))}}


def _peer_fits(package: str, trial: Trial, repeats: int, threads: int, memory: bool = False) -> Run:
    arguments = trial.path, trial.traits[0], trial.roles[0], *trial.segments, repeats
    return peer(package, *arguments, threads=threads, memory=memory)


def _run(trial: Trial, folder: Path, model: dict[str, Any], *options: str, out: Path | None = None) -> Run:
    spec = {"data": str(trial.path), "columns": trial.columns, "traits": list(trial.traits), "model": model}
    (folder / "spec.yaml").write_text(yaml.safe_dump(spec), encoding="utf-8")
    return timed(*SPATS, "run", folder / "spec.yaml", "--out", out or tempfile.mkdtemp(dir=folder), "-j", 2, *options)


def _absent(work: str, ours: object, package: str) -> list[str]:
    return [work, str(ours), f"{package} is not installed", "", ""]


def fits(folder: Path) -> Rows:
    for trial, package, repeats, target in (
        (inputs.WHEAT, "SpATS", 8, 5),
        (inputs.CHILE, "SpATS", 3, 10),
        (inputs.BEET, "SpATS", 1, 25),
        (inputs.BEET, "LMMsolver", 4, 4),
    ):
        trial, ours = trial.at_hand(folder), []
        plots, theirs = pd.read_csv(trial.path), {threads: [] for threads in thread_counts()}
        for _ in range(ROUNDS):
            for _ in range(3 * repeats + 2):
                start = time.perf_counter()
                table = analyse(plots, trial.traits, _model(trial, "random"), columns=trial.columns).genotypes
                ours.append(time.perf_counter() - start)
            assert table["blup_se"].notna().all()
            for threads in theirs if peer_version(package) else ():
                # The first of several fits also loads the package's code.
                theirs[threads] += map(
                    float, _peer_fits(package, trial, repeats, threads).output.split()[repeats > 1 :]
                )
        work, seconds = f"one fit: {trial.name}", median(ours)
        if not peer_version(package):
            yield _absent(work, f"{seconds:.3g} s", package)
            continue
        best = min(map(median, theirs.values()))
        yield [work, f"{seconds:.3g} s", f"{package} {best:.3g} s", f"{best / seconds:.1f}×", f"{target}×"]


def large(folder: Path) -> Rows:
    replicated, nursery = inputs.REPLICATED.at_hand(folder), inputs.NURSERY.at_hand(folder)
    runs = (_peer_fits("LMMsolver", replicated, 1, threads, memory=True) for threads in thread_counts())
    theirs = min(runs) if peer_version("LMMsolver") else None
    for trial, target in ((replicated, "7×, under 600 MB"), (nursery, "1×, under 1,500 MB")):
        for words, genotype, options in (("one fit", "random", ["--no-figures"]), ("both fits and map", "both", [])):
            ours = sorted(_run(trial, folder, _model(trial, genotype), *options) for _ in range(ROUNDS))[ROUNDS // 2]
            work = f"{trial.name}, {words}"
            if theirs:
                against = f"LMMsolver {theirs}" if trial is replicated else "the same run"
                yield [work, str(ours), against, f"{theirs.seconds / ours.seconds:.1f}×", target]
            else:
                yield _absent(work, ours, "LMMsolver")


def season(folder: Path) -> Rows:
    trial, out, first = inputs.MAIZE.at_hand(folder), folder / "season", {}
    for maps, options, target in (("no figures", ["--no-figures"], 8), ("maps", [], 5)):
        ours = first[maps] = _run(trial, folder, {}, *options, out=out / maps)
        if not peer_version("SpATS"):
            yield _absent(f"{trial.name}, {maps}", ours, "SpATS")
            continue
        roles = trial.roles[3], *trial.roles[:3]
        theirs = peer("season", trial.path, *roles, tempfile.mkdtemp(dir=folder), maps, *trial.traits, threads=1)
        against = f"SpATS {theirs.seconds:.3g} s, {theirs.output.strip()} traits"
        yield [f"{trial.name}, {maps}", str(ours), against, f"{theirs.seconds / ours.seconds:.1f}×", f"{target}×"]
    again, once = _run(trial, folder, {}, "--no-figures", out=out / "no figures"), first["no figures"]
    yield [
        "again, nothing changed",
        f"{again.seconds:.2g} s",
        "the first run",
        f"{once.seconds / again.seconds:.0f}×",
        "10×",
    ]
    before = _run(trial, folder, {}, "--no-figures")
    tenfold = _run(trial.repeated(10, folder), folder, {}, "--no-figures")
    around = [before, _run(trial, folder, {}, "--no-figures")]
    once = Run(mean(run.seconds for run in around), mean(run.megabytes for run in around), "")
    yield ["ten times the trials", str(tenfold), str(once), _growth(once, tenfold), "11× the time at most"]


def _growth(small: Run, big: Run) -> str:
    return f"{big.seconds / small.seconds:.1f}× the time, {big.megabytes / small.megabytes:.1f}× the memory"


def ar1(folder: Path) -> Rows:
    """Unreplicated lines with checks, on 30 rows. Memory is what the fit adds to its process."""
    runs = []
    for genotypes in (2_800, 28_000):
        plan = Plan(design="prep", genotypes=genotypes, replicated=0, rows=30)
        path = Trial(f"ar1_{genotypes}", folder / "none", plan).at_hand(folder).path
        seconds, megabytes, plots = timed(sys.executable, "-m", "benchmarks.ar1", path, memory=False).output.split()
        runs.append(Run(float(seconds), float(megabytes), plots))
    short, long = runs
    work = f"AR1×AR1, synthetic, {long.output} plots"
    yield [work, str(long), f"{short.output} plots: {short}", _growth(short, long), "about 10×"]


def startup(_: Path) -> Rows:
    commands = (*SPATS, "--help"), (sys.executable, "-c", "import numpy, pandas")
    ours, theirs = (median(timed(*command, memory=False).seconds for _ in range(9)) for command in commands)
    yield ["spats --help", f"{ours:.2g} s", f"import numpy, pandas {theirs:.2g} s", f"{theirs / ours:.1f}×", "1×"]


def main() -> None:
    parts = {part.__name__: part for part in (fits, large, season, ar1, startup)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts, action="append", help="may be repeated")
    chosen = parser.parse_args().only or parts
    peers = ", ".join(f"{package} {peer_version(package) or 'not installed'}" for package in ("SpATS", "LMMsolver"))
    print(
        f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}, {peers}"
    )
    with tempfile.TemporaryDirectory() as folder:
        rows = (row for name in chosen for row in parts[name](Path(folder)))
        print_table(["work", "spats", "against", "ratio", "target"], rows)


if __name__ == "__main__":
    main()
