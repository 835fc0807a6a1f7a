"""report.html, made from the stored tables. It opens on the season, with the single trials below."""

from collections.abc import Iterator
from functools import cache
from pathlib import PureWindowsPath

from jinja2 import Environment, PackageLoader, StrictUndefined

from spats_cli.report.display import Display, number
from spats_cli.report.season_page import season
from spats_cli.report.trials_page import single_trials
from spats_cli.store.stored import Stored

BUFFERED = 200  # pieces of the page that are written at once


def _classes(table: Display) -> list[str]:
    """For the style sheet, of each column. The genotypes' names stay in view while a wide table scrolls."""
    kinds = ["number" if is_number else "" for is_number in table.is_number]
    if "genotype" in table.headings[:2]:
        kinds[table.headings.index("genotype")] = "name"
    return [f"{kind} minor" if place in table.minor else kind for place, kind in enumerate(kinds)]


@cache
def _environment() -> Environment:
    loader = PackageLoader("spats_cli.report")
    environment = Environment(
        loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "ensure_ascii": False}
    environment.globals |= {"number": number, "zip": zip, "classes": _classes}
    environment.filters["file_name"] = lambda path: PureWindowsPath(path).name  # it parts at either kind of slash
    return environment


def page(stored: Stored) -> Iterator[str]:
    """In pieces, so that only one trial's tables are held at a time."""
    template = _environment().get_template("report.html")
    stream = template.stream(manifest=stored.manifest, season=season(stored), single=single_trials(stored))
    stream.enable_buffering(BUFFERED)
    return stream
