"""What to read before the selection: the problems of the run and of its series, and how the files were read."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

from spats_cli.common.text import counted, listing
from spats_cli.report.concerns import Concern, Level, gravity, sentence
from spats_cli.report.labels import trait_labels
from spats_cli.report.sections import Result
from spats_cli.store.manifest import Manifest

MOST_SHOWN = 4  # so that the selection starts on the first screen
MOST_NOTES_SHOWN = 2


@dataclass(frozen=True)
class Folded:
    """Concerns under one line that opens."""

    title: str
    concerns: list[Concern]

    @property
    def level(self) -> Level:
        return gravity(self.concerns)


@dataclass(frozen=True)
class Alerts:
    shown: list[Concern]
    folded: list[Folded]


def _of_series(results: Sequence[Result], counting: Collection[str]) -> tuple[list[Concern], list[Concern]]:
    """Those that bear on the selection, and the others. One that several traits share is told once."""
    labels = trait_labels(result.summary["trait"] for result in results)
    sharing = defaultdict(list)
    for result in results:
        for concern in result.concerns:
            if concern.level > Level.NOTE:
                sharing[concern].append(result.summary)
    pressing: list[Concern] = []
    others: list[Concern] = []
    for concern, own in sharing.items():
        names = [" in ".join(filter(None, [labels[each["trait"]], each["group"]])) for each in own]
        counts = concern.level == Level.FAILURE or any(each["trait"] in counting for each in own)
        (pressing if counts else others).append(replace(concern, label=listing(names, 2)))
    return pressing, others


def alerts(manifest: Manifest, results: Sequence[Result], counting: Collection[str]) -> Alerts:
    """`counting` are the traits of the index and the culling levels."""
    pressing, others = _of_series(results, counting)
    of_run = [Concern(Level.FAILURE, "", sentence(text)) for text in manifest.failures]
    of_run += [Concern(Level.WARNING, "", sentence(text)) for text in manifest.losses]
    pressing = sorted(of_run + pressing, key=lambda concern: -concern.level)
    every = pressing + others
    count = len(every) if len(every) <= MOST_SHOWN else min(len(pressing), MOST_SHOWN)
    shown, rest = every[:count], every[count:]
    title = counted(len(rest), "more warning" if shown else "warning")
    folded = [Folded(title + " about traits outside the selection" * (rest == others), rest)] if rest else []
    notes = [Concern(Level.NOTE, "", sentence(text)) for text in manifest.warnings]
    if len(notes) > MOST_NOTES_SHOWN:
        return Alerts(shown, [*folded, Folded(f"{len(notes)} notes on how the files were read", notes)])
    return Alerts(shown + notes, folded)
