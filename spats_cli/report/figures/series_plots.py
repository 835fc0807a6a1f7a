"""The scatter plots of a series: the biplot, stability, the population and cross-validation."""

from dataclasses import replace

import numpy as np

from spats_cli.common.arrays import Floats, Ints
from spats_cli.report.figures.canvas import Box, ColourCanvas, Heading
from spats_cli.report.figures.colours import BLUE, FAINT, MUTED, ORANGE, Scale
from spats_cli.report.figures.scatter import Key, Scatter, padded
from spats_cli.report.figures.series_view import SeriesView

WIDTH, HEIGHT = 720, 560
BOX = Box(84, 30, 616, 474)
NAMED = 6  # of the best genotypes
FEW_TRIALS = 10  # past which their names leave no room for those of genotypes
LEAST_STEADY = 3  # genotypes that are named for it
STEADY = 0.2  # genetic SDs. The axis of stability reaches at least so far, so that trifles look like trifles.
GREY, GREEN = "#8c96a0", "#007a59"


def _scatter(heading: Heading, x: Scale, y: Scale) -> Scatter:
    return Scatter(ColourCanvas(heading, WIDTH, HEIGHT), BOX, x, y)


def _equal_units(x: Scale, y: Scale) -> tuple[Scale, Scale]:
    """Widened until a unit is as long on one axis as on the other, so that angles and distances are true."""
    unit = max((x.high - x.low) / BOX.width, (y.high - y.low) / BOX.height)

    def widened(scale: Scale, pixels: int) -> Scale:
        middle = (scale.low + scale.high) / 2
        return replace(scale, low=middle - unit * pixels / 2, high=middle + unit * pixels / 2)

    return widened(x, BOX.width), widened(y, BOX.height)


def _named(view: SeriesView, values: Floats) -> tuple[Ints, Ints]:
    """The best genotypes and the checks, among those that have a value."""
    shown = view.ranked[np.isfinite(values)[view.ranked]]
    return shown[~view.is_check[shown]][:NAMED], view.checks[np.isin(view.checks, shown)]


def _genotypes(plot: Scatter, view: SeriesView, x: Floats, y: Floats, is_crowded: bool = False) -> list[Key]:
    """All in grey, with the best and the checks picked out and named. In a crowd, ranks stand for the names."""
    best, checks = _named(view, x + y)
    plot.cloud(x[view.ranked], y[view.ranked], GREY)
    plot.reserve(x[checks], y[checks])
    plot.points(x[best], y[best], BLUE)
    plot.points(x[checks], y[checks], ORANGE, 6.5, "diamond")
    for named, colour in ((best, BLUE), (checks, ORANGE)):
        ranks = [f"{rank:.0f}" for rank in view.table("genotypes")["rank"][named]]
        plot.labels(x[named], y[named], ranks if is_crowded else view.names(named), colour)
    keys = [("genotypes", GREY, "dot"), ("the best, by rank" if is_crowded else "the best of them", BLUE, "dot")]
    return keys + [("checks", ORANGE, "diamond")] * bool(checks.size)


def _balanced(loadings: Floats, scores: Floats) -> tuple[Floats, Floats]:
    """Scaled to reach equally far. Their products, which are the predicted effects, stay as they are."""
    ratio = np.sqrt((np.abs(scores).max() or 1.0) / (np.abs(loadings).max() or 1.0))
    return loadings * ratio, scores / ratio


