"""Run from the project's root: `make bench`, `make simulations`, or one part, as `python -m benchmarks.speed`."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path

# The real trials, which belong to others and are not part of the project.
SHARED = Path(os.environ.get("SPATS_SHARED", Path(__file__).resolve().parents[2] / "shared"))


def print_table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """As Markdown, row by row as they are measured."""
    print(f"\n| {' | '.join(headings)} |\n|{' --- |' * len(headings)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)
