"""What the finished tables say of each genotype, trait by trait, in each group."""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from statistics import fmean, pstdev
from typing import Any

from spats_cli.common.tables import FAILED, OK

Cells = Mapping[str, Any]  # a row, as text from a file or as values from the API
Reader = Callable[[str], Sequence[Cells]]  # a table's name → its rows, over all trials

BLUP, BLUE = "BLUP", "BLUE"


@dataclass(frozen=True)
class Evidence:
    """One trait in one group. It has no values where the trait was not scored, or its analysis failed."""

    better: str = ""
    has_failed: bool = False
    is_unfitted: bool = False  # in every group
    is_stale: bool = False
    basis: str = ""  # BLUP, or BLUE where genotypes are only fixed
    values: dict[str, float] = field(default_factory=dict)  # on the trait's scale
    effects: dict[str, float] = field(default_factory=dict)  # on the model's scale, about the tested genotypes' mean
    sd: float = 0.0  # genetic, on the model's scale
    checks: frozenset[str] = frozenset()
    parents: frozenset[str] = frozenset()  # in the pedigree
    trials: frozenset[str] = frozenset()  # of a series, that have the trait
    n_plots: dict[str, float] = field(default_factory=dict)  # of every genotype, with or without a value
    n_trials: dict[str, float] = field(default_factory=dict)  # in a series


Traits = Mapping[str, Evidence]


def as_number(cell: Any) -> float:
    return math.nan if cell is None or cell == "" else float(cell)


def is_true(cell: Any) -> bool:
    return cell in ("true", True)


def _by_trait(rows: Sequence[Cells], key: str) -> dict[tuple[str, str], list[Cells]]:
    found = defaultdict(list)
    for row in rows:
        found[row[key], row["trait"]].append(row)
    return found


def _column(rows: Sequence[Cells], name: str) -> dict[str, float]:
    numbers = {row["genotype"]: as_number(row.get(name)) for row in rows}
    return {genotype: number for genotype, number in numbers.items() if math.isfinite(number)}


def _is_tested(row: Cells) -> bool:
    return as_number(row["n_plots"]) > 0


def _evidence(summary: Cells, rows: Sequence[Cells], genetic_sd: float) -> Evidence:
    # Without plots or relatives a genotype's BLUP is just the mean, which says nothing about it.
    known = [row for row in rows if _is_tested(row) or is_true(row.get("has_kinship"))]
    basis = BLUP if _column(known, "blup") else BLUE
    means = _column(known, basis.lower()) if summary["status"] == OK else {}
    tested = {row["genotype"] for row in rows if _is_tested(row)}
    of_tested = [mean for genotype, mean in means.items() if genotype in tested] or [0.0]
    centre, responses = fmean(of_tested), _column(known, f"{basis.lower()}_response")
    return Evidence(
        better=summary["better"],
        has_failed=summary["status"] == FAILED,
        is_stale=is_true(summary["stale"]),
        basis=basis if means else "",
        values=responses if means and responses else means,
        effects={genotype: mean - centre for genotype, mean in means.items()},
        sd=(genetic_sd if genetic_sd > 0 else 0.0) if basis == BLUP else pstdev(of_tested),
        checks=frozenset(row["genotype"] for row in rows if is_true(row["is_check"])),
        parents=frozenset(row["genotype"] for row in rows if is_true(row.get("is_parent"))),
        n_plots=_column(rows, "n_plots"),
        n_trials=_column(rows, "n_trials"),
    )


def _genetic_sd(components: Sequence[Cells]) -> float:
    """Groups of genotypes with variances of their own count equally."""
    own = [row for row in components if row["term"] == "genotype" or row["term"].startswith("genotype[")]
    variances = [0.0 if is_true(row["at_boundary"]) else as_number(row["estimate"]) for row in own]
    return math.sqrt(fmean(variances)) if variances else 0.0


def across_trials(read: Reader, excluded: Collection[str]) -> dict[str, dict[str, Evidence]]:
    """By group, and then by trait. A kinship file must not bring back an `excluded` name as an untested line."""
    rows = [row for row in read("across/genotypes") if _is_tested(row) or row["genotype"].casefold() not in excluded]
    genotypes, trials = _by_trait(rows, "group"), _by_trait(read("across/trials"), "group")
    found: dict[str, dict[str, Evidence]] = defaultdict(dict)
    for summary in read("across/summary"):
        group, trait = summary["group"], summary["trait"]
        evidence = _evidence(summary, genotypes[group, trait], as_number(summary["genetic_sd"]))
        found[group][trait] = replace(evidence, trials=frozenset(row["trial"] for row in trials[group, trait]))
    return found


def in_each_trial(read: Reader) -> dict[str, dict[str, Evidence]]:
    """Each trial is a group. A lone trial's group has no name."""
    genotypes = _by_trait(read("genotypes"), "trial")
    components = _by_trait(read("variance_components"), "trial")
    found: dict[str, dict[str, Evidence]] = defaultdict(dict)
    for summary in read("summary"):
        trial, trait = summary["trial"], summary["trait"]
        found[trial][trait] = _evidence(summary, genotypes[trial, trait], _genetic_sd(components[trial, trait]))
    return found if len(found) != 1 else {"": found.popitem()[1]}
