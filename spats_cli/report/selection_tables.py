"""What the page and the terminal show of a selection."""

from collections.abc import Collection

from spats_cli.common.text import counted
from spats_cli.report.concerns import Concern, Level, sentence
from spats_cli.report.display import DIGITS, Column, Display, decimals_for, rounded
from spats_cli.selection.choice import Choice, Entry
from spats_cli.selection.criteria import Criterion
from spats_cli.selection.tables import note, trait_columns, trait_row

STEPS = 300  # the fewest values that a column's decimals can tell apart over its range
SELECTED = "selected"


def title(choice: Choice) -> str:
    return f"Selection, {choice.group}" if choice.group else "Selection"


def outcome(choice: Choice) -> str:
    """How many were selected, and by what rule."""
    lines = [entry for entry in choice.entries if not entry.is_check]
    culled = sum(bool(entry.culled) for entry in lines)
    untested = sum(not entry.tested for entry in lines if entry.genotype in choice.selected)
    count = f"{len(choice.selected)} of {counted(len(lines), 'genotype')} selected"
    count += f" ({untested} untested)" * bool(untested) + f", {culled} culled" * bool(culled)
    weighed = [criterion for criterion in choice.criteria if criterion.weight]
    weights = [f" (weight {criterion.weight:.3g})" if len(weighed) > 1 else "" for criterion in weighed]
    aims = [f"{each.favours} {each.trait}{weight}" for each, weight in zip(weighed, weights, strict=True)]
    return f"{count}. The index favours {', '.join(aims)}." if aims else f"{count}."


def concerns(choice: Choice) -> list[Concern]:
    levels = ((Level.WARNING, choice.problems), (Level.FINE, choice.remarks))
    return [Concern(level, "", sentence(text)) for level, texts in levels for text in texts]


def _decimals(values: Collection[float]) -> int:
    spread = max(values, default=0.0) - min(values, default=0.0)
    return decimals_for(spread / STEPS, 1) if spread else decimals_for(abs(max(values, default=0.0)), DIGITS)


def _verdict(choice: Choice, entry: Entry) -> str:
    if entry.is_check:
        return "check"
    return SELECTED if entry.genotype in choice.selected else "culled" if entry.culled else ""


def _notes(entry: Entry) -> str:
    return "; ".join(filter(None, ["" if entry.tested else "untested", *entry.culled, note(entry)]))


def _trait_column(choice: Choice, trait: str, heading: str) -> Column:
    values = choice.traits[trait].values
    decimals = _decimals(values.values())
    return Column(heading, [rounded(values.get(entry.genotype), decimals) for entry in choice.entries])


def _by_weight(choice: Choice) -> list[Criterion]:
    return sorted(choice.criteria, key=lambda criterion: (-criterion.weight, not criterion.culls))


def ranking(choice: Choice) -> Display:
    """Every genotype, the best first. The traits that weigh most come first."""
    entries, headings = choice.entries, trait_columns([choice])
    decimals = _decimals([entry.index for entry in entries if entry.index is not None])
    columns = [
        Column("rank", [str(entry.rank or "") for entry in entries]),
        Column("genotype", [entry.genotype for entry in entries], False),
        Column("verdict", [_verdict(choice, entry) for entry in entries], False),
        Column("index", [rounded(entry.index, decimals) for entry in entries]),
        *(_trait_column(choice, each.trait, headings[each.trait]) for each in _by_weight(choice)),
        Column("trials", ["" if entry.n_trials is None else str(entry.n_trials) for entry in entries]),
        Column("plots", [str(entry.n_plots) for entry in entries]),
        Column("note", [_notes(entry) for entry in entries], False),
    ]
    return Display.of(title(choice), columns)


def _kept(criterion: Criterion) -> str:
    limits = (("at least", criterion.min), ("at most", criterion.max))
    return ", ".join(f"{words} {level:g}" for words, level in limits if level is not None)


def gains(choice: Choice) -> Display:
    """Each trait's part in the selection, and what the selection does to it."""
    asked = _by_weight(choice)
    rows = [trait_row(choice, criterion) for criterion in asked]
    decimals = [_decimals(choice.traits[criterion.trait].values.values()) for criterion in asked]

    def means(name: str) -> list[str]:
        return [rounded(row[name], own) for row, own in zip(rows, decimals, strict=True)]

    changes = [f"+{gain}" if gain and float(gain) > 0 else gain for gain in means("gain")]
    columns = [
        Column("trait", [criterion.trait for criterion in asked], False),
        Column("weight", [f"{criterion.weight:.3g}" for criterion in asked]),
        Column("favours", [criterion.favours if criterion.weight else "" for criterion in asked], False),
        Column("kept if", [_kept(criterion) for criterion in asked], False),
        Column("all", means("mean_all")),
        Column("selected", means("mean_selected")),
        Column("change", changes),
        Column("checks", means("mean_checks")),
    ]
    return Display.of("Means before and after selection", columns)
