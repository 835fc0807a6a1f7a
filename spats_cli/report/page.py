"""report.html, made from the stored tables. It opens on the season, with the single trials below."""

from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import PureWindowsPath

from jinja2 import Environment, PackageLoader, StrictUndefined

from spats_cli.report.display import Display, number
from spats_cli.report.season_page import season
from spats_cli.report.trials_page import single_trials, trial_sections
from spats_cli.store.stored import Stored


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


def trial_part(stored: Stored, trial: str, is_open: bool = False) -> str:
    """The HTML of one trial, which needs only its own tables."""
    sections = trial_sections(stored, trial, is_open)
    return _environment().get_template("trial.html").render(trial=trial, sections=sections)


def page(stored: Stored, closed_part: Callable[[str], str] | None = None) -> Iterator[str]:
    """In pieces, so that only one trial's tables are held at a time. `closed_part` gives parts made earlier."""
    single = single_trials(stored)
    part = closed_part if closed_part and not single.is_open else partial(trial_part, stored, is_open=single.is_open)
    contents = {"season": season(stored), "single": single, "trial_parts": map(part, single.trials)}
    return _environment().get_template("report.html").generate(manifest=stored.manifest, **contents)
