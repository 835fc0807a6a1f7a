"""What a data file holds, found without a spec: the columns for each role, the traits, and the plots to exclude."""

import re
from collections.abc import Iterable, Mapping, Sequence
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np

from spats_cli.common import limits
from spats_cli.common.arrays import level_ranges
from spats_cli.common.errors import InputError
from spats_cli.common.files import read_bytes
from spats_cli.common.plots import Labels
from spats_cli.common.text import listing, printable, suggestion
from spats_cli.loader.names import USUAL, bare, candidates, is_usual, matching
from spats_cli.loader.numbers import NOT_A_NUMBER, NumberReader
from spats_cli.loader.reading import read_sheet
from spats_cli.loader.sheet import Sheet
from spats_cli.spec.reader import SpecFile, validate
from spats_cli.spec.schema import Input

_ONTOLOGY = re.compile(r"\|\s*\w+:\d+$")
_IDENTIFIER = re.compile(r"(?i:(^|[\W_])(g?id|code))$|[a-z]I[dD]$|!$")
_BOOKKEEPING = {"no", "nr", "obs", "index", "serial", "order", "unit", "plantnumber", "latitude", "longitude", "x", "y"}
_UNWANTED = re.compile(r"(plot)?(discard|filler)|isfiller")
_YES = {"yes", "y", "true", "1", "x", "discard", "discarded", "filler"}
_CHECK = re.compile(r"c|y|yes|true|control|(local )?check( entry|s)?|[1-9]\d*", re.I)

Column = tuple[str, Labels]


def _follows(labels: Labels, group: Labels) -> bool:
    """Whether each level of `group` has one value at most."""
    pairs = group.crossed(labels)
    return len(pairs.levels) == len(group.take(pairs.codes >= 0).levels)


