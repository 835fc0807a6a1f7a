"""The tables of one series as the arrays that its figures need."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from spats_cli.across.series import SeriesAnalysis
from spats_cli.common.arrays import Floats, Ints, Mask
from spats_cli.report.concerns import is_flat
from spats_cli.report.figures.canvas import Heading

MOST_CHECKS = 8


@dataclass(frozen=True)
class SeriesView:
    analysis: SeriesAnalysis
    name: str  # of the trait, and the group

    def heading(self, title: str, *explanation: str) -> Heading:
        return Heading(f"{title}: {self.name}", " ".join(filter(None, explanation)))

    def table(self, name: str) -> dict[str, Any]:
        """Its first part. The trials that were left out are in a later one."""
        return next(iter(self.analysis.tables.get(f"across/{name}", [])), {})

    def numbers(self, table: str, column: str) -> Floats | None:
        """None if the column has no value."""
        values = np.asarray(self.table(table).get(column, []), dtype=float)
        return values if np.isfinite(values).any() else None

    def by_trial(self, column: str) -> Floats:
        """Genotypes × trials."""
        return np.column_stack([part[column] for part in self.analysis.tables["across/by_trial"]])

    @property
    def trials(self) -> list[str]:
        return list(self.table("trials")["trial"])

    @property
    def is_doubted(self) -> Mask:
        """For each trial, whether the series warns of it."""
        return np.array([bool(message) for message in self.table("trials")["message"]])

    @property
    def is_flat(self) -> Mask:
        """For each trial, whether its genetic variance is too small for its correlations to mean anything."""
        trials = self.table("trials")
        return np.array(list(map(is_flat, trials["genetic_variance"], trials["residual_variance"])))

    def names(self, genotypes: Ints) -> list[str]:
        return [self.table("genotypes")["genotype"][genotype] for genotype in genotypes]

    @property
    def is_check(self) -> Mask:
        return np.asarray(self.table("genotypes")["is_check"])

    @cached_property
    def ranked(self) -> Ints:
        """The genotypes that have a rank, the best first."""
        ranks = self.table("genotypes")["rank"]
        return np.argsort(ranks, kind="stable")[: np.isfinite(ranks).sum()]

    @property
    def checks(self) -> Ints:
        return self.ranked[self.is_check[self.ranked]][:MOST_CHECKS]

    @property
    def scale_note(self) -> str:
        link = self.analysis.summary["link"]
        return "" if link == "identity" else f"Values are on the {link} scale."

    @cached_property
    def trial_order(self) -> Ints:
        """Trials that rank the genotypes alike come together: by the angle of their loadings, or else by agreement."""
        first, second = self.numbers("trials", "loading_1"), self.numbers("trials", "loading_2")
        agreement = self.numbers("trials", "mean_correlation")
        if first is not None and second is not None:
            return np.lexsort((np.arctan2(second, first), self.is_flat))
        if agreement is None:
            return np.arange(len(self.trials))
        return np.lexsort((-agreement.round(6), self.is_flat))
