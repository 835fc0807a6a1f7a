"""Fixed effects with their Wald tests, and the BLUPs of the random factors."""

import numpy as np
from scipy.special import chdtrc, fdtrc

from spats_cli.common.tables import Row, Table, from_rows
from spats_cli.inference.fitted_model import Fit
from spats_cli.model.builder import GENOTYPE
from spats_cli.model.fixed import INTERCEPT, FixedTerm
from spats_cli.solver.blocks import symmetric


def _table(fit: Fit, terms: list[tuple[str, list[str], float]], column: str) -> Table:
    """Each term comes with its levels, and with what turns its coefficients into reported units."""
    if not terms:
        return {}
    place = np.concatenate([fit.layout.places[name] for name, _, _ in terms])
    units = np.concatenate([np.full(len(levels), unit) for _, levels, unit in terms])
    return {
        "term": [name for name, levels, _ in terms for _ in levels],
        "level": [level for _, levels, _ in terms for level in levels],
        column: units * fit.solution.coefficients[place],
        "std_error": units * np.sqrt(fit.error_variances[place]),
    }


def fixed_effects(fit: Fit) -> Table:
    terms = []
    for term in fit.structure.fixed.terms:
        if term.term:
            unit = float(np.ptp(term.term.basis.values)) if term.source.spatial else 1 / term.source.unit
            terms.append((term.term.name, term.levels, unit))
    table = _table(fit, terms, "estimate")
    if terms and terms[0][0] == INTERCEPT:
        table["estimate"][0] += fit.centre
    return table


def random_effects(fit: Fit) -> Table:
    names, factors = fit.layout.names, fit.structure.factors
    terms = [(name, list(labels.levels), 1.0 - fit.at_boundary[names.index(name)]) for name, labels in factors.items()]
    return _table(fit, terms, "blup")


def _wald(fit: Fit, terms: list[FixedTerm]) -> float:
    if not terms:
        return 0.0
    place = np.concatenate([fit.layout.places[term.source.name] for term in terms])
    inside = place - fit.layout.border_start
    effects, covariance = (
        fit.solution.coefficients[place],
        symmetric(fit.solution.inverse.border[np.ix_(inside, inside)]),
    )
    return float(effects @ np.linalg.solve(covariance, effects) / fit.scale)


def _genotype_wald(fit: Fit) -> float:
    """β'Aβ about the weighted mean of the effects."""
    effects, information = fit.solution.coefficients[fit.layout.places[GENOTYPE]], fit.genotype_information
    weights = information.times(np.ones(len(effects)))
    effects = effects - weights @ effects / weights.sum()
    return float(effects @ information.times(effects) / fit.scale)


def _test(fit: Fit, term: str, df: int, wald: float) -> Row:
    wald = max(wald, 0.0)
    p_value = chdtrc(df, wald) if fit.scale_is_known else fdtrc(df, fit.error_df, wald / df)
    return {"term": term, "df": df, "wald": wald, "f_value": wald / df, "p_value": float(p_value)}


def wald_tests(fit: Fit) -> Table:
    """Each term is tested after all others, but for the factors nested in it."""
    if fit.lacks_error:
        return {}
    fixed, rows = fit.structure.fixed, []
    if fit.kind == "fixed" and fixed.estimable.all() and len(fixed.estimable) > 1:
        rows.append(_test(fit, GENOTYPE, len(fixed.estimable) - 1, _genotype_wald(fit)))
    terms = [term for term in fixed.terms[1:] if term.rank]
    for number, term in enumerate(terms):
        outer = term.source.factor
        nested = [
            other
            for other in terms[number + 1 :]
            if outer and other.source.factor and other.source.factor.parents(outer) is not None
        ]
        rows.append(_test(fit, term.source.name, term.rank, _wald(fit, [term, *nested]) - _wald(fit, nested)))
    return from_rows(rows)
