"""A fit's model in words, for `fits.model` and the report."""

from spats_cli.common.tables import AUTO_CHOICE
from spats_cli.model import spatial
from spats_cli.model.factorial import Factorial
from spats_cli.model.fixed import FixedPart
from spats_cli.model.screening import Sample
from spats_cli.spec.model import Model

_FAMILIES = {"gaussian": "", "poisson": "Poisson counts, log link", "binomial": "binomial, logit link"}


def _scale(model: Model) -> str:
    if model.transform:
        return f"{model.transform} transform"
    family = _FAMILIES[model.family]
    return family + (", overdispersed" if family and model.overdispersion else "")


def _genotypes(model: Model, fit: str, n_checks: int) -> str:
    if fit != "random":
        return "no genotype term" if fit == "none" else "genotypes fixed"
    groups = f" with a variance for each {model.genotype_groups}" if model.genotype_groups else ""
    return f"genotypes random{groups}" + (f", checks fixed ({n_checks})" if n_checks else "")


def _treatments(factorial: Factorial) -> str:
    highest = max(map(len, factorial.terms))
    if not factorial.pooled:
        return f"treatments {' × '.join(factorial.names)}"
    interactions = "without interactions" if highest == 1 else "without the highest interactions"
    return f"treatments {', '.join(factorial.treatments)}, {interactions}"


def describe(sample: Sample, fit: str, fixed: FixedPart, factorial: Factorial | None, n_checks: int) -> str:
    model = sample.model
    sources = [term.source for term in fixed.terms[1:] if term.rank]
    names = [source.name for source in sources if not (source.spatial or source.is_treatment)]
    parts = [
        _scale(model),
        _genotypes(model, fit, n_checks),
        _treatments(factorial) if factorial else "",
        f"fixed {', '.join(names)}" if names else "",
        f"random {', '.join(model.random)}" if model.random else "",
        spatial.describe(model.spatial, sample.extent),
        *(f"{key} {column}" for key in ("weights", "totals", "offset") if (column := getattr(model, key))),
        f"{AUTO_CHOICE}{sample.auto_reason}" if sample.auto_reason else "",
    ]
    return "; ".join(filter(None, parts))
