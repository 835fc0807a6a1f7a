"""Writes plots.csv, a synthetic split plot: three nitrogen rates on whole plots, and eight varieties within each."""

from pathlib import Path

import numpy as np
import pandas as pd

REPLICATES = 4
RATES = np.array([0, 60, 120])  # kg N/ha
GAIN = np.array([0.0, 1.3, 1.9])  # t/ha at each rate, for a variety of usual response
VARIETIES = {  # its yield without nitrogen, and its response as a multiple of the usual
    "Alder": (4.2, 1.0),
    "Birch": (4.9, 0.5),
    "Cedar": (3.8, 1.6),
    "Elm": (4.5, 1.1),
    "Hazel": (3.7, 0.8),
    "Larch": (4.8, 1.2),
    "Maple": (4.1, 1.0),
    "Rowan": (4.4, 0.8),
}
WHOLE_PLOT_SD, PLOT_SD = 0.35, 0.25


def split_plot(rng: np.random.Generator) -> pd.DataFrame:
    """Each whole plot is two rows of four plots. A replicate's three lie side by side."""
    plots = []
    for rep in range(REPLICATES):
        for strip, rate in enumerate(rng.permutation(len(RATES))):
            whole_plot_error = rng.normal(0, WHOLE_PLOT_SD)
            for place, variety in enumerate(rng.permutation(list(VARIETIES))):
                row, col = 2 * rep + place // 4 + 1, 4 * strip + place % 4 + 1
                base, response = VARIETIES[variety]
                soil = 0.4 * np.sin(col / 2.5) + 0.3 * np.cos(row / 2)
                grain = base + response * GAIN[rate] + soil + whole_plot_error + rng.normal(0, PLOT_SD)
                plots.append((rep + 1, row, col, RATES[rate], variety, round(grain, 2)))
    return pd.DataFrame(plots, columns=["rep", "row", "col", "nitrogen", "variety", "yield"])


if __name__ == "__main__":
    split_plot(np.random.default_rng(7)).to_csv(Path(__file__).with_name("plots.csv"), index=False)