def biplot(view: SeriesView) -> bytes | None:
    """With one factor, the second axis is the leading pattern in what that factor leaves, if it leaves any."""
    has_two = view.numbers("trials", "loading_2") is not None
    loading, score = ("loading_2", "score_2") if has_two else ("departure_loading", "departure_score")
    first = view.numbers("trials", "loading_1"), view.numbers("genotypes", "score_1")
    second = view.numbers("trials", loading), view.numbers("genotypes", score)
    if first[0] is None or first[1] is None or len(view.trials) < 2:
        return None
    trial_x, x = _balanced(first[0], first[1])
    trial_y, y = (0 * trial_x, 0 * x) if second[0] is None or second[1] is None else _balanced(second[0], second[1])
    is_crowded = len(view.trials) > FEW_TRIALS
    meaning = "A genotype scores high in the trials whose lines point its way."
    named = "Trials are named where there is room." if is_crowded else ""
    limits = _equal_units(padded(x, trial_x, np.zeros(1)), padded(y, trial_y, np.zeros(1)))
    plot = _scatter(view.heading("Biplot", meaning, named), *limits)
    plot.cross(0, 0)
    plot.x_axis("factor 1: what the trials share")
    plot.y_axis("factor 2" if has_two else "the main way in which the trials differ")
    for tip in zip(trial_x.tolist(), trial_y.tolist(), strict=True):
        plot.line((0, 0), tip, GREEN, 0.75)
    plot.points(trial_x, trial_y, GREEN, 3.5)
    plot.reserve(trial_x, trial_y)
    keys = _genotypes(plot, view, x, y, is_crowded)
    from_typical = np.hypot(trial_x - trial_x.mean(), trial_y - trial_y.mean())
    odd_first = np.argsort(-from_typical, kind="stable")
    names = [view.trials[trial] for trial in odd_first]
    plot.labels(trial_x[odd_first], trial_y[odd_first], names, GREEN, only_near=is_crowded)
    plot.legend(*keys, ("trials", GREEN, "dot"))
    return plot.canvas.png()


def stability(view: SeriesView) -> bytes | None:
    blups, spreads = view.numbers("genotypes", "blup"), view.numbers("genotypes", "stability")
    if blups is None or spreads is None:
        return None
    steady = STEADY * view.analysis.summary["genetic_sd"]
    side = "left" if view.analysis.summary["better"] == "lower" else "right"
    meaning = f"Good and steady genotypes are at the bottom {side}. Each needs two trials."
    heading = view.heading("Performance and stability", meaning, view.scale_note)
    plot = _scatter(heading, padded(blups[np.isfinite(spreads)]), padded(spreads, np.array([0, steady])))
    plot.cross(view.analysis.summary["mean"], 0)
    plot.x_axis("BLUP over all trials")
    plot.y_axis("SD about its expected response (lower is steadier)")
    plot.legend(*_genotypes(plot, view, blups, spreads))
    unnamed = np.setdiff1d(np.flatnonzero(spreads > steady), np.concatenate(_named(view, blups + spreads)))
    restless = unnamed[np.argsort(-spreads[unnamed], kind="stable")[:LEAST_STEADY]]
    plot.labels(blups[restless], spreads[restless], view.names(restless), MUTED)
    return plot.canvas.png()


def population(view: SeriesView) -> bytes | None:
    x, y = view.numbers("population", "pc_1"), view.numbers("population", "pc_2")
    if x is None or y is None:
        return None
    tested = np.asarray(view.table("population")["tested"])
    meaning = "Relatives lie close together."
    caution = "" if tested.all() else "An untested line far from all tested ones is predicted less well."
    plot = _scatter(view.heading("Population structure", meaning, caution), *_equal_units(padded(x), padded(y)))
    plot.cross(0, 0)
    plot.x_axis("principal coordinate 1 of the kinship")
    plot.y_axis("principal coordinate 2")
    plot.cloud(x[~tested], y[~tested], ORANGE)
    plot.cloud(x[tested], y[tested], BLUE)
    untested = [] if tested.all() else [(f"{(~tested).sum():,} untested", ORANGE, "dot")]
    plot.legend((f"{tested.sum():,} tested", BLUE, "dot"), *untested)
    return plot.canvas.png()


def validation(view: SeriesView) -> bytes | None:
    predicted, observed = view.numbers("cross_validation", "predicted"), view.numbers("cross_validation", "observed")
    if predicted is None or observed is None:
        return None
    accuracy = view.analysis.summary.get("accuracy", np.nan)
    meaning = "Each genotype is predicted from its relatives, with all its own plots hidden."
    verdict = f"The correlation is {accuracy:.2f}." if np.isfinite(accuracy) else ""
    both = padded(predicted, observed)
    plot = _scatter(view.heading("Cross-validation", meaning, verdict, view.scale_note), both, both)
    plot.line((both.low, both.low), (both.high, both.high), FAINT, 1.5)
    plot.x_axis("predicted")
    plot.y_axis("observed, corrected for the field")
    plot.cloud(predicted, observed, BLUE)
    plot.canvas.text(BOX.right - 44, BOX.top + 14, "predicted = observed", 13, "rm", MUTED)
    return plot.canvas.png()
