"""Plots that the stored run had and the data lack, as after an upload that was cut off."""

from collections.abc import Iterator

from spats_cli.batch.study import Study
from spats_cli.common.text import counted, listing
from spats_cli.store.manifest import Trial
from spats_cli.store.stored import Stored

_ADVICE = "Check that the data are whole"


def is_cut_off(study: Study, name: str, trial: Trial) -> bool:
    """Whether a stored trial came from a file that cannot be read."""
    unreadable = study.dataset.unreadable
    if trial.files:
        return any(file in unreadable for file in trial.files)
    return bool(unreadable) and name not in study.dataset.trials


def _stored_plots(previous: Stored, name: str) -> int:
    """Where the manifest has no count, the trial had at least the plots of its best scored trait."""
    trial = previous.manifest.trials[name]
    if trial.n_plots or trial.path("summary.csv") in previous.damaged:
        return trial.n_plots
    return max((int(row["n"] or 0) for row in previous.records("summary", name)), default=0)


def losses(study: Study, previous: Stored, is_partial: bool) -> Iterator[str]:
    """A change of the spec alone may drop plots on purpose, so only trials whose files changed are counted."""
    changed = {file for file, known in previous.manifest.inputs.items() if study.inputs.get(file) != known}
    gone, wanted = [], set(study.trials)
    for name, trial in previous.manifest.trials.items():
        if not changed.intersection(trial.files or changed) or is_cut_off(study, name, trial):
            continue
        if name not in study.dataset.trials:
            gone.append(name)
        elif name in wanted and (now := len(study.dataset.trials[name])) < (before := _stored_plots(previous, name)):
            yield f"{name} has {counted(now, 'plot')}, fewer than the {before} of the stored run. {_ADVICE}"
    if gone and not is_partial:
        yield f"the data have no plots of {listing(gone)}, whose stored results are removed. {_ADVICE}"
