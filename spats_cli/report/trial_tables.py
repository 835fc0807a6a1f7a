"""What the page and the terminal show of one trial."""

from collections.abc import Mapping

from spats_cli.common.tables import OK
from spats_cli.report import concerns
from spats_cli.report.display import Display, by_rank, display
from spats_cli.store.csvtext import Record
from spats_cli.store.stored import Stored

_HEADLINE = """n n_genotypes mean heritability heritability_cullis cv_percent mean_sed lsd spatial_share efficiency
    moran_i"""
_GENOTYPES = """rank genotype blup blup_se blue blue_se blup_response blue_response percent_of_checks vs_checks
    reliability raw_mean n_plots is_check note"""
_FINDINGS = {"outliers": ("Outliers", "file line row col genotype observed fitted studentised action")}
_DETAILS = {
    "variance_components": ("Variance components", "fit term estimate std_error at_boundary"),
    "effective_dimensions": ("Effective dimensions", "fit term effective model nominal ratio type"),
    "wald_tests": ("Wald tests", "fit term df f_value p_value"),
}


def headline(summary: Record) -> Display | None:
    return display("summary", "", _HEADLINE, [summary]) if summary["status"] == OK else None


class TrialTables:
    """One trial's stored tables, read once for all its traits."""

    def __init__(self, stored: Stored, trial: str) -> None:
        self._records = {table: stored.by_trait(table, trial) for table in (*_FINDINGS, *_DETAILS, "genotypes", "fits")}

    def _of(self, table: str, summary: Record) -> list[Record]:
        return self._records[table].get(summary["trait"], [])

    def remarks(self, summary: Record) -> list[str]:
        """The models, and the scale of the results."""
        found = [f"Model: {fit['model']}." for fit in self._of("fits", summary)]
        if summary["link"] not in ("", "identity"):
            found.append(f"BLUEs, BLUPs and their errors are on the {summary['link']} scale.")
        return found + concerns.remarks(summary)

    def _displays(self, tables: Mapping[str, tuple[str, str]], summary: Record) -> list[Display]:
        return [display(table, *layout, self._of(table, summary)) for table, layout in tables.items()]

    def findings(self, summary: Record) -> list[Display]:
        """What is read before the genotypes."""
        return self._displays(_FINDINGS, summary)

    def details(self, summary: Record) -> list[Display]:
        return self._displays(_DETAILS, summary)

    def genotypes(self, summary: Record) -> Display | None:
        if not (records := self._of("genotypes", summary)):
            return None
        order = f", ranked by {summary['ranked_by'].upper()} ({summary['better']} is better)"
        title = "Genotypes" + (order if summary["ranked_by"] else "")
        return display("genotypes", title, _GENOTYPES, by_rank(records), alike=True)
