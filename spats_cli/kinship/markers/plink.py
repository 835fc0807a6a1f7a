"""PLINK's binary bed, and its text ped."""

import numpy as np

from spats_cli.kinship.markers.alleles import allele_coding
from spats_cli.kinship.markers.coding import panel_of
from spats_cli.kinship.markers.grid import Grid, GridWriter
from spats_cli.kinship.markers.panel import Chunk, Panel
from spats_cli.kinship.source import Source, place
from spats_cli.loader.sheet import clean
from spats_cli.spec.kinship import Kinship

SAMPLE_COLUMNS = 6  # family, individual, father, mother, sex and phenotype
_BED_START = b"\x6c\x1b\x01"
_CALLS_IN_A_BYTE = 4


def _companion(bed: Source, suffix: str) -> Source:
    return Source(bed.name.removesuffix(".bed") + suffix, bed.path.with_suffix(suffix), bed.encoding)


def _fam_samples(fam: Source) -> dict[int, str]:
    """By line."""
    samples = {}
    for line, text in fam.lines():
        cells = text.split("\t") if text.count("\t") == SAMPLE_COLUMNS - 1 else text.split()
        if len(cells) != SAMPLE_COLUMNS:
            raise fam.error(f"line {line}", f"has {len(cells)} cells, and should have six. Take spaces out of names.")
        samples[line] = clean(cells[1])
    return samples


def _require_whole(bed: Source, n_samples: int, n_markers: int) -> None:
    with bed.path.open("rb") as stream:
        if stream.read(len(_BED_START)) != _BED_START:
            raise bed.error("", "is not a PLINK bed file with a record for each marker. Write it with --make-bed.")
    expected = len(_BED_START) + n_markers * -(-n_samples // _CALLS_IN_A_BYTE)
    if not n_samples or bed.path.stat().st_size != expected:
        listed = f"the {n_samples:,} samples of its .fam and the {n_markers:,} markers of its .bim"
        raise bed.error("", f"does not have the size that {listed} need. Export the three files again.")


def read_bed(bed: Source, kinship: Kinship) -> Panel:
    try:
        from bed_reader import open_bed
    except ImportError:
        raise bed.error("", "PLINK's bed files need a library. Install it with: pip install bed-reader") from None
    fam = _companion(bed, ".fam")
    samples = _fam_samples(fam)
    n_markers = sum(1 for _ in _companion(bed, ".bim").lines())
    _require_whole(bed, len(samples), n_markers)
    ploidy = kinship.ploidy or 2

    def chunk(markers: slice) -> Chunk:
        with open_bed(bed.path, iid_count=len(samples), sid_count=n_markers, num_threads=1) as reader:
            dosages = reader.read(np.s_[:, markers], dtype="float64").T
        return Chunk.of_two_alleles(dosages * (ploidy / 2))

    places = [f"line {line} of {fam.name}" for line in samples]
    return Panel(list(samples.values()), places, n_markers, ploidy, "PLINK bed", chunk)


def read_ped(source: Source, kinship: Kinship) -> Panel:
    """A call takes two cells, which a table would read as two markers."""
    writer, samples, width = GridWriter(source), [], 0
    for line, text in source.lines():
        cells = text.split()
        width = width or len(cells)
        if len(cells) != width or width <= SAMPLE_COLUMNS or width % 2:
            remedy = "Each line needs six, and then two for every marker."
            raise source.error(f"line {line}", f"has {len(cells)} cells. {remedy}")
        alleles = cells[SAMPLE_COLUMNS:]
        writer.add(line, list(map(" ".join, zip(alleles[::2], alleles[1::2], strict=True))))
        samples.append(clean(cells[1]))
    codes, lines = writer.codes().T, writer.lines
    grid = Grid(
        source, list(writer.vocabulary), codes, lambda marker, sample: place(lines[sample], SAMPLE_COLUMNS + 2 * marker)
    )
    unknown = {"0", "N", ".", *kinship.missing}
    calls = [() if unknown & set(cell.split()) else tuple(cell.split()) for cell in grid.cells]
    coding = allele_coding(calls, kinship.ploidy or 2, "calls as alleles")
    return panel_of(grid, samples, [f"line {line}" for line in lines], coding, "PLINK ped")
