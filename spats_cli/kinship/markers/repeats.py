"""Genotypes that a marker file lists more than once."""

from collections.abc import Collection

import numpy as np

from spats_cli.common.arrays import Floats
from spats_cli.common.text import listing
from spats_cli.kinship.findings import Findings
from spats_cli.kinship.markers.panel import Panel
from spats_cli.kinship.source import Source

SAME_DOSAGE = 1e-6


class Repeats:
    """A repeat counts once, and fills in calls that the first listing lacks."""

    def __init__(self, source: Source, panel: Panel, ignored: Collection[str]) -> None:
        self.source, self.panel = source, panel
        self.first: dict[str, int] = {}  # the sample that each name first is
        self.pairs: list[tuple[int, int]] = []
        for sample, name in enumerate(panel.samples):
            if name not in ignored and self.first.setdefault(name, sample) != sample:
                self.pairs.append((self.first[name], sample))

    def merge(self, dosages: Floats) -> None:
        """Into the first listing of each."""
        for first, repeat in self.pairs:
            if (np.abs(dosages[:, first] - dosages[:, repeat]) > SAME_DOSAGE).any():
                problem = f"'{self.panel.samples[first]}' is also at {self.panel.places[first]}, with different calls"
                raise self.source.error(
                    self.panel.places[repeat], f"{problem}. Keep one, or give them different names."
                )
            dosages[:, first] = np.fmax(dosages[:, first], dosages[:, repeat])

    def report(self, findings: Findings) -> None:
        if self.pairs:
            names = listing(
                [f"'{self.panel.samples[repeat]}' ({self.panel.places[repeat]})" for _, repeat in self.pairs]
            )
            findings.warn(f"listed again with the same calls, and counted once: {names}")
