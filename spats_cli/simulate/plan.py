"""What to simulate."""

from dataclasses import dataclass

from spats_cli.common.errors import InputError
from spats_cli.common.limits import KINSHIP_GENOTYPES, TRIAL_PLOTS
from spats_cli.common.text import suggestion

CANDIDATE_SHARE = 0.25  # of the genotypes in the field
MOST_CALLS = 250_000_000  # the file is made in memory


@dataclass(frozen=True)
class Trait:
    """mean + scale × (genotype + field + error), which for counts and proportions is the linear predictor."""

    mean: float
    scale: float
    decimals: int = 0
    family: str = "gaussian"
    better: str = "higher"


TRAITS = {
    "yield": Trait(8.0, 1.0, 2),  # t/ha
    "height": Trait(92.0, 8.0),  # cm
    "tkw": Trait(44.0, 4.0, 1),  # thousand-kernel weight, g
    "aphids": Trait(1.8, 0.7, family="poisson", better="lower"),
    "lodged": Trait(-1.3, 1.2, family="binomial", better="lower"),  # out of `plants`
}


@dataclass(frozen=True)
class Plan:
    seed: int = 1
    design: str = "alpha"
    genotypes: int = 120  # with the checks
    checks: int = 4
    replicates: int = 2
    replicated: float = 0.25
    rows: int = 12
    sites: int = 1
    traits: tuple[str, ...] = ("yield",)
    genetic_variance: float = 0.3
    field_variance: float = 0.35
    nugget: float = 0.1
    rho_row: float = 0.8
    rho_col: float = 0.8
    missing: float = 0.0
    outliers: float = 0.0
    irregular: bool = False
    markers: int = 0  # with any, the genotypes are a related population
    candidates: int | None = None  # lines with markers and no plots

    @property
    def n_candidates(self) -> int:
        if self.candidates is None:
            return round(CANDIDATE_SHARE * self.genotypes) if self.markers else 0
        return self.candidates

    def __post_init__(self) -> None:
        for name in (name for name in self.traits if name not in TRAITS):
            raise InputError(f"--trait {name}: there is no such synthetic trait. {suggestion(name, TRAITS)}")
        if self.checks > self.genotypes - 2:
            raise InputError(f"--checks {self.checks} leaves fewer than two lines. Raise --genotypes.")
        plots = self.genotypes * (self.replicates if self.design == "alpha" else 1 + self.replicated)
        if max(plots, self.rows, plots * self.sites / 100) > TRIAL_PLOTS:
            limit = f"{TRIAL_PLOTS:,} plots in a trial, or 100 times that in all"
            raise InputError(f"this is past the limit of {limit}. Lower --genotypes, --rows or --sites.")
        if self.candidates and not self.markers:
            raise InputError("--candidates needs --markers, which are all that is known of them.")
        members = self.genotypes + self.n_candidates
        if members * self.markers > MOST_CALLS or max(self.n_candidates, self.markers) > KINSHIP_GENOTYPES:
            limit = f"{MOST_CALLS:,} calls, or {KINSHIP_GENOTYPES:,} markers or candidates"
            raise InputError(f"this is past the limit of {limit}. Lower --markers or --candidates.")
        numbers = (
            self.genetic_variance,
            self.field_variance,
            self.nugget,
            self.missing,
            self.outliers,
            self.replicated,
        )
        if not (sum(numbers) < 1e100 and abs(self.rho_row) <= 1 and abs(self.rho_col) <= 1):
            raise InputError("variances, shares and correlations must be finite numbers. Correct the option.")
