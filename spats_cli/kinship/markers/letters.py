"""Calls that name alleles: A/H/B, AA/AG/GG, A:G, IUPAC letters, AAAG, and VCF's 0/1."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spats_cli.kinship.findings import Findings
from spats_cli.kinship.markers.alleles import GAP, HETEROZYGOTE, Call, allele_coding
from spats_cli.kinship.markers.grid import Grid
from spats_cli.kinship.markers.panel import Coding
from spats_cli.loader.sheet import clean
from spats_cli.spec.kinship import Kinship

TWO_BASES = {"R": "AG", "Y": "CT", "S": "CG", "W": "AT", "K": "GT", "M": "AC"}
NO_CALL: Call = ()
MOST_VAGUE = 0.1  # a share of the calls, above which such letters more likely mean something else
_BETWEEN_ALLELES = re.compile(r"\s*[/|:]\s*|[\s_]+")
_ALLELE = re.compile(r"[ACGT]+|[BXYID+*-]|INS|DEL|\d+")
_JOINED = re.compile(r"[ACGTBXYIDN?.+-]{2,20}")
_VCF_CELL = re.compile(r"([\d.]+(?:[/|][\d.]+)+):")  # a table made from a VCF may keep the fields after GT
_UNKNOWN_ALLELES = {"N", "?", ".", "NA"}


def alleles_in(cell: str) -> Call | None:
    """Of a call with two or more. Half a call counts as none."""
    text = clean(cell).upper()
    if with_fields := _VCF_CELL.match(text):
        text = with_fields[1]
    alleles = tuple(text) if _JOINED.fullmatch(text) else tuple(_BETWEEN_ALLELES.split(text))
    if len(alleles) < 2 or not all(_ALLELE.fullmatch(allele) or allele in _UNKNOWN_ALLELES for allele in alleles):
        return None
    return NO_CALL if _UNKNOWN_ALLELES & set(alleles) else alleles


def is_letter_call(cell: str) -> bool:
    text = clean(cell)
    return (len(text) == 1 and (text.isalpha() or text in "+0")) or alleles_in(text) is not None


@dataclass(frozen=True)
class Alphabet:
    """What single letters mean."""

    description: str
    calls: dict[str, Call]
    vague: str  # letters that leave the dosage open


def _alphabet(counts: Counter[str], findings: Findings) -> Alphabet:
    """B and H are a parent and a heterozygote in a cross, but three bases each to IUPAC."""
    letters = sorted(text for text, count in counts.items() if count and len(text) == 1 and text not in "HX0")
    if len(letters) == 2 and "".join(letters).isalpha() and not set(letters) & TWO_BASES.keys():
        # Each parent of a cross may have its own initial, as B and D.
        first, second = letters
        return Alphabet(f"calls {first}/H/{second}", {first: (first,), second: (second,), "H": HETEROZYGOTE}, "X")
    n_bases = counts["G"] + counts["T"]
    if counts["B"] > n_bases or (counts["H"] and not n_bases):
        # In R/qtl and MapMaker, C is 'not A' and D is 'not B'.
        return Alphabet("calls A/H/B", {"A": ("A",), "B": ("B",), "H": HETEROZYGOTE}, "CDX")
    calls: dict[str, Call] = {base: (base,) for base in "ACGT+"}
    calls |= {letter: tuple(bases) for letter, bases in TWO_BASES.items()}
    calls |= {"0": ("+", GAP)} if counts["+"] else {}  # TASSEL's heterozygous insertion
    if counts["H"] and not any(counts[letter] for letter in TWO_BASES):
        findings.warn("H was read as a heterozygote. If it is IUPAC's 'not G', add it to kinship.missing")
        return Alphabet("calls as alleles", calls | {"H": HETEROZYGOTE}, "BDVX")
    return Alphabet("calls as alleles", calls, "BDHVX")


def _is_zero_a_gap(calls: list[Call], grid: Grid) -> bool:
    """Among numbered alleles, 0 is VCF's reference, unless it is never heterozygous and rarer than two others."""
    if any("0" in call and len(set(call)) > 1 for call in calls):
        return False
    totals: Counter[str] = Counter()
    for call, count in zip(calls, grid.counts.tolist(), strict=True):
        totals.update(dict.fromkeys(call, count))
    return totals["0"] > 0 and sum(total > totals["0"] for total in totals.values()) >= 2


def _without_zeros(calls: list[Call], grid: Grid, findings: Findings) -> list[Call]:
    """Among letters, 0 is no allele."""
    is_lettered = [bool(call) and not call[0].isdigit() for call in calls]
    if not grid.counts[is_lettered].any():
        if not _is_zero_a_gap(calls, grid):
            return calls
        findings.warn("the allele 0 was read as a missing call. Add its calls to kinship.missing to confirm that")
    return [NO_CALL if "0" in call else call for call in calls]


def _warn_of_vague(grid: Grid, codes: list[int], findings: Findings) -> None:
    letters = ", ".join(sorted({clean(grid.cells[code]) for code in codes}))
    if grid.counts[codes].sum() > MOST_VAGUE * grid.counts.sum():
        remedy = "List the calls in kinship.coding, or these in kinship.missing."
        raise grid.error(codes[0], f"leaves the dosage open, and the calls {letters} are too common to drop. {remedy}")
    problem = (
        f"the calls {letters} leave the dosage open, and were read as missing ({grid.counts[codes].sum():,} in all)"
    )
    findings.warn(problem, grid.place(codes[0]))


def usual_ploidy(grid: Grid, calls: Sequence[Call]) -> int:
    """The commonest number of alleles in a call. A single allele stands for a homozygote."""
    lengths = np.array([len(call) for call in calls])
    totals = np.bincount(lengths, grid.counts * (lengths > 1), minlength=3)
    return max(int(totals.argmax()), 2)


def letter_coding(grid: Grid, is_missing: Sequence[bool], kinship: Kinship, findings: Findings) -> Coding:
    texts = [clean(cell).upper() for cell in grid.cells]
    counts: Counter[str] = Counter()
    for text, count, missing in zip(texts, grid.counts.tolist(), is_missing, strict=True):
        counts[text] += 0 if missing else count
    alphabet = _alphabet(counts, findings)

    calls, vague = [], []
    for code, text in enumerate(texts):
        call = alphabet.calls.get(text) or alleles_in(text)
        if text in (GAP, 2 * GAP) and text not in kinship.missing:
            call = (GAP,) * len(text)  # a deletion or no call, as each marker shows
        elif is_missing[code] or (call is None and text in ("0", "00")):
            call = NO_CALL
        elif call is None and len(text) == 1 and text in alphabet.vague:
            call = NO_CALL
            vague.append(code)
        elif call is None:
            remedy = "Correct it, add it to kinship.missing, or list the calls in kinship.coding."
            raise grid.error(code, f"is not a call like the others ({alphabet.description}). {remedy}")
        calls.append(call)
    if vague:
        _warn_of_vague(grid, vague, findings)
    calls = _without_zeros(calls, grid, findings)
    return allele_coding(calls, kinship.ploidy or usual_ploidy(grid, calls), alphabet.description)
