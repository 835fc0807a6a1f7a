"""The usual names of the rows and columns that stand beside the calls."""

import re

from spats_cli.loader.names import bare

MARKER = set(
    """marker markers markername markerid snp snps snpid snpname rs rsid locus loci locusname probe probesetid
    variant variantid assay assayid alleleid cloneid""".split()  # noqa: SIM905
)
SAMPLE = set(
    """taxa taxon sample samples sampleid samplename subjectid ind indiv individual individuals iid gid line lines
    linename genotype genotypes geno germplasm germplasmname accession accessionname variety cultivar entry clone
    hybrid""".split()  # noqa: SIM905
)
_OF_MARKERS = set(
    """chr chrom chromosome chromosomes contig scaffold lg linkagegroup pos position positions bp cm mb posbp poscm
    positionbp positioncm physicalposition geneticposition mapposition distance start end alleles allele allele1
    allele2 allelea alleleb ref alt refallele altallele reference alternate major minor counted strand assembly center
    protlsid assaylsid panel panellsid qccode qual filter info format maf callrate pic avgpic repavg reproducibility
    snpposition allelesequence trimmedsequence""".split()  # noqa: SIM905
)
_OF_SAMPLES = set(
    """fid pat mat sex phenotype family fam population pop subpopulation group generation cross mother father sire dam
    plate well pgm""".split()  # noqa: SIM905
)
_EITHER = {"id", "name", "names", "index"}
_ANY = MARKER | SAMPLE | _OF_MARKERS | _OF_SAMPLES | _EITHER
# A sample's name may have such a word by chance, so these only raise a doubt.
_DOUBTFUL = re.compile(
    r"(?<![a-z])(chr|chrom|chromosome|position|alleles?|snp"
    r"|mean|average|total|sum|freq|frequency|missing|maf|rate)(?![a-z])",
    re.I,
)
_PANDAS_INDEX = re.compile(r"Unnamed: \d+")


def is_heading(name: str) -> bool:
    """Whether it names something other than a marker or a sample."""
    return name in ("", "#") or bare(name) in _ANY or bool(_PANDAS_INDEX.fullmatch(name))


def describes_markers(name: str) -> bool:
    return bare(name) in _OF_MARKERS


def may_be_no_sample(name: str) -> bool:
    """Whether it reads like a column of the map, or a line of summaries."""
    return bool(_DOUBTFUL.search(name))
