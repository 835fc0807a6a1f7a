"""Draws the plots of synthetic trials, and the true effects behind them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from spats_cli.common.arrays import Floats
from spats_cli.common.errors import InputError
from spats_cli.common.plots import Plots
from spats_cli.simulate.layouts import Planting, alpha, partly_replicated, slanted
from spats_cli.simulate.plan import TRAITS, Plan, Trait
from spats_cli.simulate.population import Population, breed

SITES = ("Hillside", "Lakeview", "Northfield", "Riverside")
SITE_CORRELATION = 0.7  # of a genotype's effects at two sites
SITE_SPREAD = 0.8
OUTLIER_SIZE = 6.0  # standard deviations of field and error


@dataclass(frozen=True)
class Season:
    plots: pd.DataFrame
    true_effects: pd.DataFrame
    spec: dict[str, Any]  # without the names of the files
    population: Population | None = None


def ar1_field(rng: Generator, shape: tuple[int, int], rho_row: float, rho_col: float) -> Floats:
    """Unit variance. x₀ = z₀ and xᵢ = ρxᵢ₋₁ + √(1 − ρ²)zᵢ, along one axis and then the other."""
    field = rng.standard_normal(shape)
    for lines, rho in ((field, rho_row), (field.T, rho_col)):
        for number in range(1, len(lines)):
            lines[number] = rho * lines[number - 1] + np.sqrt(1 - rho**2) * lines[number]
    return field


def _names(genotypes: int, checks: int) -> np.ndarray:
    lines = [f"L{line + 1:0{len(str(genotypes))}}" for line in range(genotypes - checks)]
    return np.array([*(f"Check{check + 1}" for check in range(checks)), *lines], dtype=object)


def _design_columns(site: str, planting: Planting, names: np.ndarray, checks: int) -> dict[str, Any]:
    is_check = planting.genotype < checks
    columns = {"site": site, "plot": np.arange(len(is_check)) + 1, "row": planting.row + 1, "col": planting.col + 1}
    if planting.replicate is not None and planting.block is not None:
        columns |= {"rep": planting.replicate + 1, "block": planting.block + 1}
    family = np.where(is_check, "check", np.array(list("ABC"))[planting.genotype * 3 // len(names)])
    return columns | {
        "genotype": names[planting.genotype],
        "entry_type": np.where(is_check, "check", "test"),
        "family": family,
    }


def _observed(rng: Generator, trait: Trait, signal: Floats, plants: np.ndarray) -> Floats:
    value = trait.mean + trait.scale * signal
    if trait.family == "poisson":
        return rng.poisson(np.exp(np.minimum(value, 20))).astype(float)
    if trait.family == "binomial":
        return rng.binomial(plants, (1 + np.tanh(value / 2)) / 2).astype(float)
    return value.round(trait.decimals)


def _planted(rng: Generator, plan: Plan) -> Planting:
    if plan.design == "alpha":
        return alpha(rng, plan.genotypes, plan.replicates, plan.rows)
    return partly_replicated(rng, plan.genotypes, plan.checks, plan.replicated, plan.rows)


def _noise(rng: Generator, plan: Plan, trait: Trait, planting: Planting) -> Floats:
    """An AR1×AR1 field, independent errors and outliers."""
    row, col, n = planting.row, planting.col, len(planting.row)
    field = ar1_field(rng, (row.max() + 1, col.max() + 1), plan.rho_row, plan.rho_col)
    noise = np.sqrt(plan.field_variance) * field[row, col] + rng.normal(0, np.sqrt(plan.nugget), n)
    slips = (rng.random(n) < plan.outliers) * rng.choice([-1, 1], n) * (trait.family == "gaussian")
    return noise + slips * OUTLIER_SIZE * np.sqrt(plan.field_variance + plan.nugget)


def _trial(
    rng: Generator, plan: Plan, site: str, planting: Planting, names: np.ndarray, shared: dict[str, Floats]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The plots of one site, and the true effects there. `shared` has each trait's effects at all sites."""
    columns, n = _design_columns(site, planting, names, plan.checks), len(planting.row)
    plants, is_lost = rng.integers(30, 41, n), rng.random(n) < plan.missing
    if "lodged" in plan.traits:
        columns["plants"] = plants
    truth, sd = [], np.sqrt(plan.genetic_variance)
    for name, common in shared.items():
        own, trait = rng.standard_normal(len(names)), TRAITS[name]
        effects = sd * (SITE_CORRELATION**0.5 * common + (1 - SITE_CORRELATION) ** 0.5 * own)
        noise = _noise(rng, plan, trait, planting)
        level = rng.normal(0, SITE_SPREAD) * (plan.sites > 1)
        values = _observed(rng, trait, level + effects[planting.genotype] + noise, plants)
        columns[name] = np.where(is_lost, np.nan, values)
        known = {"trial": site, "trait": name, "genotype": names, "effect": trait.scale * effects}
        if plan.markers:
            known["breeding_value"] = trait.scale * sd * SITE_CORRELATION**0.5 * common
            known["tested"] = np.where(np.arange(len(names)) < plan.genotypes, "true", "false")
        truth.append(pd.DataFrame(known))
    return pd.DataFrame(columns), pd.concat(truth)


