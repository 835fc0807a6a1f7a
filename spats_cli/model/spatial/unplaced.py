"""The trend under plots whose position is unknown."""

from collections.abc import Mapping

import numpy as np

from spats_cli.common.arrays import Floats
from spats_cli.model.geometry import is_placed
from spats_cli.model.spatial.component import Component
from spats_cli.model.spatial.margin import column_margin
from spats_cli.solver.terms import Basis, Term

UNPLACED = "unplaced plots"
MOST_OWN_EFFECTS = 1_500  # each is a dense column; past this, the plots have only their common effect


class Unplaced(Component):
    """Plot i has the effect s + tᵢ, where s and every tᵢ are N(0, σ²).

    The surface cannot correct such a plot, so tᵢ gives it a larger error and less weight than the others.
    The common s is for plots that all lie in one good or bad part of the field.
    """

    @property
    def is_fixed(self) -> bool:
        return False

    def term(self, positions: Mapping[str, Floats], n: int) -> Term:
        unplaced = ~is_placed(positions, n)
        values, count = unplaced.astype(float), int(unplaced.sum())
        if count > MOST_OWN_EFFECTS:
            basis = Basis.column(values)
        else:
            index = np.column_stack([np.zeros(n, dtype=np.intp), np.maximum(np.cumsum(unplaced), 1)])
            basis = Basis(index, np.column_stack([values, values]), 1 + count)
        return Term(UNPLACED, basis, {UNPLACED: np.ones(basis.width)})


def components(positions: Mapping[str, Floats], n: int) -> list[Component]:
    if is_placed(positions, n).all():
        return []
    nowhere = column_margin(np.zeros_like, np.zeros(1))
    return [Unplaced(UNPLACED, nowhere, nowhere)]