class Survey:
    """`given` names the columns for some roles. A layout file supplies the roles that the data file lacks."""

    def __init__(
        self, path: Path, layout: Path | None = None, given: Mapping[str, Sequence[str]] | None = None, sheet: str = ""
    ) -> None:
        self.given = given or {}
        self.expected = [name for names in self.given.values() for name in names]
        self.sheets = [self._read(path, Input(sheet=sheet or None)), *([self._read(layout, Input())] if layout else [])]
        self.data = self.sheets[0]
        self.reader = NumberReader(self.data, None, (), "mean")
        self.roles = {role: found for role in ("genotype", "row", "col") if (found := self._role(role))}
        if (trait := self._role("trait")) and (value := self._role("value")):
            self.roles |= {"trait": trait, "value": value}
        if ("trait" in self.roles or layout) and (plot := self._role("plot")):
            self.roles["plot"] = plot
        self.roles |= {role: found for role in ("replicate", "block") if (found := self._role(role, needed=False))}
        self.trial = self._trial()
        self.exclude = self._marked((name for name in self._names() if _UNWANTED.match(bare(name))), _YES)
        self.passed_over: list[str] = []
        self.traits = self._long_traits() if "trait" in self.roles else self._wide_traits()
        if not self.traits:
            remedy = "Check the file, or write a spec that lists 'traits'."
            raise InputError(f"{path}: no column holds measurements, among {listing(self.data.header, 12)}. {remedy}")

    def _read(self, path: Path, options: Input) -> Sheet:
        return read_sheet(printable(path.name), read_bytes(path, limits.FILE_BYTES), options, self.expected)

    def _names(self) -> list[str]:
        return [name for sheet in self.sheets for name in sheet.header]

    def _column(self, name: str) -> Column:
        for sheet in self.sheets:
            if (number := sheet.find(name)) is not None:
                return sheet.header[number], self.reader.labels(sheet.columns[number])
        raise InputError(f"{self.data.name}: there is no column '{name}'. {suggestion(name, self._names())}")

    def _role(self, role: str, needed: bool = True) -> Column | None:
        if self.given.get(role):
            return self._column(self.given[role][0])
        for sheet in self.sheets:
            taken = {number for name in self.expected for number in matching(name, sheet.header)}
            found = [sheet.header[number] for number in candidates(role, sheet.header, taken)]
            if len(found) > 1 and needed and not (role == "trial" and self._agree(found)):
                names = " or ".join(f"'{name}'" for name in found)
                remedy = f"Name it with 'spats init --{role} NAME', or in a spec as columns.{role}."
                raise InputError(f"{sheet.name}: the {role} column could be {names}. {remedy}")
            if len(found) == 1 or (found and needed):
                return self._column(found[0])
        return None

    def _agree(self, names: Sequence[str]) -> bool:
        first, *others = (self._column(name)[1] for name in names)
        return all(_follows(first, other) and _follows(other, first) for other in others)

    def _in_data(self, columns: Iterable[Column | None]) -> list[Labels]:
        return [labels for name, labels in filter(None, columns) if name in self.data.header]

    def _crossed(self, columns: Iterable[Column | None]) -> Labels:
        whole = Labels(np.zeros(len(self.data.lines), dtype=np.intp), ("",))
        return reduce(Labels.crossed, self._in_data(columns), whole)

    def _trial(self) -> list[Column]:
        """A place or a year joins the trial's name if positions repeat without it."""
        if self.given.get("trial"):
            return [self._column(name) for name in self.given["trial"]]
        chosen = [found] if (found := self._role("trial")) and found[1].levels else []
        place = [self.roles.get(role) for role in ("row", "col", "trait")]
        for name in self.data.header:
            if bare(name) in USUAL["trial"][1] | USUAL["year"][0]:
                column = self._column(name)
                finer, coarser = self._crossed([*chosen, *place, column]), self._crossed([*chosen, *place])
                if len(finer.levels) > len(coarser.levels):
                    chosen.append(column)
        return chosen

    def _marked(self, names: Iterable[str], words: set[str]) -> dict[str, list[str]]:
        found = {name: [level for level in self._column(name)[1].levels if level.casefold() in words] for name in names}
        return {name: levels for name, levels in found.items() if levels}

    def checks(self) -> dict[str, Any]:
        """The column and values that mark checks, if they mark a minority of the plots."""
        if column := self._role("check", needed=False):
            name, labels = column
            values = [level for level in labels.sorted().levels if _CHECK.fullmatch(level)]
            if 0 < labels.matches(values).mean() < 0.5:
                return {"column": name, "value": values}
        return {}

    def _is_numeric(self, name: str, cells: Labels) -> bool:
        """By most of its cells, so that a trait with some bad ones fails aloud and is not passed over."""
        values, faults = self.reader.read(cells, name)
        words = np.array([*(NOT_A_NUMBER in fault for fault in faults.levels), False])[faults.codes]
        return bool((~np.isnan(values) | (faults.codes >= 0)).sum() > 2 * words.sum())

    def _long_traits(self) -> list[str]:
        traits, values = self.roles["trait"][1], self.roles["value"][1]
        names = list({name.casefold(): name for name in reversed(traits.levels)}.values())[::-1]
        numeric = [name for name in names if self._is_numeric(name, values.take(traits.matches([name])))]
        self.passed_over = [name for name in names if name not in numeric]
        return numeric

    def _wide_traits(self) -> list[str]:
        used = {name for name, _ in (*self.roles.values(), *self.trial)} | set(self.exclude)
        columns = [(name, cells) for name, cells in zip(self.data.header, self.data.columns, strict=True) if name]
        columns = [(name, cells) for name, cells in columns if name not in used and cells.levels]
        columns = [(name, cells) for name, cells in columns if _ONTOLOGY.search(name)] or columns
        trial = self._crossed(self.trial)
        traits = [name for name, cells in columns if self._is_trait(name, self.reader.labels(cells), trial)]
        self.passed_over = [name for name, _ in columns if name not in traits and not is_usual(name)]
        return traits

    def _is_trait(self, name: str, cells: Labels, trial: Labels) -> bool:
        if not self._is_numeric(name, cells):
            return False
        if _ONTOLOGY.search(name):
            return True
        if bare(name) in _BOOKKEEPING:
            return bare(name) in ("x", "y") and not {"x", "y"} <= set(map(bare, self.data.header))
        if is_usual(name) or _IDENTIFIER.search(name):
            return False
        # A measurement varies between plots. A property of the trial, the genotype, the row or the column does not.
        groups = [trial.crossed(own) for own in self._in_data(map(self.roles.get, ("genotype", "row", "col")))]
        scored = cells.codes >= 0
        repeated = [
            group for group in groups if 1.5 * len(group.take(scored).levels) < (group.codes[scored] >= 0).sum()
        ]
        known = scored & (trial.codes >= 0)
        least, greatest = level_ranges(trial.codes[known], cells.codes[known], cells.codes[known], len(trial.levels))
        return bool((least < greatest).sum() > (least == greatest).sum() / 4) and not any(
            _follows(cells, group) for group in repeated
        )

    def has_repeats(self) -> bool:
        """Whether a plot was measured more than once for a trait."""
        if "trait" not in self.roles:
            return any("|" in cell for name in self.traits for cell in self._column(name)[1].levels)
        plot = [self.roles["plot"]] if "plot" in self.roles else [self.roles.get("row"), self.roles.get("col")]
        return bool(self._crossed([*self.trial, *plot, self.roles["trait"]]).counts().max(initial=0) > 1)

    def keys(self) -> dict[str, Any]:
        """Those of a spec, but for the files."""
        columns: dict[str, Any] = {"trial": [name for name, _ in self.trial]} if self.trial else {}
        columns |= {role: name for role, (name, _) in self.roles.items()}
        model = {} if "genotype" in self.roles else {"genotype": "none"}
        return {"columns": columns, "exclude": self.exclude, "traits": self.traits, "model": model}


def assume(path: Path) -> tuple[SpecFile, list[str]]:
    """A spec with the default model for a data file, and what had to be assumed."""
    survey = Survey(path)
    trial = " and ".join(f"'{name}'" for name, _ in survey.trial) or "the whole file"
    roles = [f"{role} '{survey.roles[role][0]}'" for role in ("genotype", "row", "col") if role in survey.roles]
    assumptions = [f"columns: {', '.join([f'trial {trial}', *roles])}", f"traits: {listing(survey.traits, 20)}"]
    if survey.passed_over:
        assumptions.append(f"not to be traits: {listing(survey.passed_over, 20)}")
    assumptions += [f"plots with {listing(values)} in '{name}' are excluded" for name, values in survey.exclude.items()]
    genotypes = "genotypes fixed and random" if "genotype" in survey.roles else "no genotypes, as no column names them"
    assumptions.append(f"model: {genotypes}, random rows and columns, PS-ANOVA surface. 'spats init' adds the design")
    return validate({"data": path.name, **survey.keys()}, path), assumptions