def simulate(plan: Plan) -> Season:
    """With markers, what the sites share of a genotype's effect is its breeding value."""
    rng, names = np.random.default_rng(plan.seed), _names(plan.genotypes + plan.n_candidates, plan.checks)
    population = breed(rng, names, plan.checks, plan.markers) if plan.markers else None
    if population:
        names, shared = population.names, {trait: population.breeding_values(rng) for trait in plan.traits}
    else:
        shared = {trait: rng.standard_normal(plan.genotypes) for trait in plan.traits}
    sites = SITES[: plan.sites] if plan.sites <= len(SITES) else [f"Site{n + 1}" for n in range(plan.sites)]
    trials = []
    for site in sites:
        planting = _planted(rng, plan)
        if plan.irregular and site == sites[-1]:
            planting = replace(planting, row=slanted(planting))
        plots, truth = _trial(rng, plan, site, planting, names, shared)
        if population:
            plots["family"] = population.families[planting.genotype]
        trials.append((plots, truth))
    plots, truth = (pd.concat(tables, ignore_index=True) for tables in zip(*trials, strict=True))
    return Season(plots, truth, _spec(plan, list(shared)), population)


def overlay(plan: Plan, uniformity: Plots) -> Season:
    """Genotype effects laid over a real trial of one variety, in incomplete blocks as long as its columns."""
    if uniformity.fault or len(uniformity.positions) < 2:
        raise InputError(uniformity.fault or "a uniformity trial needs columns named row and col. Rename them.")
    rng, rows, cols = np.random.default_rng(plan.seed), uniformity.positions["row"], uniformity.positions["col"]
    placed = np.flatnonzero(~np.isnan(rows + cols))
    if (genotypes := len(placed) // plan.replicates) < plan.checks + 2:
        raise InputError(f"the uniformity trial has only {len(placed)} plots. Lower --replicates or --checks.")
    planting, names = (
        alpha(rng, genotypes, plan.replicates, len(np.unique(rows[placed]))),
        _names(genotypes, plan.checks),
    )
    at = placed[np.lexsort((rows[placed], cols[placed]))][: len(planting.genotype)]
    effects = rng.normal(0, np.sqrt(plan.genetic_variance), genotypes)
    columns = _design_columns("Uniformity", planting, names, plan.checks) | {"row": rows[at], "col": cols[at]}
    plots = pd.DataFrame(columns | {"yield": uniformity.response[at] + effects[planting.genotype]})
    truth = pd.DataFrame({"trial": "Uniformity", "trait": "yield", "genotype": names, "effect": effects})
    return Season(plots, truth, _spec(plan, ["yield"]))


def _spec(plan: Plan, names: list[str]) -> dict[str, Any]:
    traits: list[Any] = []
    for name in names:
        trait = TRAITS[name]
        model = {"family": trait.family, "overdispersion": True} | ({"totals": "plants"} if name == "lodged" else {})
        traits.append(name if trait.family == "gaussian" else {"name": name, "better": trait.better, "model": model})
    terms: dict[str, Any] = {"fixed": ["rep"] if plan.design == "alpha" else [], "random": ["row", "col"]}
    terms |= {"genotype": "random", "spatial": "auto"} if plan.markers else {}
    terms |= {"checks": {"column": "entry_type", "value": "check"}} if plan.checks else {}
    columns = {"trial": "site", "genotype": "genotype", "row": "row", "col": "col"}
    return {"columns": columns, "traits": traits, "model": terms}
