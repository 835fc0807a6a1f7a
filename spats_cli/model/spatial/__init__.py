"""Spatial models. Each is a function from the field's axes to components, and has its own file."""

from collections.abc import Callable, Mapping

from spats_cli.common.arrays import Floats
from spats_cli.model.spatial import additive, ar1, psanova, sap
from spats_cli.model.spatial.component import Component
from spats_cli.model.spatial.margin import FieldAxis
from spats_cli.spec.model import AXES, Spatial

_MODELS: dict[str, Callable[[FieldAxis, FieldAxis], list[Component]]] = {
    "psanova": psanova.components,
    "sap": sap.components,
    "sap_anova": sap.anova_components,
    "additive": additive.components,
    "ar1": ar1.components,
}


def components(spatial: Spatial, extent: Mapping[str, Floats]) -> list[Component]:
    """The model's components on a field with these distinct positions. A surface on one axis is a curve."""
    if spatial.type == "none":
        return []
    row, col = (FieldAxis(axis, extent.get(axis), spatial) for axis in AXES)
    build = _MODELS[spatial.type if len(extent) == 2 or spatial.type == "ar1" else "additive"]
    return [component for component in build(row, col) if component.row.width and component.col.width]


def _describe_field(spatial: Spatial, extent: Mapping[str, Floats]) -> str:
    name = "×".join(["AR1"] * len(extent))
    nugget = "with a nugget" if spatial.nugget else "without a nugget"
    trend = "" if spatial.trend == "none" else f" and {spatial.trend} trends"
    held = [f"rho({axis}) held at {rho:g}" for axis, rho in spatial.rho if axis in extent and rho is not None]
    return ", ".join([f"{name} field {nugget}{trend}", *held])


def describe(spatial: Spatial, extent: Mapping[str, Floats]) -> str:
    """The spatial model in words."""
    if spatial.type == "none":
        return "no spatial term"
    if spatial.type == "ar1":
        return _describe_field(spatial, extent)
    names = {"psanova": "PS-ANOVA surface", "sap": "SAP surface", "sap_anova": "SAP-ANOVA surface"}
    name = names.get(spatial.type, "additive smooth trends") if len(extent) == 2 else "smooth trend"
    segments = " and ".join(
        f"{FieldAxis(axis, extent[axis], spatial).splines.segments} {axis}" for axis in AXES if axis in extent
    )
    return f"{name} on {segments} segments"
