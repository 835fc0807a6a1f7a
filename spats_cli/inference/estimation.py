"""Hands a model to the solver: by REML for a Gaussian trait, and by penalised quasi-likelihood for any other."""

from collections.abc import Mapping

from scipy.linalg import LinAlgError

from spats_cli.common.arrays import Floats
from spats_cli.common.errors import FitError
from spats_cli.inference.fitted_model import Fit
from spats_cli.model.builder import Structure
from spats_cli.model.families import FAMILIES
from spats_cli.model.screening import NothingToFit
from spats_cli.solver.equations import Equations
from spats_cli.solver.pql import quasi_likelihood
from spats_cli.solver.reml import Method, estimate
from spats_cli.spec.model import Control, Model

SINGULAR = "the equations are singular to working precision"
EXACT = 1e-9  # y'Qy over the total sum of squares


def remedy(model: Model) -> str:
    """For a fit that breaks down."""
    if model.family == "gaussian":
        return "Look for extreme values or weights, or simplify the model"
    return "Counts may be too sparse for this model: try 'genotype: random', fewer terms, or no overdispersion"


def _refuse_if_exact(fit: Fit) -> None:
    """The likelihood of an exact fit has no maximum, so its numbers would be wherever the search stopped."""
    equations = fit.solution.equations
    unexplained = fit.solution.rss / (equations.weights @ equations.response**2)
    is_proper = fit.estimate.converged and fit.at_boundary[fit.layout.residual] and unexplained > EXACT**2
    if unexplained < EXACT and not is_proper:
        raise NothingToFit("the model reproduces the trait exactly, as when nearly all plots have one value")


def _by_reml(structure: Structure, method: Method, start: Mapping[str, float] | None) -> Fit:
    sample = structure.sample
    response = sample.response - sample.offset
    centre = float(response.mean())
    equations = Equations.of(structure.layout, response - centre, sample.weights)
    fit = Fit(structure, estimate(equations, method, None if method.schall else start), centre)
    _refuse_if_exact(fit)
    return fit


def _by_quasi_likelihood(structure: Structure, method: Method) -> Fit:
    sample, model = structure.sample, structure.sample.model
    family, response, weights, offset = FAMILIES[model.family], sample.response, sample.weights, sample.offset
    predictor = family.start(response, weights) - offset
    centre = float(predictor.mean())

    def linearise(centred: Floats) -> tuple[Floats, Floats]:
        """The working response η + (y − μ)/v(μ) and its weights w·v(μ), for a canonical link (Schall 1991)."""
        mean = family.mean(centred + centre + offset)
        slope = family.variance(mean)
        return centred + (response - mean) / slope, weights * slope

    scale = None if model.overdispersion else 1.0
    return Fit(structure, quasi_likelihood(structure.layout, linearise, predictor - centre, scale, method), centre)


def fit_model(structure: Structure, control: Control, start: Mapping[str, float] | None = None) -> Fit:
    """`start` holds the variance ratios of a related fit."""
    model, schall = structure.sample.model, control.algorithm == "schall"
    method = Method(schall, control.deviance_tolerance, control.max_iterations, not model.spatial.lacks_nugget)
    try:
        if model.family == "gaussian":
            return _by_reml(structure, method, start)
        return _by_quasi_likelihood(structure, method)
    except LinAlgError:
        raise FitError(f"{SINGULAR}. {remedy(model)}") from None
