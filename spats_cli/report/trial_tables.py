"""What the page and the terminal show of one trial."""

from spats_cli.common.tables import AUTO_CHOICE, OK
from spats_cli.report import treatment_tables
from spats_cli.report.display import Display, by_rank, display
from spats_cli.store.csvtext import Record
from spats_cli.store.stored import Stored

_HEADLINE = """n n_genotypes mean heritability heritability_cullis cv_percent mean_sed lsd dispersion spatial_share
    efficiency moran_i"""
_GENOTYPES = """rank genotype blup blup_se blue blue_se blup_response blue_response percent_of_checks vs_checks
    reliability raw_mean n_plots is_check note"""
_LAYOUTS = {
    "outliers": ("Outliers", "file line row col genotype observed fitted studentised action"),
    "variance_components": ("Variance components", "fit term estimate std_error at_boundary"),
    "effective_dimensions": ("Effective dimensions", "fit term effective model nominal ratio type"),
    "wald_tests": ("Wald tests", "fit term df df_error f_value p_value"),
}


def headline(summary: Record) -> Display | None:
    return display("summary", "", _HEADLINE, [summary]) if summary["status"] == OK else None


def _scale_remarks(summary: Record) -> list[str]:
    if (link := summary["link"]) in ("", "identity"):
        return []
    return [f"Estimates, their errors, LSDs and heritability are on the {link} scale, unless marked as on the trait's."]


class TrialTables:
    """One trial's stored tables, read once for all its traits."""

    def __init__(self, stored: Stored, trial: str) -> None:
        tables = (*_LAYOUTS, "genotypes", "fits", "means", "differences", "by_treatment")
        self._records = {table: stored.by_trait(table, trial) for table in tables}

    def _of(self, table: str, summary: Record) -> list[Record]:
        return self._records[table].get(summary["trait"], [])

    def _display(self, table: str, summary: Record) -> Display:
        return display(table, *_LAYOUTS[table], self._of(table, summary))

    def remarks(self, summary: Record) -> list[str]:
        """The models, why `auto` chose them, and the scale of the results."""
        models = [fit["model"].partition(f"; {AUTO_CHOICE}") for fit in self._of("fits", summary)]
        reasons = dict.fromkeys(reason for _, _, reason in models if reason)
        found = [f"Model: {model}." for model, _, _ in models]
        found += [f"The spatial model was {AUTO_CHOICE}{reason}." for reason in reasons]
        return found + _scale_remarks(summary)

    def findings(self, summary: Record) -> list[Display]:
        """What is read before the genotypes: the treatments' effects, and the outliers."""
        outliers = self._display("outliers", summary)
        if not (means := self._of("means", summary)):
            return [outliers]
        return [
            treatment_tables.analysis_of_variance(self._of("wald_tests", summary)),
            treatment_tables.differences(self._of("differences", summary)),
            *treatment_tables.short_means(means),
            outliers,
        ]

    def details(self, summary: Record) -> list[Display]:
        tests = [] if self._of("means", summary) else ["wald_tests"]
        return [self._display(table, summary) for table in ("variance_components", "effective_dimensions", *tests)]

    def rankings(self, summary: Record) -> list[tuple[str, Display]]:
        """The tables that may be long, each with the name of its file."""
        genotypes = by_rank(self._of("genotypes", summary))
        order = f", ranked by {summary['ranked_by'].upper()} ({summary['better']} is better)"
        title = "Genotypes" + (order if summary["ranked_by"] else "")
        tables = {
            "genotypes": [display("genotypes", title, _GENOTYPES, genotypes, alike=True)],
            "by_treatment": treatment_tables.blups_by_treatment(self._of("by_treatment", summary), genotypes),
            "means": treatment_tables.long_means(self._of("means", summary), summary["better"]),
        }
        return [(f"{name}.csv", table) for name, own in tables.items() for table in own if table.rows]
