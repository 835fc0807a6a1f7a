"""The fixed effects, and the BLUPs of the random factors."""

import numpy as np

from spats_cli.common.tables import Table
from spats_cli.inference.fitted_model import Fit
from spats_cli.model.fixed import INTERCEPT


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
    """Genotypes and treatments have their means instead, which hold the intercept."""
    terms = []
    for term in fit.structure.fixed.terms[1 if fit.structure.factorial else 0 :]:
        if term.term and not term.source.is_treatment:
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
