"""The anisotropic tensor-product P-spline, with one variance for each direction (eq. 9)."""

from spats_cli.model.spatial.component import (
    Component,
    along_col,
    along_row,
    interaction_penalties,
    polynomials,
)
from spats_cli.model.spatial.margin import FieldAxis

BY_COL, BY_ROW = "f(col,row)|col", "f(col,row)|row"


def components(row: FieldAxis, col: FieldAxis, own_main_effects: bool = False) -> list[Component]:
    by_row, by_col = interaction_penalties(row, col)
    return [
        *polynomials(row, col),
        along_col(row, col, 0, None if own_main_effects else BY_COL),
        along_row(row, col, 0, None if own_main_effects else BY_ROW),
        *(along_col(row, col, power, BY_COL) for power in range(1, len(row.unpenalised))),
        *(along_row(row, col, power, BY_ROW) for power in range(1, len(col.unpenalised))),
        Component("f(col):f(row)", row.nested, col.nested, {BY_COL: by_col, BY_ROW: by_row}),
    ]


def anova_components(row: FieldAxis, col: FieldAxis) -> list[Component]:
    return components(row, col, own_main_effects=True)
