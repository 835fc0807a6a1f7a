"""What the page and the terminal show of an experiment with treatments."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

from spats_cli.common.tables import NONE_SAME
from spats_cli.report.display import Column, Display, columns_of, display
from spats_cli.store.csvtext import Record

MOST_MEANS = 30  # of one term, past which they are ranked, and shown a part at a time
_MEANS = "level mean std_error lower upper group response response_lower response_upper n_plots note"
_LETTERS = "Means that share a letter do not differ at the 5% level. Intervals are 95%."


def _by_term(records: Sequence[Record]) -> dict[str, list[Record]]:
    groups = defaultdict(list)
    for record in records:
        groups[record["term"]].append(record)
    return groups


def analysis_of_variance(tests: Sequence[Record]) -> Display:
    """From the fit with fixed genotypes, if there is one, since only that tests them."""
    shown = [test for test in tests if test["fit"] != "random"] or tests
    return display("wald_tests", "Analysis of variance", "term df df_error f_value p_value", shown)


def _means_of(term: str, records: Sequence[Record], order: str = "") -> Display:
    headings = {"level": term, "group": "letters"}
    columns = columns_of("means", _MEANS, records, alike=True)
    columns = [replace(column, heading=headings.get(column.heading, column.heading)) for column in columns]
    return Display.of(f"Means of {term}{order}", columns, _LETTERS if any(each["group"] for each in records) else "")


def short_means(records: Sequence[Record]) -> list[Display]:
    """A table for each term that has few means, in the order of its levels. Only the first explains the letters."""
    tables = [_means_of(term, own) for term, own in _by_term(records).items() if len(own) <= MOST_MEANS]
    first = next((table for table in tables if table.note), None)
    return [table if table is first else replace(table, note="") for table in tables]


def long_means(records: Sequence[Record], better: str) -> list[Display]:
    """A table for each of the other terms."""

    def merit(record: Record) -> float:
        return float(record["mean"]) * (1 if better == "lower" else -1) if record["mean"] else math.inf

    terms = {term: own for term, own in _by_term(records).items() if len(own) > MOST_MEANS}
    return [_means_of(term, sorted(own, key=merit), ", the best first") for term, own in terms.items()]


def _comparison(same: str) -> str:
    if not same:
        return "any two"
    return "different in every factor" if same == NONE_SAME else f"at the same {same}"


def differences(records: Sequence[Record]) -> Display:
    columns = [
        Column("means of", [record["term"] for record in records], False),
        Column("compared", [_comparison(record["same"]) for record in records], False),
        *columns_of("differences", "sed df lsd", records, alike=True),
    ]
    return Display.of("Least significant differences, at 5%", columns)


def _blups_of(term: str, records: Sequence[Record], genotypes: Sequence[Mapping[str, str]]) -> Display:
    (blups,) = columns_of("by_treatment", "blup", records, alike=True)
    cells = {(record["level"], record["genotype"]): cell for record, cell in zip(records, blups.cells, strict=True)}
    names, levels = [each["genotype"] for each in genotypes], dict.fromkeys(record["level"] for record in records)
    in_each = [Column(level, [cells.get((level, name), "") for name in names]) for level in levels]
    return Display.of(
        f"BLUPs at each level of {term}", [*columns_of("genotypes", "rank genotype", genotypes), *in_each]
    )


def blups_by_treatment(records: Sequence[Record], genotypes: Sequence[Mapping[str, str]]) -> list[Display]:
    """The levels side by side, in the order of the overall ranking. The BLUEs are among the means."""
    with_blups = [record for record in records if record["blup"]]
    return [_blups_of(term, own, genotypes) for term, own in _by_term(with_blups).items()]
