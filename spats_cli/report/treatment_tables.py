"""What the page and the terminal show of an experiment with treatments."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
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
