"""What reading a kinship file has to tell the user."""

from dataclasses import dataclass, field

from spats_cli.common.text import printable


@dataclass
class Findings:
    file: str
    warnings: list[str] = field(default_factory=list)
    facts: list[str] = field(default_factory=list)  # for `check`

    def warn(self, problem: str, place: str = "") -> None:
        where = f"{self.file}, {place}" if place else self.file
        self.warnings.append(printable(f"{where}: {problem}"))

    def tell(self, fact: str) -> None:
        self.facts.append(printable(fact))
