"""The end of a run: the files that draw on all trials, the manifest, and the commit."""

import platform
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime
from importlib.metadata import version

from spats_cli.batch.season import Season
from spats_cli.common.tables import STACKED
from spats_cli.common.version import __version__, program
from spats_cli.report.page import page
from spats_cli.selection.folder import selection_files
from spats_cli.store import csvtext
from spats_cli.store.holding import REPORT
from spats_cli.store.manifest import Manifest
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


def commit(staging: Staging, manifest: Manifest) -> Stored:
    """Each file is made from those staged before it."""
    staged = Stored(staging.folder, replace(manifest, outputs=staging.outputs), staged=True)
    for table in STACKED:
        staging.write(f"{table}.csv", _stacked(staged, table))
    for file, content in selection_files(staged):
        staging.write(file, [content])
    staging.write(REPORT, page(staged))
    manifest = replace(manifest, outputs=dict(sorted(staging.outputs.items())))
    staging.commit(manifest)
    return Stored(staging.folder, manifest)
