"""The Variant Call Format: genotype calls (GT), or else dosages (DS)."""

import re
from collections.abc import Iterator

import numpy as np

from spats_cli.kinship.cells import number
from spats_cli.kinship.findings import Findings
from spats_cli.kinship.markers.alleles import Call, allele_coding
from spats_cli.kinship.markers.coding import coding_of, panel_of
from spats_cli.kinship.markers.grid import Grid, GridWriter
from spats_cli.kinship.markers.letters import usual_ploidy
from spats_cli.kinship.markers.panel import Coding, Panel
from spats_cli.kinship.source import Source, place
from spats_cli.loader.sheet import Line, clean
from spats_cli.spec.kinship import Kinship

FORMAT = 8  # the column, after which the samples come
_GENOTYPE = re.compile(r"[/|]?(\d+|\.)([/|](\d+|\.))*", re.A)


def is_vcf(source: Source) -> bool:
    """By its header, since the lines of metadata are often lost."""
    for _, text in () if source.is_workbook else source.lines():
        if not text.lstrip('"').startswith("##"):
            words = text[:100].upper().split()
            return words[:2] == ["#CHROM", "POS"] and words[FORMAT : FORMAT + 1] in (["FORMAT"], []) and "INFO" in words
    return False


def _rows(source: Source) -> Iterator[Line]:
    for line, text in source.lines():
        if not text.startswith(("##", '"##')):
            yield line, text.rstrip().split("\t" if "\t" in text else None)


def _values(cells: list[str], field: str) -> list[str]:
    """Each sample's value of a field. Trailing fields may be left out, and are then missing."""
    keys, samples = cells[FORMAT].split(":"), cells[FORMAT + 1 :]
    if field not in keys:
        return ["."] * len(samples)
    if len(keys) == 1:
        return samples
    if (index := keys.index(field)) == 0:
        return [sample.partition(":")[0] for sample in samples]
    parts = (sample.split(":", index + 1) for sample in samples)
    return [part[index] if index < len(part) else "." for part in parts]


def _total(dosages: str) -> str:
    """Of all alternative alleles together."""
    values = [number(dosage) for dosage in dosages.split(",")]
    return "." if None in values else f"{sum(filter(None, values)):.6g}"


def _grid(source: Source, field: str) -> tuple[Grid, int]:
    """The values of a field, and the number of records that lack it."""
    rows, writer, n_lacking = _rows(source), GridWriter(source), 0
    width = len(next(rows)[1])
    for line, cells in rows:
        if len(cells) != width:
            problem = f"has {len(cells)} cells, where the header has {width}"
            raise source.error(f"line {line}", f"{problem}. Export the file again.")
        n_lacking += field not in cells[FORMAT].split(":")
        values = _values(cells, field)
        writer.add(line, [_total(value) for value in values] if field == "DS" and "," in cells[4] else values)
    codes, lines = writer.codes(), writer.lines
    grid = Grid(
        source, list(writer.vocabulary), codes, lambda marker, sample: place(lines[marker], FORMAT + 1 + sample)
    )
    return grid, n_lacking


def _calls(grid: Grid, kinship: Kinship) -> list[Call]:
    """Phase does not matter, and half a call counts as none."""
    calls = []
    for code, cell in enumerate(grid.cells):
        is_missing = cell in ("", "NA", *kinship.missing)
        if not is_missing and not _GENOTYPE.fullmatch(cell):
            raise grid.error(code, "is not a genotype such as 0/1. Correct it, or export the file again.")
        calls.append(() if is_missing or "." in cell else tuple(re.findall(r"\d+", cell)))
    return calls


def _genotype_coding(grid: Grid, kinship: Kinship, findings: Findings) -> Coding:
    calls = _calls(grid, kinship)
    usual = usual_ploidy(grid, calls)
    if kinship.ploidy not in (None, usual) and any(len(call) > 1 for call in calls):
        findings.warn(f"most calls have {usual} alleles, and were scaled to kinship.ploidy, which is {kinship.ploidy}")
    return allele_coding(calls, kinship.ploidy or usual, "calls from GT")


def _dosage_coding(grid: Grid, kinship: Kinship, findings: Findings) -> Coding:
    calls = [str(dosage) for dosage in np.arange((kinship.ploidy or 2) + 1)]
    return coding_of(grid, kinship.model_copy(update={"coding": kinship.coding or calls}), findings)


def _has_values(grid: Grid) -> bool:
    return any(cell[:1].isdigit() or cell[1:2].isdigit() for cell in grid.cells)


def read_vcf(source: Source, kinship: Kinship, findings: Findings) -> Panel:
    line, header = next(_rows(source))
    samples = [clean(name) for name in header[FORMAT + 1 :]]
    if not samples:
        raise source.error(f"line {line}", "lists no samples. Export the file with its genotypes.")
    fields = [kinship.vcf_field] if kinship.vcf_field else ["GT", "DS"]
    for field in fields:
        grid, n_lacking = _grid(source, field)
        if _has_values(grid):
            break
    else:
        raise source.error("", f"no sample has a value for {' or '.join(fields)}. Export the file with its genotypes.")
    if n_lacking:
        findings.warn(f"{n_lacking:,} of the records have no {field}, and were left out")
    coding = (_genotype_coding if field == "GT" else _dosage_coding)(grid, kinship, findings)
    places = [place(line, column) for column in range(FORMAT + 1, len(header))]
    return panel_of(grid, samples, places, coding, "VCF" if field == "GT" else "VCF, field DS")
