"""What the page and the terminal show of the analyses across trials."""

from collections.abc import Sequence
from dataclasses import replace

from spats_cli.common.across_tables import LEFT_OUT
from spats_cli.common.tables import OK
from spats_cli.common.text import counted
from spats_cli.report.concerns import is_flat
from spats_cli.report.display import Column, Display, by_rank, columns_of, display
from spats_cli.store.csvtext import Record
from spats_cli.store.stored import Stored

_OVERVIEW = "group trait status structure n_trials n n_genotypes mean genetic_sd heritability accuracy"
_HEADLINE = "structure n_trials n n_genotypes mean genetic_sd heritability mean_sed kinship_share accuracy"
_TRIALS = "trial n n_genotypes n_shared mean heritability mean_correlation genetic_variance residual_variance"
_GENOTYPES = """rank genotype blup blup_effect_se blup_response blue blue_se breeding_value percent_of_checks vs_checks
    reliability stability n_trials n_plots is_check"""
_MEANINGS = (
    "BLUP is the predicted mean over all trials, grown there or not. Reliability is the share of a genotype's genetic "
    "variance that the data explain. Stability is an SD, so lower is steadier."
)


def name(summary: Record) -> str:
    return f"{summary['trait']}, {summary['group']}" if summary["group"] else summary["trait"]


def overview(summaries: Sequence[Record]) -> Display:
    rows = [row | {"status": "stale"} if row["stale"] == "true" else row for row in summaries]
    scales = Column("scale", [row["link"].removeprefix("identity") for row in rows], False)
    return Display.of("Across trials", [*columns_of("across/summary", _OVERVIEW, rows), scales])


def headline(summary: Record) -> Display | None:
    return display("across/summary", "", _HEADLINE, [summary]) if summary["status"] == OK else None


def gist(summary: Record) -> str:
    if summary["status"] != OK:
        return ""
    size = counted(int(summary["n_trials"]), "trial"), counted(int(summary["n_genotypes"]), "genotype")
    return " · ".join([*size, summary["structure"]])


def remarks(summary: Record) -> list[str]:
    scale = f"Means, BLUPs, errors and variances are on the {summary['link']} scale."
    return [scale] * (summary["link"] not in ("", "identity"))


def _trial_note(trial: Record) -> str:
    return f"{LEFT_OUT}: {trial['message']}" if trial["status"] == LEFT_OUT else trial["message"].partition(":")[0]


def _as_shown(trial: Record) -> Record:
    variances = trial["genetic_variance"], trial["residual_variance"]
    return trial | {"mean_correlation": ""} if all(variances) and is_flat(*map(float, variances)) else trial


class SeriesTables:
    """The stored tables, read once for all groups and traits."""

    def __init__(self, stored: Stored) -> None:
        self._records = {table: stored.by_series(f"across/{table}") for table in ("trials", "genotypes", "fits")}

    def _of(self, table: str, summary: Record) -> list[Record]:
        return self._records[table].get((summary["group"], summary["trait"]), [])

    def trials(self, summary: Record) -> Display:
        """Those with a warning first."""
        trials = sorted(map(_as_shown, self._of("trials", summary)), key=lambda trial: not trial["message"])
        columns = columns_of("across/trials", _TRIALS, trials, alike=True)
        return Display.of("Quality of each trial", [*columns, Column("note", list(map(_trial_note, trials)), False)])

    def genotypes(self, summary: Record) -> Display:
        genotypes = by_rank(self._of("genotypes", summary))
        columns = columns_of("across/genotypes", _GENOTYPES, genotypes, alike=True)
        title = f"Genotypes over all trials ({summary['better']} is better)"
        notes = Column("note", ["" if genotype["tested"] == "true" else "untested" for genotype in genotypes], False)
        return Display.of(title, [*columns, notes], _MEANINGS)

    def structures(self, summary: Record) -> Display:
        columns = "structure n_parameters deviance aic chosen"
        shown = display("across/fits", "Genetic structures tried", columns, self._of("fits", summary))
        return shown if len(shown.rows) > 1 else replace(shown, rows=[])
