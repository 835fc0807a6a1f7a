"""The season on the page: what to check first, the selection, and the analyses across trials."""

from base64 import b64encode
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from urllib.parse import quote

from spats_cli.common.text import listing
from spats_cli.report import selection_tables, series_tables
from spats_cli.report.concerns import Concern, Level, gravity, sentence, series_concerns
from spats_cli.report.display import Display
from spats_cli.report.sections import Figure, Result, Section
from spats_cli.selection.choice import Choice
from spats_cli.selection.folder import WORKBOOK, stored_choices
from spats_cli.store.stored import Stored

MOST_OPEN = 2  # selections or series; of more, only the first is open
FEWEST_ROWS, MOST_ROWS = 15, 60  # of a ranking at first, which otherwise ends just after the last selected
RUNNERS_UP = 3
EMBEDDED_BYTES = 3_000_000  # of figures inside the page, so that it can be mailed alone; the rest are linked
_FIGURES = {
    "correlations": "Genetic correlations between trials",
    "genotypes": "Genotypes by trial",
    "biplot": "Biplot of trials and genotypes",
    "stability": "Performance against stability",
    "population": "Population structure",
    "validation": "Predicted against observed values under cross-validation",
}


@dataclass(frozen=True)
class SelectionSection:
    group: str
    is_open: bool
    outcome: str
    concerns: list[Concern]
    ranking: Display
    n_shown: int
    gains: Display

    @property
    def level(self) -> Level:
        return gravity(self.concerns)


@dataclass(frozen=True)
class Season:
    alerts: list[Concern]  # the gravest first
    selections: list[SelectionSection]
    workbook: str  # its link, if there is one
    overview: Display
    series: Iterator[Section]


def _alerts(stored: Stored, results: Sequence[Result]) -> list[Concern]:
    """Those of the run as a whole, and of the series. One that several traits share is told once."""
    manifest, names = stored.manifest, defaultdict(list)
    for result in results:
        for concern in (concern for concern in result.concerns if concern.level > Level.NOTE):
            names[concern].append(series_tables.name(result.summary))
    found = [Concern(Level.FAILURE, "", sentence(text)) for text in getattr(manifest, "failures", [])]
    found += [Concern(Level.WARNING, "", sentence(text)) for text in getattr(manifest, "losses", [])]
    found += [replace(concern, label=listing(own, 3)) for concern, own in names.items()]
    found += [Concern(Level.NOTE, "", sentence(text)) for text in manifest.warnings]
    return sorted(found, key=lambda concern: -concern.level)


def _n_shown(choice: Choice) -> int:
    places = [place for place, entry in enumerate(choice.entries, 1) if entry.genotype in choice.selected]
    return min(max(max(places, default=0) + RUNNERS_UP, FEWEST_ROWS), MOST_ROWS)


def _selection_section(choice: Choice, is_open: bool) -> SelectionSection:
    return SelectionSection(
        group=choice.group,
        is_open=is_open,
        outcome=selection_tables.outcome(choice),
        concerns=selection_tables.concerns(choice),
        ranking=selection_tables.ranking(choice),
        n_shown=_n_shown(choice),
        gains=selection_tables.gains(choice),
    )


def _weightiest_first(results: Sequence[Result], choices: Sequence[Choice]) -> list[Result]:
    weights = {criterion.trait: criterion.weight for choice in choices for criterion in choice.criteria}
    return sorted(results, key=lambda result: -weights.get(result.summary["trait"], 0.0))


def _figures(stored: Stored, result: Result, room: int) -> list[Figure]:
    """Inside the page if there is room, and the file is still there."""
    images = stored.manifest.series[result.summary["group"]][result.summary["trait"]].images
    figures = []
    for kind in filter(images.__contains__, _FIGURES):
        path, link = stored.path(images[kind]), quote(images[kind])
        is_embedded = room > 0 and images[kind] in stored.manifest.outputs and path.is_file()
        source = f"data:image/png;base64,{b64encode(path.read_bytes()).decode()}" if is_embedded else link
        figures.append(Figure(_FIGURES[kind], link, source))
    return figures


def _series_sections(stored: Stored, results: Sequence[Result]) -> Iterator[Section]:
    tables, room = series_tables.SeriesTables(stored), EMBEDDED_BYTES
    for place, result in enumerate(results):
        summary, figures = result.summary, _figures(stored, result, room)
        room -= sum(len(figure.source) for figure in figures)
        yield Section(
            name=series_tables.name(summary),
            result=result,
            is_open=place == 0 or len(results) <= MOST_OPEN,
            headline=series_tables.headline(summary),
            remarks=series_tables.remarks(summary),
            figures=figures,
            csv="across/genotypes.csv",
            genotypes=tables.genotypes(summary),
            findings=[tables.trials(summary)],
            details=[tables.structures(summary)],
        )


def season(stored: Stored) -> Season:
    choices, summaries = stored_choices(stored), stored.records("across/summary")
    results = [Result(f"s{place}", summary, series_concerns(summary)) for place, summary in enumerate(summaries)]
    results = _weightiest_first(results, choices)
    return Season(
        alerts=_alerts(stored, results),
        selections=[_selection_section(each, each is choices[0] or len(choices) <= MOST_OPEN) for each in choices],
        workbook=WORKBOOK if WORKBOOK in stored.manifest.outputs else "",
        overview=replace(series_tables.overview([result.summary for result in results]), title=""),
        series=_series_sections(stored, results),
    )
