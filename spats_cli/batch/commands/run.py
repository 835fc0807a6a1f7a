"""`spats run`. When nothing has changed it ends here, without loading NumPy or reading a table."""

import logging
from collections.abc import Callable
from pathlib import Path

from spats_cli.batch.request import Request, announce
from spats_cli.batch.workers.choice import Workers
from spats_cli.common.errors import InputError
from spats_cli.common.files import read_files
from spats_cli.store.holding import held
from spats_cli.store.manifest import Manifest, checksum
from spats_cli.store.stored import Stored

log = logging.getLogger("spats")


def _is_current(previous: Stored, request: Request, digest: str) -> bool:
    manifest = previous.manifest
    if request.force or manifest.request != digest or previous.damaged:
        return False
    if any(entry.retry for trial in manifest.trials.values() for entry in trial.traits.values()):
        return False
    try:
        files = (file for key in ("data", "layout") for file in read_files(manifest.spec[key], request.source.parent))
        return {name: checksum(content) for name, content in files} == manifest.inputs
    except InputError:
        return False


def run(request: Request, folder: Path, workers: Workers, progress: Callable[[int, int], None]) -> Stored:
    with held(folder) as previous:
        digest = request.digest()
        if _is_current(previous, request, digest):
            manifest: Manifest = previous.manifest
            announce(manifest.assumptions, manifest.warnings)
            log.info("nothing has changed since %s, so nothing was analysed", manifest.created)
            return previous
        with workers.start() as executor:
            # Imported once a worker is starting, so that both load their libraries at the same time.
            from spats_cli.batch.study import Study
            from spats_cli.batch.updates.whole_folder import Update

            study = Study.load(request)
            return Update(study, request, previous, progress).perform(executor, digest)
