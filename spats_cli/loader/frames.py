"""A pandas DataFrame as a sheet, so that it is read by the same rules as a file."""

import numpy as np
import pandas as pd

from spats_cli.errors import InputError
from spats_cli.loader.sheet import Sheet, cell_text, clean
from spats_cli.plots import Labels


def frame_sheet(frame: pd.DataFrame, name: str) -> Sheet:
    """Lines count the frame's rows from 1."""
    if not isinstance(frame, pd.DataFrame) or frame.empty:
        raise InputError("the data must be a pandas DataFrame with at least one row.")
    columns = []
    for _, column in frame.items():
        codes, distinct = pd.factorize(column.array)
        cells = [clean(cell_text(value)) for value in distinct.tolist()]
        columns.append(Labels(codes, tuple(cells)).renamed(cells))
    return Sheet(name, [clean(str(column)) for column in frame.columns], columns, np.arange(len(frame)) + 1)
