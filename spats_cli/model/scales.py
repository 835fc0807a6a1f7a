"""The scale on which a trait is modelled: a transform of its values, or the link of its family."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from spats_cli.common.arrays import Floats, Mask
from spats_cli.model.families import FAMILIES
from spats_cli.spec.model import Model


@dataclass(frozen=True)
class Transform:
    """`back` is monotone on the whole line, since a prediction or a limit may lie outside the range of `forward`."""

    forward: Callable[[Floats], Floats]
    back: Callable[[Floats], Floats]
    allows: Callable[[Floats], Mask]
    refusal: str


def _logit(whole: float, remedy: str) -> Transform:
    return Transform(
        forward=lambda values: logit(values / whole),
        back=lambda values: whole * expit(values),
        allows=lambda values: (values > 0) & (values < whole),
        refusal=f"the logit needs values above 0 and below {whole:g}. Correct it, or use {remedy}",
    )


def _angular(whole: float, remedy: str) -> Transform:
    return Transform(
        forward=lambda values: np.arcsin(np.sqrt(values / whole)),
        back=lambda values: whole * np.sin(np.clip(values, 0, np.pi / 2)) ** 2,
        allows=lambda values: (values >= 0) & (values <= whole),
        refusal=f"the angular transform needs values from 0 to {whole:g}. Correct it, or use {remedy}",
    )


TRANSFORMS = {
    "log": Transform(
        forward=np.log,
        back=np.exp,
        allows=lambda values: values > 0,
        refusal="the log transform needs values above zero. Correct it. Zeros need transform: sqrt or family: poisson, "
        "and negative values no transform",
    ),
    "sqrt": Transform(
        forward=np.sqrt,
        back=lambda values: np.maximum(values, 0) ** 2,
        allows=lambda values: values >= 0,
        refusal="the sqrt transform needs values of zero or more. Correct it, or remove model.transform",
    ),
    "logit": _logit(1, "transform: logit_percent for percentages, or angular, which allows 0 and 1"),
    "angular": _angular(1, "transform: angular_percent for percentages"),
    "logit_percent": _logit(100, "transform: angular_percent, which allows 0 and 100"),
    "angular_percent": _angular(100, "another transform"),
}


def scale_name(model: Model) -> str:
    """`identity`, or the name of the transform or the link."""
    return model.transform or FAMILIES[model.family].link_name


def to_trait_scale(model: Model, values: Floats) -> Floats:
    """From the scale of the linear predictor back to the trait's own."""
    return TRANSFORMS[model.transform].back(values) if model.transform else FAMILIES[model.family].mean(values)
