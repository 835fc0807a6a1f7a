"""Kenward and Roger's (1997, Biometrics 53, 983-997) small-sample covariance, degrees of freedom and F test.

These are formulas on small matrices. `uncertainty.py` gets the matrices from a fit.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from spats_cli.common.arrays import Floats, Mask

FEWEST_DF = 1.0
ENDLESS_DF = 1e7  # stands for a known variance: t is then normal, and F is χ²/ℓ
# The test matches the mean and variance of an F distribution, which has no variance on 4 degrees of freedom or fewer.
FEWEST_MATCHED_DF = 4.0
# V* has a pole where the contrasts far outnumber the error's degrees of freedom, as with partial replication. Near it
# m falls to 4 and the test finds nothing. So m is held at this share of 2ℓ/A₂, which leaves the test its size.
LEAST_SHARE = 0.5


def t_95(df: Floats | float) -> Floats:
    """Standard errors in half of a 95% interval."""
    return np.asarray(stdtrit(df, 0.975))


def reported_df(df: Floats | float) -> Floats:
    """Empty where they are endless."""
    return np.where(np.asarray(df) < ENDLESS_DF, df, np.nan)


def pair_variances(covariance: Floats) -> Floats:
    """var(xᵢ − xⱼ) for all pairs, for one covariance matrix or a stack of them."""
    own = covariance.diagonal(axis1=-2, axis2=-1)
    return own[..., :, None] + own[..., None, :] - 2 * covariance


@dataclass(frozen=True)
class Spread:
    """How uncertain some estimates are, given the variance parameters θ, and because θ is itself estimated."""

    covariance: Floats  # Φ, as if θ were known
    slopes: Floats  # ∂Φ/∂θₖ, one matrix for each parameter
    extra: Floats  # 2Λ: Λ for the error that θ̂ adds, and Λ again for the downward bias of Φ(θ̂)
    parameters: Floats  # W, the covariance of θ̂

    def of_differences(self) -> "Spread":
        """For each estimate less the first."""

        def differenced(matrix: Floats) -> Floats:
            return matrix[..., 1:, 1:] - matrix[..., 1:, :1] - matrix[..., :1, 1:] + matrix[..., :1, :1]

        return Spread(differenced(self.covariance), differenced(self.slopes), differenced(self.extra), self.parameters)

    def _df(self, variances: Floats, gradients: Floats) -> Floats:
        """2v²/(g'Wg), which is Satterthwaite's, and Kenward and Roger's for one contrast."""
        doubt = (gradients * np.tensordot(self.parameters, gradients, 1)).sum(axis=0)
        return np.clip(2 * variances**2 / np.maximum(doubt, 1e-9 * variances**2 + 1e-300), FEWEST_DF, ENDLESS_DF)

    def each_df(self) -> Floats:
        return self._df(self.covariance.diagonal(), self.slopes.diagonal(axis1=1, axis2=2))

    def pair_df(self) -> Floats:
        return self._df(pair_variances(self.covariance), pair_variances(self.slopes))

    def mean_pair_df(self, pairs: Mask) -> float:
        """Of the mean variance of a difference, over the pairs that a symmetric matrix marks."""
        laplacian = np.diag(pairs.sum(axis=1)) - pairs
        return float(self._df((self.covariance * laplacian).sum(), (self.slopes * laplacian).sum(axis=(1, 2))))

    def inflation(self) -> float:
        """The mean factor by which the adjustment divides a Wald statistic: ℓ/tr((Φ + 2Λ)⁻¹Φ)."""
        return len(self.covariance) / float(np.linalg.solve(self.covariance + self.extra, self.covariance).trace())

    def mean_shares(self) -> tuple[float, float]:
        """A₁/ℓ² and A₂/ℓ for the hypothesis that all ℓ estimates are zero.

        A₁ = Σ Wⱼₖ·tr(Tⱼ)·tr(Tₖ) and A₂ = Σ Wⱼₖ·tr(TⱼTₖ), with Tₖ = Φ⁻¹·∂Φ/∂θₖ. Within one stratum both are 2/df.
        """
        count = len(self.covariance)
        shares = np.linalg.inv(self.covariance) @ self.slopes
        traces = shares.trace(axis1=1, axis2=2)
        products = np.einsum("jab,kba->jk", shares, shares)
        return float(traces @ self.parameters @ traces) / count**2, float((self.parameters * products).sum()) / count


def _matched_df(a1: float, a2: float, count: int) -> float:
    """m for which a multiple of F has the approximate mean E* and variance V* of F(ℓ, m), in the paper's section 4."""
    b = (a1 + 6 * a2) / (2 * count)
    g = ((count + 1) * a1 - (count + 4) * a2) / ((count + 2) * a2)
    c1, c2, c3 = np.array([g, count - g, count + 2 - g]) / (3 * count + 2 * (1 - g))
    mean = 1 / (1 - a2 / count)
    with np.errstate(divide="ignore", invalid="ignore"):
        variance = 2 / count * (1 + c1 * b) / ((1 - c2 * b) ** 2 * (1 - c3 * b))
        rho = variance / (2 * mean**2)
        return float(4 + (count + 2) / (count * rho - 1))


def f_reference(spread: Spread, count: int) -> tuple[float, float]:
    """The scale λ = m/(E*·(m − 2)) and the denominator degrees of freedom m of the F test of `count` contrasts.

    `spread` holds those contrasts, or a sample of them.
    """
    first, second = spread.mean_shares()
    if second <= 2 / ENDLESS_DF:
        return 1.0, ENDLESS_DF
    stratum_df = 2 / second
    if stratum_df > FEWEST_MATCHED_DF + 1e-3:
        df = max(LEAST_SHARE * stratum_df, _matched_df(first * count**2, second * count, count))
        if df > FEWEST_MATCHED_DF:
            return (1 - second) / (1 - 2 / df), min(df, ENDLESS_DF)
    return 1.0, max(stratum_df, FEWEST_DF)
