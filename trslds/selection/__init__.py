"""Choosing a model by how well it predicts held-out data."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from trslds.selection.sweeping import SweepResult, sweep

__all__ = ["SweepResult", "sweep"]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that the command can read the options without Numba, xarray or Zarr.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module("trslds.selection.sweeping"), name)
