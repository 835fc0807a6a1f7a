"""Synthetic factorial experiments, and their classical analysis of variance."""

from itertools import combinations, product

import numpy as np
import pandas as pd

from spats_cli import analyse


def experiment(levels, strata=(), seed=0, lost=0):
    """Every combination once, with effects of all factors, and errors of the `strata`."""
    rng = np.random.default_rng(seed)
    names = [[f"{name}{number}" for number in range(count)] for name, count in levels.items()]
    plots = pd.DataFrame(product(*names), columns=list(levels))
    plots["y"] = 20 + rng.normal(size=len(plots))
    for term in [*levels, *map(":".join, combinations(list(levels)[1:], 2)), *strata]:
        cell = plots.groupby(term.split(":")).ngroup()
        plots["y"] += rng.normal(0, 2 if term in strata else 0.8, cell.max() + 1)[cell]
    return plots.drop(rng.choice(len(plots), lost, replace=False)).reset_index(drop=True)


def split_plot_field(genotypes=8, reps=4, seed=0):
    """Each whole plot is a row, and both stages are randomised."""
    rng, plots = np.random.default_rng(seed), experiment({"rep": reps, "n": 3, "gen": genotypes}, ["rep:n"], seed)
    rows = np.concatenate([3 * rep + rng.permutation(3) for rep in range(reps)])
    plots["row"] = np.repeat(rows, genotypes)
    plots["col"] = np.concatenate([rng.permutation(genotypes) for _ in rows])
    plots["y"] += 1.5 * np.sin(plots["col"] / 1.3 + plots["row"] / 12)
    return plots


def run(plots, treatments, strata=(), trait="y", **model):
    genotype = "fixed" if "gen" in plots else "none"
    usual = {"genotype": genotype, "fixed": ["rep"], "random": list(strata), "spatial": "none"}
    return analyse(plots, trait, usual | {"treatments": treatments} | model)


def mean_square(plots, term):
    """The mean square of a term in a balanced layout, and its degrees of freedom."""
    factors = term.split(":")
    effect = (-1) ** len(factors) * plots["y"].mean()
    for size in range(1, len(factors) + 1):
        for margin in combinations(factors, size):
            effect += (-1) ** (len(factors) - size) * plots.groupby(list(margin))["y"].transform("mean")
    df = np.prod([plots[factor].nunique() - 1 for factor in factors])
    return (effect**2).sum() / df, df


def pooled(plots, *terms):
    squares, dfs = np.array([mean_square(plots, term) for term in terms]).T
    return squares @ dfs / dfs.sum(), dfs.sum()


def anova_of(results):
    return results.wald_tests.set_index("term")


def means_of(results, term):
    return results.means[results.means["term"] == term].set_index("level")


def lsds_of(results):
    return results.differences.set_index(["term", "same"])


def message_of(results):
    return results.summary["message"][0]
