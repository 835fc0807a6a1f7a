"""`spats init`: a spec for a data file, with the terms that each trial's design supports."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from spats_cli.common.plots import Plots
from spats_cli.common.text import counted
from spats_cli.loader.dataset import Dataset
from spats_cli.model.blocking import blocking, repeated_checks
from spats_cli.spec.model import AXES
from spats_cli.spec.reader import validate
from spats_cli.spec.writer import spec_text
from spats_cli.survey.survey import Survey

_OPTIONS = [
    "Further keys, with their defaults:",
    "input: {missing: []}             more codes for a missing value, such as -9",
    "duplicates: fail                 for plots that share a position: or keep, average",
    "outliers: flag                   or remove, to refit without them",
    "output: {figures: map}           or all, none",
]


def _terms(plots: Plots, columns: Mapping[str, str], checks: Mapping[str, Any]) -> dict[str, Any]:
    complete, blocks = blocking(plots)
    return {
        "fixed": [columns[complete]] if complete else [],
        "random": [*AXES, *([":".join(columns[role] for role in blocks)] if blocks else [])],
        "checks": checks or repeated_checks(plots),
    }


def _relative(path: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(path.parent.resolve() / path.name, folder.resolve())).as_posix()
    except ValueError:  # another drive
        return path.resolve().as_posix()


def propose(
    path: Path, folder: Path, layout: Path | None, given: Mapping[str, Sequence[str]], sheet: str
) -> tuple[str, list[str]]:
    """The text of a spec that will stand in `folder`, and warnings about the files."""
    survey = Survey(path, layout, given, sheet)
    files: dict[str, Any] = {"data": _relative(path, folder), "layout": layout and _relative(layout, folder)}
    keys: dict[str, Any] = files | {
        "repeats": "mean" if survey.has_repeats() else None,
        "input": {"sheet": sheet} if sheet else None,
    }
    keys |= survey.keys()
    source = validate(keys)
    dataset = Dataset(source, survey.sheets[:1], survey.sheets[1:])
    checks = survey.checks() if "genotype" in survey.roles else {}
    terms = {
        trial: _terms(dataset.plots(trial, survey.traits[0], source.spec.model), keys["columns"], checks)
        for trial in dataset.trials
    }
    usual = {key: _commonest([own[key] for own in terms.values()]) for key in ("fixed", "random", "checks")}
    keys["model"] = {"genotype": source.spec.model.genotype, **usual, "spatial": {"type": "psanova"}}
    unusual = {trial: {key: own[key] for key in own if own[key] != usual[key]} for trial, own in terms.items()}
    keys["trials"] = {trial: {"model": own} for trial, own in unusual.items() if own}

    size = f"{counted(len(terms), 'trial')}, {counted(len(survey.traits), 'trait')}"
    above = [f"A spec for {path.name}: {size}. Review it, then use 'spats check' and 'spats run' on it."]
    below = [f"Not taken as traits: {', '.join(survey.passed_over)}."] if survey.passed_over else []
    warnings = list(dataset.notes)
    if "genotype" not in survey.roles:
        warnings.append("no column has a usual name for genotypes, so none are fitted. Name it with --genotype")
    if lacking := [axis for axis in AXES if axis not in survey.roles]:
        options = " and ".join(f"--{axis}" for axis in lacking)
        warnings.append(f"no column has a usual name for {' or '.join(lacking)}. If there is one, give {options}")
    return spec_text(keys, above, [*below, *_OPTIONS]), warnings


def _commonest(values: list[Any]) -> Any:
    return max(values, key=values.count)
