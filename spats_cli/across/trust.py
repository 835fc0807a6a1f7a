"""Trials that a breeder should look at before trusting the series.

These checks use each trial's own results, since a structure such as `compound` would force the trials to agree.
"""

from collections.abc import Iterator

import numpy as np

from spats_cli.across.links import linked_sets
from spats_cli.across.panel import Panel
from spats_cli.common.arrays import Floats

FEWEST_LINKS = 5  # shared genotypes; with fewer, a trial's level rests on the errors of a few plots
FEWEST_TO_JUDGE = 10  # shared genotypes, for a correlation
AGREEING = 0.25  # the typical correlation from which a trial that lacks it stands out
DISAGREEING = 1 / 3  # of the typical correlation
STANDARD_ERRORS = 2.0  # by which it must fall short, on Fisher's scale
# Pounds for kilograms is the least mix-up of units, and scales the mean and the spread alike. Sites can differ by that
# much in one of them.
BOTH_SCALED, ONE_SCALED = 2.1, 8.0
FEWEST_TO_VARY, MEDIAN_DEVIATIONS = 5, 5.0  # so many trials show how far the trait's spread varies by itself

Finding = tuple[int, str]  # a trial, and what is wrong with it


def _agreement(panel: Panel) -> tuple[Floats, Floats]:
    """Each trial's correlation with the mean of the others, and the number of genotypes that it rests on."""
    values, precisions = panel.own_estimates
    spreads = np.sqrt((precisions * values**2).sum(axis=1) / precisions.sum(axis=1))
    standardised = values / np.maximum(spreads, 1e-300)[:, None]
    totals, counts = standardised.sum(axis=0), panel.present.sum(axis=0)
    correlations = np.full(len(values), np.nan)
    for number, own in enumerate(standardised):
        shared = panel.present[number] & (counts > 1)
        others = (totals - own)[shared] / np.sqrt(counts[shared] - 1)
        if shared.sum() >= FEWEST_TO_JUDGE and np.ptp(others) and np.ptp(own[shared]):
            correlations[number] = np.corrcoef(own[shared], others)[0, 1]
    return correlations, panel.n_shared.astype(float)


def disagreeing(panel: Panel) -> Iterator[Finding]:
    correlations, counts = _agreement(panel)
    judged = np.flatnonzero(~np.isnan(correlations))
    for number in judged.tolist() if len(judged) > 2 else ():
        own, typical = correlations[number], float(np.median(correlations[judged[judged != number]]))
        shortfall = np.diff(np.arctanh(np.clip([own, typical], -0.999, 0.999)))[0] * np.sqrt(counts[number] - 3)
        if typical >= AGREEING and own < DISAGREEING * typical and shortfall > STANDARD_ERRORS:
            evidence = f"its correlation with them is {own:.2f}, where {typical:.2f} is typical"
            remedy = "Check that its plot list is not shifted, or put it in across.exclude"
            yield number, f"disagrees with the other trials: {evidence}. {remedy}"


def _fold(ratio: float) -> float:
    return max(ratio, 1 / ratio)


def _usual_fold(values: Floats) -> float:
    """How far from their median the trials' values may lie. Lodging, say, differs tenfold between sound trials."""
    if len(values) < FEWEST_TO_VARY:
        return ONE_SCALED
    logs = np.log(values)
    return max(ONE_SCALED, float(np.exp(MEDIAN_DEVIATIONS * np.median(np.abs(logs - np.median(logs))))))


def in_another_unit(panel: Panel) -> Iterator[Finding]:
    measured = [number for number, trial in enumerate(panel.trials) if trial.fit.is_gaussian]
    responses = [panel.trials[number].fit.sample.plots.response for number in measured]
    means, spreads = np.array([each.mean() for each in responses]), np.array([each.std() for each in responses])
    for place, number in enumerate(measured if len(measured) > 1 else ()):
        # Against the median of all, so that one odd trial does not make the others look odd. Two are set side by side.
        others = np.arange(len(measured)) if len(measured) > 2 else [1 - place]
        mean, spread = float(np.median(means[others])), float(np.median(spreads[others]))
        is_positive = min(means[place] / spreads[place], mean / spread) > 1  # otherwise a ratio of means says nothing
        by_mean, by_spread = means[place] / mean if is_positive else 1.0, spreads[place] / spread
        is_scaled = min(by_mean, by_spread) > BOTH_SCALED or max(by_mean, by_spread) < 1 / BOTH_SCALED
        if is_scaled or max(_fold(by_mean), _fold(by_spread)) > _usual_fold(spreads):
            own, usual = f"{means[place]:.4g} and {spreads[place]:.3g}", f"{mean:.4g} and {spread:.3g}"
            yield number, f"may be in another unit: its mean and SD are {own}, against {usual} elsewhere. Check it"


def unlinked(panel: Panel) -> Iterator[Finding]:
    main, *others = linked_sets(panel, FEWEST_LINKS)
    known = panel.present[main].any(axis=0)
    rests_on = "their relatives" if panel.relatives else "the assumption that the sets are equally good"
    for number in sorted(number for members in others for number in members):
        shared = np.count_nonzero(panel.n_plots[number, known])
        problem = f"shares too few genotypes ({shared}) with the other trials to be linked"
        yield number, f"{problem}, so comparing its genotypes with theirs rests on {rests_on}"


def findings(panel: Panel) -> list[Finding]:
    return [*disagreeing(panel), *in_another_unit(panel), *unlinked(panel)]
