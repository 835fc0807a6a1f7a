"""The way into this stage: from the spec's kinship section to the relationships."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from pathlib import Path

from threadpoolctl import threadpool_limits

from spats_cli.common.errors import InputError
from spats_cli.common.relationship import Relationship
from spats_cli.common.version import program
from spats_cli.kinship import cache as kept
from spats_cli.kinship.cache import Reading
from spats_cli.kinship.columns import Columns
from spats_cli.kinship.files import kinship_files, kinship_paths
from spats_cli.kinship.findings import Findings
from spats_cli.kinship.markers.formats import marker_columns
from spats_cli.kinship.names import Roster
from spats_cli.kinship.source import Source
from spats_cli.spec.kinship import Kinship

__all__ = ["Reading", "read_kinship"]


def _digest(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()


def _columns(source: Source, kinship: Kinship, roster: Roster, findings: Findings) -> Columns:
    if not kinship.markers:
        raise source.error("", "only markers can be read so far.")
    read = marker_columns
    # The last digits of a product depend on the number of threads.
    with threadpool_limits(limits=1, user_api="blas"):
        try:
            return read(source, kinship, roster, findings)
        except MemoryError:
            raise source.error("", "needs more memory than there is. Keep fewer genotypes or markers.") from None


def read_kinship(
    kinship: Kinship,
    folder: Path,
    genotypes: Sequence[str],
    cache: Path | None = None,
    encoding: str | None = None,
    checksums: Mapping[str, str] | None = None,
) -> Reading:
    """K for the `genotypes` of the trials and all others in the file.

    `folder` is the spec's, and `cache` one in which K may be kept. `checksums` are those from `kinship_files`.
    """
    if not genotypes:
        raise InputError("kinship: the trials have no genotypes to relate. Name their column in columns.genotype.")
    options = kinship.model_dump(exclude_defaults=True, exclude={"cross_validation"})
    digest = _digest(dict(checksums or kinship_files(kinship, folder)), options, encoding)
    key = _digest(digest, list(genotypes), program())
    if cache and (reading := kept.load(cache, key)):
        return reading

    name, path = next(iter(kinship_paths(kinship, folder).items()))
    source, findings = Source(name, path, encoding, kinship.sheet), Findings(name)
    columns = _columns(source, kinship, Roster(genotypes, kinship.names == "loose"), findings)
    relationship = Relationship(columns.names, columns.values, columns.diagonal, digest)
    reading = Reading(relationship, tuple(findings.warnings), tuple(findings.facts))
    if cache:
        kept.save(cache, key, reading)
    return reading
