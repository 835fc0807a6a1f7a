"""Result tables as people read them, with the same headings and rounding on the page and in the terminal."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from spats_cli.common.tables import FLAGS, is_text
from spats_cli.store.csvtext import Record
from spats_cli.store.stored import Stored

_HEADINGS = {
    "n": "plots",
    "n_plots": "plots",
    "n_genotypes": "genotypes",
    "n_outliers": "outliers",
    "n_parameters": "parameters",
    "cv_percent": "CV %",
    "heritability_cullis": "Cullis heritability",
    "mean_sed": "mean SED",
    "lsd": "LSD",
    "moran_i": "Moran's I",
    "blue": "BLUE",
    "blup": "BLUP",
    "blue_se": "SE",
    "blup_se": "SE",
    "std_error": "SE",
    "blue_response": "BLUE, response",
    "blup_response": "BLUP, response",
    "percent_of_checks": "% of checks",
    "is_check": "check",
    "f_value": "F",
    "p_value": "p",
    "aic": "AIC",
    "delta_aic": "ΔAIC",
    "missing": "missing %",
}
_DECIMALS = {"cv_percent": 1, "percent_of_checks": 1, "effective": 1, "aic": 1, "delta_aic": 1, "missing": 0}
_DECIMALS |= dict.fromkeys(("heritability", "heritability_cullis", "reliability", "ratio", "studentised"), 2)
_DECIMALS |= dict.fromkeys(("spatial_share", "efficiency", "moran_i", "f_value", "rank_agreement"), 2)
_AS_WRITTEN = {"row", "col", "line", "rank", "model", "nominal", "df", "replication"}
_IN_TRAIT_UNITS = {"blue", "blue_se", "blup", "blup_se", "vs_checks", "raw_mean", "observed", "fitted"}

SUMMARY = "n n_genotypes mean heritability heritability_cullis cv_percent mean_sed lsd spatial_share efficiency moran_i"
_DETAILS = {
    "outliers": ("Outliers", "file line row col genotype observed fitted studentised action"),
    "variance_components": ("Variance components", "fit term estimate std_error at_boundary"),
    "effective_dimensions": ("Effective dimensions", "fit term effective model nominal ratio type"),
    "wald_tests": ("Wald tests", "fit term df f_value p_value"),
    "genotypes": (
        "Genotypes",
        "rank genotype blup blup_se blue blue_se blup_response blue_response percent_of_checks vs_checks reliability "
        "raw_mean n_plots is_check note",
    ),
}


@dataclass(frozen=True)
class Display:
    title: str
    headings: list[str]
    is_number: list[bool]
    rows: list[list[str]]


def _decimals(size: float, digits: int) -> int:
    return max(digits - 1 - math.floor(math.log10(size)), 0) if 0 < size < math.inf else 0


def number(column: str, cell: Any, decimals: int | None = None) -> str:
    """Four significant digits, unless the column has its own number of decimals."""
    value = float("nan" if cell is None or cell == "" else cell)
    if math.isnan(value):
        return ""
    if column == "p_value":
        return "<0.001" if value < 0.001 else f"{value:.3f}"
    if (decimals := _DECIMALS.get(column, decimals)) is None:
        decimals = 0 if value.is_integer() else _decimals(abs(value), 4)
    return f"{value:z.{decimals}f}" if decimals < 9 and abs(value) < 1e12 else f"{value:.4g}"


def display(table: str, title: str, columns: str, records: Sequence[Mapping[str, Any]]) -> Display:
    """Columns with nothing in them are left out."""
    in_units = [column for column in columns.split() if column in _IN_TRAIT_UNITS]
    errors = [float(record[name]) for record in records[:50] for name in in_units if "_se" in name and record[name]]
    decimals = _decimals(max(errors), 2) if errors else None
    cells = {}
    for column in columns.split():
        own = [record.get(column) for record in records]
        if column in FLAGS:
            cells[column] = ["yes" if cell == "true" else "" for cell in own]
        elif is_text(table, column) or column in _AS_WRITTEN:
            cells[column] = [cell or "" for cell in own]
        else:
            cells[column] = [number(column, cell, decimals if column in in_units else None) for cell in own]
    cells = {column: own for column, own in cells.items() if any(own)}
    headings = [_HEADINGS.get(column, column.replace("_", " ")) for column in cells]
    is_number = [not is_text(table, column) and column not in FLAGS for column in cells]
    return Display(title, headings, is_number, [list(row) for row in zip(*cells.values(), strict=True)])


class TrialTables:
    """One trial's stored tables, read once for all its traits."""

    def __init__(self, stored: Stored, trial: str) -> None:
        self._records = {table: stored.by_trait(table, trial) for table in (*_DETAILS, "fits")}

    def fits(self, trait: str) -> list[Record]:
        return self._records["fits"].get(trait, [])

    def displays(self, trait: str) -> dict[str, Display]:
        """Those with rows. Genotypes are in order of rank."""
        found = {}
        for table, (title, columns) in _DETAILS.items():
            if records := self._records[table].get(trait):
                if table == "genotypes":
                    records = sorted(records, key=lambda record: float(record["rank"] or "inf"))
                found[table] = display(table, title, columns, records)
        return found
