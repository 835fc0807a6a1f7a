"""What the kinship reader hands to the analysis across trials."""

from dataclasses import dataclass

from spats_cli.common.arrays import Floats


@dataclass(frozen=True)
class Relationship:
    """The part of K that predictions need, which never includes the covariances among untested genotypes.

    `names` holds every genotype of the kinship file. Those in the trials come first, spelled as they are there.
    """

    names: tuple[str, ...]
    columns: Floats  # K[:, :n], for the n genotypes that are in the trials
    diagonal: Floats
    digest: str  # of the file and the options that made K
    parents: tuple[str, ...] = ()  # those with offspring in a pedigree
