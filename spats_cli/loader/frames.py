"""A pandas DataFrame as a sheet, so that it is read by the same rules as a file."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from spats_cli.common.errors import InputError
from spats_cli.common.plots import Labels
from spats_cli.loader.names import is_known, plain
from spats_cli.loader.records.records import no_labels
from spats_cli.loader.sheet import Sheet, cell_text, clean, cleaned


def frame_sheet(frame: pd.DataFrame, name: str, expected: Collection[str]) -> Sheet:
    """Lines count the frame's rows from 1. Only columns with `expected` or usual names are filled."""
    if not isinstance(frame, pd.DataFrame) or frame.empty:
        raise InputError("the data must be a pandas DataFrame with at least one row.")
    header, wanted = [clean(str(column)) for column in frame.columns], {plain(name) for name in expected}
    columns = [
        _labels(column) if is_known(heading, wanted) else no_labels(len(frame))
        for heading, (_, column) in zip(header, frame.items(), strict=True)
    ]
    return Sheet(name, header, columns, np.arange(len(frame)) + 1)


def _labels(column: pd.Series) -> Labels:
    codes, distinct = column.array.factorize()
    if column.dtype.kind in "iuf":
        return Labels(codes, tuple(str(value).removesuffix(".0") for value in distinct.tolist()))
    cells = list(map(cell_text, distinct.tolist()))
    return cleaned(Labels(codes, tuple(cells)).renamed(cells))
