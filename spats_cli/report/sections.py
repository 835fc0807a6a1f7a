"""The parts of the page that open and close: a selection, a series, or one trait of one trial."""

from dataclasses import dataclass, field

from spats_cli.report.concerns import Concern, Level, gravity
from spats_cli.report.display import Display
from spats_cli.store.csvtext import Record


@dataclass(frozen=True)
class Figure:
    text: str
    link: str  # to its file
    source: str  # the link, or the picture itself


@dataclass(frozen=True)
class Ranking:
    """A long table, which can be sorted and searched."""

    table: Display
    csv: str  # the link to its file


@dataclass(frozen=True)
class Result:
    """One trait of a trial or of a series, as far as the overviews need it."""

    anchor: str
    summary: Record
    concerns: list[Concern]

    @property
    def level(self) -> Level:
        return gravity(self.concerns)

    @property
    def labels(self) -> list[str]:
        return list(dict.fromkeys(concern.label for concern in self.concerns))


@dataclass(frozen=True)
class Section:
    name: str
    result: Result
    is_open: bool
    headline: Display | None
    remarks: list[str]
    figures: list[Figure]
    rankings: list[Ranking]
    gist: str = ""  # beside its name, while it is closed too
    findings: list[Display] = field(default_factory=list)  # before the rankings
    details: list[Display] = field(default_factory=list)  # after them
    later_figures: list[Figure] = field(default_factory=list)
