"""The Python API: a DataFrame and a model in, result tables out."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from spats_cli.common.tables import COLUMNS, FLAGS, from_rows, is_text, length
from spats_cli.inference.analysis import Analysis, analyse_trait
from spats_cli.loader.dataset import Dataset
from spats_cli.loader.frames import frame_sheet
from spats_cli.loader.needs import needs_of
from spats_cli.spec.model import Model
from spats_cli.spec.reader import validate

__all__ = ["Model", "Results", "analyse"]
NAME = "data"


class Results:
    """The tables of a run as DataFrames, with all trials and traits stacked."""

    summary: pd.DataFrame
    genotypes: pd.DataFrame
    variance_components: pd.DataFrame
    effective_dimensions: pd.DataFrame
    fits: pd.DataFrame
    plots: pd.DataFrame
    fixed_effects: pd.DataFrame
    wald_tests: pd.DataFrame
    random_effects: pd.DataFrame
    outliers: pd.DataFrame
    covariance: pd.DataFrame
    trend_grid: pd.DataFrame

    def __init__(self, analyses: Mapping[tuple[str, str], Analysis]) -> None:
        self._analyses = analyses

    def __getattr__(self, name: str) -> pd.DataFrame:
        if name not in Results.__annotations__:
            raise AttributeError(f"there is no table '{name}'. Choose from: {', '.join(Results.__annotations__)}")
        setattr(self, name, frame := self._frame(name))
        return frame

    def _frame(self, name: str) -> pd.DataFrame:
        parts = [
            part | {"trial": [trial] * length(part), "trait": [trait] * length(part)}
            for (trial, trait), analysis in self._analyses.items()
            for part in ([from_rows([analysis.summary])] if name == "summary" else analysis.tables.get(name, []))
        ]
        columns: dict[str, Any] = {}
        for column in COLUMNS[name]:
            own = [part.get(column, [None] * length(part)) for part in parts]
            if is_text(name, column):
                columns[column] = [value or "" for values in own for value in values]
            else:
                kind = bool if column in FLAGS else float
                columns[column] = np.concatenate([np.empty(0, kind), *(np.array(values, kind) for values in own)])
        return pd.DataFrame(columns, copy=False)


def analyse(
    data: pd.DataFrame,
    traits: str | Sequence[str | Mapping[str, Any]],
    model: Model | Mapping[str, Any] | None = None,
    **spec: Any,
) -> Results:
    """Analyses each trait in each trial. Further keywords are the spec's other keys, such as `columns` and `control`.

    Unusable arguments raise `InputError`. A fit that fails is a row of `Results.summary` with the status 'failed'.
    """
    source = validate({"traits": traits, "model": model, **spec, "data": NAME})
    if source.spec.layout:
        raise source.error(("layout",), "only the command reads files. Merge the layout into the DataFrame.")
    dataset = Dataset(source, [frame_sheet(data, NAME, needs_of(source.spec).names)])
    for note in dataset.notes:
        warnings.warn(note, stacklevel=2)
    analyses = {}
    for trial in dataset.trials:
        for trait in dataset.traits:
            settings = source.spec.settings(trial, trait).with_figures("none")
            analyses[trial, trait.name] = analyse_trait(dataset.plots(trial, trait.name, settings.model), settings)
    return Results(analyses)
