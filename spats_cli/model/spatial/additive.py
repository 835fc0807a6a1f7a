"""Smooth trends along the rows and along the columns, with no interaction."""

from spats_cli.model.spatial.component import Component, along_col, along_row, polynomials
from spats_cli.model.spatial.margin import FieldAxis


def components(row: FieldAxis, col: FieldAxis) -> list[Component]:
    curves = [curve(row, col, 0) for curve, axis in ((along_col, col), (along_row, row)) if axis.varies]
    return polynomials(row, col, products=False) + curves
