"""Small synthetic seasons and experiments."""

import numpy as np
import pandas as pd

from tests.support import field

PLAIN = {"spatial": "none", "random": [], "fixed": ["rep"], "genotype": "random"}  # quick to fit


def sites(names):
    """Twenty genotypes in two replicates. `y` rises with a genotype's number, and every third is tall."""
    plots = pd.concat([field(seed, 5, 8, 2).assign(site=name) for seed, name in enumerate(names)], ignore_index=True)
    number, noise = plots["gen"].str[1:].astype(int), np.random.default_rng(0).normal(0, 2, len(plots))
    return plots.assign(y=(plots["y"] + number).round(3), height=(100 + 8 * (number % 3 == 0) + noise).round(1))
