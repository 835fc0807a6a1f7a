"""Spatial analysis of plant-breeding field trials. The names in `__all__` are the whole public API."""

from typing import TYPE_CHECKING, Any

from spats_cli.common.errors import InputError, SpatsError
from spats_cli.common.version import __version__

if TYPE_CHECKING:
    from spats_cli.api import Model, Results, analyse

__all__ = ["InputError", "Model", "Results", "SpatsError", "__version__", "analyse"]


def __getattr__(name: str) -> Any:
    # Imported on first use, so that the command starts without NumPy and pandas.
    if name in __all__:
        from spats_cli import api

        return getattr(api, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
