"""report.html, made trial by trial from the stored tables."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote

from jinja2 import Environment, PackageLoader, StrictUndefined

from spats_cli.common.tables import NOT_SCORED
from spats_cli.report.concerns import Concern, Level, concerns, gravity
from spats_cli.report.display import number
from spats_cli.report.trial_tables import TrialTables, headline
from spats_cli.store.csvtext import Record
from spats_cli.store.stored import Stored

MOST_TRAITS_ACROSS = 6
MOST_OPEN = 2
FIGURES = {
    "map": "Field maps",
    "top": "The best genotypes",
    "residuals": "Residual plots",
    "components": "Components of the spatial trend",
    "effects": "BLUPs of rows, columns and blocks",
    "variogram": "Variogram of the residuals",
    "layout": "Layout",
}


@dataclass(frozen=True)
class Cell:
    """One trait of one trial."""

    anchor: str
    summary: Record
    concerns: list[Concern]

    @property
    def level(self) -> Level:
        return gravity(self.concerns)


Grid = dict[str, dict[str, Cell]]


def _problems_first(grid: Grid) -> Grid:
    def weight(name: str) -> list[int]:
        return [-sum(cell.level == level for cell in grid[name].values()) for level in reversed(Level) if level]

    return {name: grid[name] for name in sorted(grid, key=weight)}


def _sections(stored: Stored, trial: str, cells: dict[str, Cell]) -> Iterator[dict[str, Any]]:
    tables, entry = TrialTables(stored, trial), stored.manifest.trials[trial]
    for trait, cell in cells.items():
        images = entry.traits[trait].images
        yield {
            "trait": trait,
            "cell": cell,
            "figures": [(text, quote(entry.path(images[kind]))) for kind, text in FIGURES.items() if kind in images],
            "remarks": tables.remarks(cell.summary),
            "headline": headline(cell.summary),
            "tables": tables.details(cell.summary),
            "genotypes": tables.genotypes(cell.summary),
            "csv": quote(entry.path("genotypes.csv")),
        }


def page(stored: Stored) -> Iterator[str]:
    summaries = stored.records("summary")
    by_trial: Grid = {trial: {} for trial in stored.manifest.trials}
    by_trait: Grid = {}
    for place, summary in enumerate(summaries):
        if summary["message"] != NOT_SCORED:
            cell = Cell(f"r{place}", summary, concerns(summary))
            by_trial[summary["trial"]][summary["trait"]] = cell
            by_trait.setdefault(summary["trait"], {})[summary["trial"]] = cell
    by_trial = _problems_first(by_trial)
    cells = [cell for own in by_trial.values() for cell in own.values()]
    traits_down = len(by_trait) > max(MOST_TRAITS_ACROSS, len(by_trial))

    loader = PackageLoader("spats_cli.report")
    environment = Environment(
        loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "ensure_ascii": False}
    stream = environment.get_template("report.html").stream(
        manifest=stored.manifest,
        counts={level.name.lower(): sum(cell.level == level for cell in cells) for level in Level},
        not_scored=len(summaries) - len(cells),
        corner="trait" if traits_down else "trial",
        grid=_problems_first(by_trait) if traits_down else by_trial,
        across=list(by_trial if traits_down else by_trait),
        trials=((trial, _sections(stored, trial, own)) for trial, own in by_trial.items() if own),
        start_open=len(cells) <= MOST_OPEN,
        number=number,
    )
    stream.enable_buffering(200)
    return stream
