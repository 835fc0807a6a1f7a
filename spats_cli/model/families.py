"""Response distributions, each with its canonical link."""

from abc import ABC, abstractmethod

import numpy as np
from scipy.special import expit, logit, xlogy

from spats_cli.common.arrays import Floats, Mask


class Family(ABC):
    """Responses and means are per trial: a binomial response is a proportion, and its totals are weights."""

    link_name: str

    @abstractmethod
    def link(self, mean: Floats) -> Floats: ...

    @abstractmethod
    def mean(self, predictor: Floats) -> Floats:
        """The inverse link."""

    @abstractmethod
    def variance(self, mean: Floats) -> Floats:
        """The variance function, which for a canonical link is also dμ/dη."""

    @abstractmethod
    def start(self, response: Floats, weights: Floats) -> Floats:
        """A finite linear predictor near the data."""

    @abstractmethod
    def unit_deviance(self, response: Floats, mean: Floats) -> Floats: ...

    def extremes(self, response: Floats) -> list[tuple[Mask, float]]:
        """Plots at each end of the response's range, where the link is infinite, with that end."""
        return []

    def deviance_residuals(self, response: Floats, mean: Floats, weights: Floats) -> Floats:
        return np.sign(response - mean) * np.sqrt(weights * np.maximum(self.unit_deviance(response, mean), 0))


class Gaussian(Family):
    link_name = "identity"

    def link(self, mean: Floats) -> Floats:
        return mean

    def mean(self, predictor: Floats) -> Floats:
        return predictor

    def variance(self, mean: Floats) -> Floats:
        return np.ones_like(mean)

    def start(self, response: Floats, weights: Floats) -> Floats:
        return response

    def unit_deviance(self, response: Floats, mean: Floats) -> Floats:
        return (response - mean) ** 2


class Poisson(Family):
    link_name = "log"

    def link(self, mean: Floats) -> Floats:
        return xlogy(1, mean)

    def mean(self, predictor: Floats) -> Floats:
        return np.exp(np.clip(predictor, -30, 300))

    def variance(self, mean: Floats) -> Floats:
        return mean

    def start(self, response: Floats, weights: Floats) -> Floats:
        return np.log((response + response.mean()) / 2)

    def unit_deviance(self, response: Floats, mean: Floats) -> Floats:
        return 2 * (xlogy(response, response / mean) - response + mean)

    def extremes(self, response: Floats) -> list[tuple[Mask, float]]:
        return [(response == 0, 0.0)]


class Binomial(Family):
    link_name = "logit"

    def link(self, mean: Floats) -> Floats:
        return logit(mean)

    def mean(self, predictor: Floats) -> Floats:
        return expit(np.clip(predictor, -30, 30))

    def variance(self, mean: Floats) -> Floats:
        return mean * (1 - mean)

    def start(self, response: Floats, weights: Floats) -> Floats:
        return logit((weights * response + response.mean()) / (weights + 1))

    def unit_deviance(self, response: Floats, mean: Floats) -> Floats:
        return 2 * (xlogy(response, response / mean) + xlogy(1 - response, (1 - response) / (1 - mean)))

    def extremes(self, response: Floats) -> list[tuple[Mask, float]]:
        return [(response == 0, 0.0), (response == 1, 1.0)]


FAMILIES: dict[str, Family] = {"gaussian": Gaussian(), "poisson": Poisson(), "binomial": Binomial()}
