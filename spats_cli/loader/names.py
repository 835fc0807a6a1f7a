"""How column names are matched, and the usual names for each role."""

import re
from collections.abc import Collection, Sequence

# Each role has tiers of names. A later tier counts only if the file has no name from an earlier one.
_USUAL = {
    "genotype": [
        "genotype genotypes genotypename genotypeid gen geno germplasm germplasmname pedigree designation desig"
        " variety varietyname varietyid cultivar accession accessionname hybrid clone",
        "line linename entryname treatment trt",
        "entry entryno entryid",
    ],
    "row": ["row rows rownumber rowno rownum range rangenumber fieldmaprange fieldrow", "y"],
    "col": ["col cols column columns colnumber columnnumber colno colnum pass fieldmapcolumn fieldcolumn", "x"],
    "trial": [
        "trial trialname trialid trialinstance studyname study experiment fieldlocation env environment",
        "location locationname loc site",
    ],
    "year": ["year studyyear season"],
    "replicate": ["rep reps replicate replication repno repnumber"],
    "block": ["block blocknumber blockno blk iblock subblock incompleteblock"],
    "plot": ["plotid uniqueid observationunitdbid obsunitid", "observationunitname plotname", "plot plotno plotnumber"],
    "check": ["entrytype check checks ischeck isacontrol control localcheckyesnoblank"],
    "trait": ["trait traitname observationvariablename"],
    "value": ["value"],
    "timestamp": ["timestamp timetaken observationtimestamp"],
    "level": ["observationlevel"],
}
USUAL = {role: [set(tier.split()) for tier in tiers] for role, tiers in _USUAL.items()}
_EVERY_USUAL = {name for tiers in USUAL.values() for tier in tiers for name in tier}
_NOT_ALPHANUMERIC = re.compile(r"[\W_]+")
LONGEST_NAME = 200  # characters


def plain(name: str) -> str:
    """Without letter case, stray spaces, or Genstat's suffixes."""
    return " ".join(name.casefold().rstrip("!#$ ").split())


def bare(name: str) -> str:
    return _NOT_ALPHANUMERIC.sub("", name.casefold())


def is_usual(name: str) -> bool:
    return bare(name) in _EVERY_USUAL


def role_of(name: str) -> str | None:
    """The role for which this is a usual name."""
    word = bare(name)
    return next((role for role, tiers in USUAL.items() if any(word in tier for tier in tiers)), None)


def roles_of(header: Sequence[str]) -> list[str | None]:
    """For each column. A lone x or y is more likely a measurement than a coordinate."""
    words = list(map(bare, header))
    lone = () if {"x", "y"} <= set(words) else ("x", "y")
    return [None if word in lone else role_of(word) for word in words]


def _halves(name: str) -> list[str]:
    return [plain(half) for half in name.split("|")] if "|" in name else []


def matching(name: str, header: Sequence[str]) -> list[int]:
    """The columns with this name: exactly, or else loosely, or else as one half of 'label|ontology id'."""
    wanted = plain(name)
    return (
        [number for number, other in enumerate(header) if other == name]
        or [number for number, other in enumerate(header) if other and plain(other) == wanted]
        or [number for number, other in enumerate(header) if wanted in _halves(other)]
    )


def candidates(role: str, header: Sequence[str], taken: Collection[int] = ()) -> list[int]:
    """The columns that could fill a role."""
    names = {number: bare(name) for number, name in enumerate(header) if number not in taken}
    # A lone x or y is more likely a measurement than a coordinate.
    if not {"x", "y"} <= set(names.values()):
        names = {number: name for number, name in names.items() if name not in ("x", "y")}
    tiers = ([number for number, name in names.items() if name in tier] for tier in USUAL.get(role, ()))
    return next(filter(None, tiers), [])


def is_known(name: str, expected: Collection[str]) -> bool:
    """Whether a cell is a name that the spec expects (given `plain`), or a usual one."""
    if not 0 < len(name) < LONGEST_NAME:
        return False
    return plain(name) in expected or is_usual(name) or any(half in expected for half in _halves(name))


def header_score(cells: Sequence[str], expected: Collection[str]) -> int:
    return sum(is_known(name, expected) for name in set(cells))
