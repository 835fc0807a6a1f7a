"""The analysis across trials: its speed beside glmmTMB, its growth, and how well it predicts a site or a hybrid."""

import argparse
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml
from scipy.linalg import cholesky

from benchmarks import SHARED, inputs, print_table
from benchmarks.inputs import Trial
from benchmarks.processes import SPATS, Run, growth, peer_version, timed, timed_run
from spats_cli import analyse
from spats_cli.common.blas import one_thread

Rows = Iterator[list[str]]
GLMMTMB = Path(__file__).with_name("series.R")
KINSHIP = SHARED / "reference_models/kinship_sites"
LINES = 2_000
FOLDS = 5


def _season(trial: Trial, structure: str, folder: Path) -> Run:
    spec = {"data": str(trial.path), "columns": trial.columns, "traits": [trial.traits[0]]}
    return timed_run(spec | {"model": {"genotype": "random"}, "across": structure}, folder, "--no-figures")


def speed(folder: Path) -> Rows:
    trial = inputs.MAIZE.at_hand(folder)
    ours, work = _season(trial, "fa1", folder), f"{trial.name}, fa1"
    if not peer_version("glmmTMB"):
        yield [work, str(ours), "glmmTMB is not installed", ""]
        return
    theirs = timed("Rscript", GLMMTMB, trial.path, trial.traits[0], *trial.roles, threads=1)
    yield [work, str(ours), f"glmmTMB {peer_version('glmmTMB')} {theirs}", f"{theirs.seconds / ours.seconds:.0f}×"]


def sizes(folder: Path) -> Rows:
    trial = inputs.MAIZE.at_hand(folder)
    once, tenfold = _season(trial, "fa1", folder), _season(trial.repeated(10, folder), "fa1", folder)
    yield ["ten times the trials", str(tenfold), str(once), growth(once, tenfold)]
    every = _season(trial, "auto", folder)
    yield [f"{trial.name}, auto", str(every), f"fa1 {once}", growth(once, every)]


def _factorisation_seconds() -> float:
    matrix, times = np.eye(LINES) + 1.0, []
    with one_thread():
        for _ in range(15):
            copy, start = matrix.copy(order="F"), time.perf_counter()
            cholesky(copy, overwrite_a=True, check_finite=False)
            times.append(time.perf_counter() - start)
    return float(np.median(times))


def markers(folder: Path) -> Rows:
    """The whole run, with reading the markers."""
    options = "--design", "prep", "--genotypes", LINES, "--rows", 40, "--markers", 5_000
    timed(*SPATS, "simulate", "--out", folder / "lines", *options)
    spec = yaml.safe_load((folder / "lines/spec.yaml").read_text(encoding="utf-8"))
    ours, unit = timed_run(spec, folder / "lines", "--no-figures"), _factorisation_seconds()
    work = f"one synthetic trial, {LINES:,} lines, 5,000 markers"
    yield [
        work,
        str(ours),
        f"a Cholesky factorisation of order {LINES:,}, {unit:.3g} s",
        f"{ours.seconds / unit:.0f} of them",
    ]


def _site_means(plots: pd.DataFrame, trial: Trial, model: dict[str, Any]) -> pd.DataFrame:
    """BLUEs, genotypes × sites, about each site's mean."""
    genotypes = analyse(plots, trial.traits[0], model | {"genotype": "fixed"}, columns=trial.columns).genotypes
    blues = genotypes.pivot(index="genotype", columns="trial", values="blue").dropna(axis=1, how="all")
    return blues - blues.mean()


def _without_site(plots: pd.DataFrame, trial: Trial, model: dict[str, Any], site: str) -> pd.Series:
    others = plots[plots[trial.columns["trial"]] != site]
    results = analyse(others, trial.traits[0], model | {"genotype": "random"}, columns=trial.columns, across="fa1")
    return results.across_genotypes.set_index("genotype")["blup_effect"]


def sites(_: Path) -> Rows:
    """The correlation with a site's BLUEs, as a mean over the sites."""
    besag = {"fixed": ["rep"], "random": ["rep:block"]}
    for trial, model in ((inputs.BESAG, besag), (inputs.MAIZE, {})):
        if not trial.path.exists():
            continue
        plots = pd.read_csv(trial.path, low_memory=False)
        blues = _site_means(plots, trial, model)
        with ProcessPoolExecutor(2) as pool:
            ours = dict(zip(blues, pool.map(partial(_without_site, plots, trial, model), blues), strict=True))
        plain = np.array([blues[site].corr(blues.drop(columns=site).mean(axis=1)) for site in blues])
        joint = np.array([blues[site].corr(ours[site]) for site in blues])
        yield [trial.name, f"{plain.mean():.3f}", f"{joint.mean():.3f}", f"{(joint > plain).sum()} of {len(joint)}"]


def _overall(plots: pd.DataFrame, spec: dict[str, Any], folder: Path) -> pd.DataFrame:
    plots.to_csv(folder / "data.csv", index=False)
    timed_run(spec, folder, "--no-figures", out=folder / "hybrids")
    return pd.read_csv(folder / "hybrids/across/genotypes.csv", dtype={"genotype": str}, index_col="genotype")


def hybrids(folder: Path) -> Rows:
    """Each fold's yields are blanked at every site, and everything is estimated again without them."""
    if not KINSHIP.exists():
        return
    spec = yaml.safe_load((KINSHIP / "spec.yaml").read_text(encoding="utf-8"))
    spec |= {"kinship": {"markers": str(KINSHIP / "markers.csv")}, "across": "auto"}
    genotype, trait = spec["columns"]["genotype"], spec["traits"][0]
    plots = pd.read_csv(KINSHIP / "data.csv", dtype={genotype: str})
    blues = _overall(plots, spec, folder).query("tested and has_kinship")["blue"]
    predicted = []
    for fold in np.array_split(np.random.default_rng(0).permutation(blues.index), FOLDS):
        hidden = plots.assign(**{trait: plots[trait].mask(plots[genotype].isin(fold))})
        predicted.append(_overall(hidden, spec, folder)["blup"][fold])
    yield ["DROPS maize, four sites", str(len(blues)), f"{pd.concat(predicted).corr(blues):.2f}"]


def main() -> None:
    timings = ["work", "spats", "against", "ratio"]
    parts = {
        "speed": (speed, timings),
        "sizes": (sizes, timings),
        "markers": (markers, timings),
        "sites": (sites, ["series", "mean of BLUEs", "fa1", "sites where fa1 is better"]),
        "hybrids": (hybrids, ["series", "hybrids", "correlation with their BLUEs"]),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts, action="append", help="may be repeated")
    with tempfile.TemporaryDirectory() as folder:
        for name in parser.parse_args().only or parts:
            print_table(parts[name][1], parts[name][0](Path(folder)))


if __name__ == "__main__":
    main()
