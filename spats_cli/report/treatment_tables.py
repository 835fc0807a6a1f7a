"""What the page and the terminal show of an experiment with treatments."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from spats_cli.common.tables import NONE_SAME
from spats_cli.report.display import Column, Display, columns_of, display
from spats_cli.store.csvtext import Record

MOST_MEANS = 60  # rows of one term, past which the rest are left to means.csv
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


def _means_of(term: str, records: Sequence[Record]) -> Display:
    columns = columns_of("means", _MEANS, records[:MOST_MEANS], alike=True)
    headings = {"level": term, "group": "letters"}
    columns = [replace(column, heading=headings.get(column.heading, column.heading)) for column in columns]
    rest = f"The other {len(records) - MOST_MEANS} are in means.csv." if len(records) > MOST_MEANS else ""
    return Display.of(f"Means of {term}", columns, rest)


def means(records: Sequence[Record]) -> list[Display]:
    """One table for each term. The first with letters explains them."""
    tables = [_means_of(term, own) for term, own in _by_term(records).items()]
    for place, table in enumerate(tables):
        if "letters" in table.headings:
            tables[place] = replace(table, note=f"{_LETTERS} {table.note}".strip())
            break
    return tables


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
