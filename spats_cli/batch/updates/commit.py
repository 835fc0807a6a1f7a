"""The end of a run: the files that draw on all trials, the manifest, and the commit."""

import platform
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime
from importlib.metadata import version
from pathlib import Path

from spats_cli.batch.season import Season
from spats_cli.common.tables import STACKED
from spats_cli.common.version import __version__, program
from spats_cli.report.page import page, trial_part
from spats_cli.selection.folder import selection_files
from spats_cli.store import csvtext
from spats_cli.store.disk import located
from spats_cli.store.holding import REPORT
from spats_cli.store.manifest import Manifest, Trial
from spats_cli.store.staging import Staging
from spats_cli.store.stored import Stored


def describe(season: Season, digest: str) -> Manifest:
    """What the results were made from."""
    study = season.study
    spec = study.spec.model_dump(mode="json")
    spec["columns"] |= {role: name for role, name in study.dataset.roles.items() if role in spec["columns"]}
    versions = {"spats": __version__, "program": program(), "python": platform.python_version()}
    return Manifest(
        created=datetime.now().astimezone().isoformat(timespec="seconds"),
        versions=versions | {package: version(package) for package in ("numpy", "scipy", "matplotlib")},
        request=digest,
        inputs=study.inputs | season.inputs,
        spec=spec,
        assumptions=study.assumptions,
        warnings=[*study.dataset.notes, *season.warnings],
    )


def _stacked(stored: Stored, table: str) -> Iterator[str]:
    yield csvtext.header(table)
    for trial in stored.manifest.trials:
        yield stored.text(stored.file(table, trial)).partition("\n")[2]


def _staged(staging: Staging, manifest: Manifest) -> Stored:
    return Stored(staging.folder, replace(manifest, outputs=staging.outputs), staged=True)


def _part_file(staging: Staging, trial: Trial) -> Path:
    """It is no output, and goes with the staging folder."""
    return located(staging.area, f"page/{trial.folder}.html")


def prepare_page(staging: Staging, manifest: Manifest, name: str, trial: Trial) -> None:
    """A trial's part of the report is made while other trials are fitted, since at the end the workers are idle."""
    part = trial_part(_staged(staging, replace(manifest, trials={name: trial})), name)
    path = _part_file(staging, trial)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(part.encode(errors="replace"))


def commit(staging: Staging, manifest: Manifest) -> Stored:
    """Each file is made from those staged before it."""
    staged = _staged(staging, manifest)
    for table in STACKED:
        staging.write(f"{table}.csv", _stacked(staged, table))
    for file, content in selection_files(staged):
        staging.write(file, [content])
    staging.write(REPORT, page(staged, lambda name: _part_file(staging, manifest.trials[name]).read_bytes().decode()))
    manifest = replace(manifest, outputs=dict(sorted(staging.outputs.items())))
    staging.commit(manifest)
    return Stored(staging.folder, manifest)
