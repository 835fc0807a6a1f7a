"""Tells a workbook's sheets of plots from its notes, lists, means and backups."""

from collections.abc import Collection, Sequence

from spats_cli.common.text import listing
from spats_cli.loader.names import header_score
from spats_cli.loader.workbooks.copies import why_a_copy
from spats_cli.loader.workbooks.tab import Tab

_PLACING_ROLES = {"row", "col", "replicate", "block", "plot"}


def sort_sheets(tabs: Sequence[Tab], expected: Collection[str]) -> tuple[list[str], dict[str, str]]:
    """The titles of the sheets that hold plots, and for each other sheet why it does not."""
    model = max(tabs, key=lambda tab: _likeness_to_plots(tab, expected))
    passed_over = {tab.title: reason for tab in tabs if tab is not model and (reason := _why_no_plots(tab, model))}
    kept: list[Tab] = []
    for tab in sorted((tab for tab in tabs if tab.title not in passed_over), key=_precedence):
        if reason := next(filter(None, (why_a_copy(tab, other) for other in kept)), None):
            passed_over[tab.title] = reason
        else:
            kept.append(tab)
    if parts := _parts_of_unlabelled_whole(kept, [tab for tab in tabs if tab.title in passed_over]):
        passed_over = {title: why for title, why in passed_over.items() if title not in parts}
        passed_over[kept[0].title] = f"repeats {listing(parts, 3)}"
    return [tab.title for tab in tabs if tab.title not in passed_over], passed_over


def _likeness_to_plots(tab: Tab, expected: Collection[str]) -> tuple[int, ...]:
    is_trial = tab.is_replicated or bool(tab.roles & _PLACING_ROLES)
    named = header_score(tab.sheet.header, expected) - header_score(tab.sheet.header, ())
    is_current = not (tab.hidden or tab.is_backup or tab.is_called_summary)
    return tab.measurements > 0, is_trial, is_current, named, len(tab.roles), len(tab.keys), tab.measurements


def _precedence(tab: Tab) -> tuple[bool, bool, int]:
    """Of two sheets with the same plots, the one that comes first here is read."""
    return not tab.measurements, tab.may_be_outdated, -tab.measurements


def _why_no_plots(tab: Tab, model: Tab) -> str | None:
    """Why a sheet is not a table of plots as the model is, if it is not."""
    is_placed = {"row", "col"} <= tab.roles or bool(tab.roles & {"plot", "replicate", "block"})
    if is_placed and "genotype" in tab.roles and tab.measurements:
        return None
    shared = tab.shared_columns(model)
    keys = {own: theirs for own, theirs in shared.items() if theirs in model.keys}
    shares_trait = bool(set(shared.values()) & set(model.measured))
    if len(shared) < 2 or (model.keys and not keys):
        return "other columns"
    # Its lines stand for groups of the model's plots, such as those of a genotype at a site.
    if not is_placed and model.repeats_in(list(keys.values())) and not tab.repeats_in([*keys, *tab.text_keys]):
        return "one line for each name"
    if 2 * len(keys) < len(model.keys) and not (tab.is_replicated and shares_trait):
        return "other columns"
    if tab.is_called_summary and len(keys) < len(model.keys):
        return "a summary"
    if not tab.measurements and not shares_trait:
        return "no measurements"
    return None


def _parts_of_unlabelled_whole(kept: Sequence[Tab], others: Sequence[Tab]) -> list[str]:
    """The site sheets, where they were also pasted into one sheet that has no column to tell them apart."""
    if len(kept) != 1:
        return []
    whole = kept[0]
    parts = [tab for tab in others if not (tab.hidden or tab.is_backup) and tab.measurements and why_a_copy(tab, whole)]
    same_columns = all(len(tab.shared_columns(whole)) == sum(map(bool, whole.sheet.header)) for tab in parts)
    adds_up = len(parts) > 1 and sum(len(tab.sheet.lines) for tab in parts) == len(whole.sheet.lines)
    names_sites = "trial" in whole.roles
    return [tab.title for tab in parts] if adds_up and same_columns and not names_sites else []
