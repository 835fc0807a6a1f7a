"""The spec for a surveyed file, with the reason for each choice."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from spats_cli.common.arrays import Ints
from spats_cli.common.text import counted, listing
from spats_cli.loader.assembly import crossed_trials
from spats_cli.spec.model import AXES
from spats_cli.survey.design import Design
from spats_cli.survey.entries import marked_checks
from spats_cli.survey.roles import Survey
from spats_cli.survey.terms import Trial
from spats_cli.survey.traits import family_hint, scored_lines
from spats_cli.survey.words import is_yield

FEWEST_SHARED = 5  # genotypes in more than one trial; fewer are common checks, which link nothing well
FEWEST_FOR_VARIANCE = 8  # genotypes
SELECTED_SHARE = 0.1
_COLUMN_ROLES = ("trial", "genotype", "row", "col", "trait", "value", "replicate", "block", "time", "unit")


@dataclass
class Proposal:
    """`keys` are a spec's, but for the files, and `reasons` are found by their paths."""

    keys: dict[str, Any] = field(default_factory=dict)
    reasons: dict[tuple[str, ...], str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    trials: int = 1

    def put(self, path: tuple[str, ...], value: Any, reason: str = "") -> None:
        section = self.keys.setdefault(path[0], {}) if len(path) > 1 else self.keys
        section[path[-1]] = value
        if reason:
            self.reasons[path] = reason


def proposal(found: Survey) -> Proposal:
    spec = Proposal(warnings=list(found.design.warnings))
    _put_input(spec, found)
    _put_columns(spec, found)
    _put_plots(spec, found)
    _put_traits(spec, found)
    _put_models(spec, found)
    _put_series(spec, found)
    return spec


def _put_input(spec: Proposal, found: Survey) -> None:
    opened = found.table.opened
    for key, value in opened.input.items():
        spec.put(("input", key), value, opened.reasons.get(("input", key), ""))


def _put_columns(spec: Proposal, found: Survey) -> None:
    design, opened = found.design, found.table.opened
    for role in _COLUMN_ROLES:
        if names := design.roles.get(role):
            spec.put(("columns", role), names if role in ("trial", "unit") else names[0], design.reasons[role])
    if "id" in design.roles:
        spec.put(("columns", "plot"), design.roles["id"][0], design.reasons["id"])
    if opened.unit:
        spec.put(("columns", "unit"), list(opened.unit), opened.reasons.get(("columns", "unit"), ""))
    if "genotype" not in design.roles and not design.settled & {"genotype"} and "treatment" not in design.roles:
        spec.warnings.append("no column looks like genotypes, so none are fitted. If one does, give --genotype")
    if lacking := [axis for axis in AXES if design.is_open(axis)]:
        flags = " and ".join(f"--{axis}" for axis in lacking)
        spec.warnings.append(f"no column looks like the field's {' or '.join(lacking)}. If there is one, give {flags}")


def _put_plots(spec: Proposal, found: Survey) -> None:
    if found.exclude:
        spec.put(("exclude",), found.exclude, "fillers, borders and discarded plots are left out")
    if any("|" in cell for trait in found.traits for cell in trait.cells.levels):
        spec.put(("repeats",), "mean", "some cells hold several measures; or first, last")
    spec.put(("positions",), "repair", "bad coordinates cost a plot its place in the surface only; or as_given")


def _put_traits(spec: Proposal, found: Survey) -> None:
    spec.put(("traits",), [trait.name for trait in found.traits])
    spec.reasons |= {("traits", trait.name): hint for trait in found.traits if (hint := family_hint(trait))}


def _plots_by_trial(design: Design) -> dict[str, Ints]:
    """One line for each plot, under the name that the loader gives to its trial."""
    lines = np.arange(len(design))
    if design.roles.keys() & {"time", "trait", "unit"}:
        plots = design.groups("trial", "genotype", "treatment", "replicate", "block", "plot", *AXES)
        lines = np.sort(np.unique(plots.codes, return_index=True)[1])
    if "trial" not in design.roles:
        return {"": lines}
    trial = crossed_trials([column.written for column in design.all("trial")])
    lines = lines[trial.codes[lines] >= 0]
    trial = trial.take(lines).sorted()
    parts = np.split(lines[np.argsort(trial.codes, kind="stable")], trial.counts().cumsum()[:-1])
    return dict(zip(trial.levels, parts, strict=True))


def _put_models(spec: Proposal, found: Survey) -> None:
    """The terms that most trials have make the model, and the other trials get overrides."""
    design = found.design
    scored, checks = scored_lines(design, found.traits), marked_checks(design)
    terms = {name: Trial(design, lines, scored).terms() for name, lines in _plots_by_trial(design).items()}
    if checks:
        terms = {name: own | {"checks": checks} for name, own in terms.items()}
    usual = {key: _commonest([own[key] for own in terms.values()]) for key in next(iter(terms.values()))}
    spec.trials = len(terms)
    _put_genotype(spec, design)
    if usual["treatments"]:
        spec.put(("model", "treatments"), usual["treatments"], design.reasons["treatment"])
        spec.warnings += _assumed_randomisation(design, usual)
    spec.put(("model", "fixed"), usual["fixed"], "complete replicates" if usual["fixed"] else "")
    spec.put(("model", "random"), usual["random"], _random_reason(design, usual["random"]))
    spec.put(("model", "checks"), usual["checks"], _checks_reason(usual["checks"]))
    spec.put(("model", "spatial"), {"type": "auto"})
    for name, own in terms.items():
        if unusual := {key: own[key] for key in own if own[key] != usual[key]}:
            spec.put(("trials", name), {"model": unusual})


def _put_genotype(spec: Proposal, design: Design) -> None:
    genotype = design.one("genotype")
    if genotype and genotype.count < FEWEST_FOR_VARIANCE and spec.trials == 1:
        spec.put(("model", "genotype"), "fixed", "too few for a genetic variance; both would add BLUPs")
    else:
        spec.put(("model", "genotype"), "both" if genotype else "none")


def _commonest(values: list[Any]) -> Any:
    texts = [repr(value) for value in values]
    return values[texts.index(max(dict.fromkeys(texts), key=texts.count))]


def _whole_plots(design: Design, random: list[str]) -> list[str]:
    factors = [column.name for column in design.all("genotype", "treatment")]
    return [term for term in random if any(term.endswith(f":{name}") for name in factors)]


def _random_reason(design: Design, random: list[str]) -> str:
    whole_plots = _whole_plots(design, random)
    blocks = [term for term in random if term not in (*AXES, *whole_plots)]
    reasons = [f"{term}: incomplete blocks" for term in blocks]
    if whole_plots:
        reasons.append(f"{', '.join(whole_plots)}: whole plots or strips, as the levels lie together")
    return "; ".join(reasons)


def _checks_reason(checks: Any) -> str:
    if not checks:
        return ""
    return f"marked in {checks['column']}" if isinstance(checks, dict) else "they have far more plots than the rest"


def _assumed_randomisation(design: Design, terms: dict[str, Any]) -> list[str]:
    treatments = terms["treatments"]
    taken = f"{listing(treatments)}: taken as {'treatments' if len(treatments) > 1 else 'a treatment'}"
    if design.has_grid or _whole_plots(design, terms["random"]):
        return []
    doubts = []
    if len(design.all("genotype", "treatment")) > 1:
        term = ":".join([*terms["fixed"], treatments[0]] if terms["fixed"] else ["REPLICATE", treatments[0]])
        doubts.append(
            f"{taken}, randomised plot by plot, since the file does not show how the plots lie. "
            f"For a split plot, add its whole plots to model.random, as in '{term}'"
        )
    if "treatment" not in design.settled and not all(column.says("treatment") for column in design.all("treatment")):
        doubts.append(f"{taken}. For sites give --trial, for dates of scoring --time, and for plants --sample")
    return doubts


def _put_series(spec: Proposal, found: Survey) -> None:
    design = found.design
    if spec.trials < 2 or not (genotype := design.one("genotype")):
        return
    entries = design.groups("genotype", "trial").on(genotype.filled)
    trials_of_each = np.bincount(entries.one_value(genotype.groups.on(genotype.filled)))
    shared = int((trials_of_each > 1).sum())
    if shared < min(FEWEST_SHARED, genotype.count):
        return
    spec.put(
        ("across", "structure"), "auto", f"{counted(shared, 'genotype')} of {genotype.count} are in several trials"
    )
    names = [trait.name for trait in found.traits]
    yields = [trait for trait in found.traits if is_yield(trait.name)]
    name = max(yields, key=lambda trait: trait.filled.sum()).name if yields else names[0]
    if "time" not in design.roles:
        reason = "the yield" if yields else "the first trait"
        spec.put(("selection", "index"), {name: 1}, f"{reason} alone; add the other traits with their weights")
    spec.put(("selection", "top"), max(1, round(SELECTED_SHARE * genotype.count)), "a tenth of the genotypes")
