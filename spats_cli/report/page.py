"""report.html, made from the stored tables. It opens on the season, with the single trials below."""

from collections.abc import Iterator
from pathlib import PureWindowsPath

from jinja2 import Environment, PackageLoader, StrictUndefined

from spats_cli.report.display import number
from spats_cli.report.season_page import season
from spats_cli.report.trials_page import single_trials
from spats_cli.store.stored import Stored

BUFFERED = 200  # pieces of the page that are written at once


def _environment() -> Environment:
    loader = PackageLoader("spats_cli.report")
    environment = Environment(
        loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "ensure_ascii": False}
    environment.globals |= {"number": number, "zip": zip}
    environment.filters["file_name"] = lambda path: PureWindowsPath(path).name  # it parts at either kind of slash
    return environment


def page(stored: Stored) -> Iterator[str]:
    """In pieces, so that only one trial's tables are held at a time."""
    template = _environment().get_template("report.html")
    stream = template.stream(manifest=stored.manifest, season=season(stored), single=single_trials(stored))
    stream.enable_buffering(BUFFERED)
    return stream
