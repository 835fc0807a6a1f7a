"""The summary's measures of how precise a trial is."""

import numpy as np

from spats_cli.common.tables import Row
from spats_cli.inference.fitted_model import Fit
from spats_cli.inference.kenward_roger import reported_df, t_95
from spats_cli.inference.predictions import Predictions, predict
from spats_cli.inference.strategy import Fitter


def coefficient_of_variation(fit: Fit, mean: float) -> float | None:
    """In percent. Under the log transform it is a lognormal error's, √(exp σ² − 1). Other scales have none."""
    transform = fit.sample.model.transform
    if fit.lacks_error or not fit.is_gaussian:
        return None
    if transform == "log":
        return float(100 * np.sqrt(np.expm1(fit.error_variance)))
    return float(100 * np.sqrt(fit.error_variance) / mean) if mean > 0 and not transform else None


def differences(predictions: Predictions, fitter: Fitter) -> Row:
    """The mean error of a difference of two genotypes, its LSD, and what the spatial model gains."""
    variance = predictions.difference_variance
    if predictions.fit.lacks_error or not variance > 0:
        return {}
    sed, df = float(np.sqrt(variance)), predictions.difference_df
    row = {"mean_sed": sed, "lsd": float(t_95(df) * sed), "lsd_df": float(reported_df(df))}
    if plain := fitter.without_surface(predictions.fit):
        row["efficiency"] = predict(plain).difference_variance / variance
    return row
