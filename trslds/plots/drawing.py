"""Drawing a figure by its name. The file that draws it is imported on first use."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING, Any

from trslds.errors import InputError
from trslds.plots.options import FIT_FIGURES, SWEEP_FIGURES

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

    from trslds.plots.hosting import Place
    from trslds.posterior.posterior import Posterior


def draw_fit(fit: Posterior, name: str, given: Mapping[str, Any], ax: Place | None = None) -> Figure:
    """One of `FIT_FIGURES`."""
    record = FIT_FIGURES[name]
    for field in sorted(given.keys() - record.model_fields.keys()):
        raise InputError(f"the figure {name} takes {', '.join(record.model_fields)}, but not {field}", field)
    return _drawn(f"of_fit.{name.replace('-', '_')}", "draw", ax, fit, record.checked(given))


def draw_sweep(ranking: xr.Dataset, name: str) -> Figure:
    """One of `SWEEP_FIGURES`."""
    return dict(zip(SWEEP_FIGURES, (sweep_r2, sweep_scores), strict=True))[name](ranking)


def sweep_r2(ranking: xr.Dataset, *, ax: Place | None = None) -> Figure:
    """Held-out R² by horizon, for the models of a sweep's ranking."""
    return _drawn("sweep", "r2_by_horizon", ax, ranking)


def sweep_scores(ranking: xr.Dataset, *, ax: Place | None = None) -> Figure:
    """Held-out log likelihood by K and λ, for the models of a sweep's ranking."""
    return _drawn("sweep", "scores", ax, ranking)


def _drawn(module: str, function: str, ax: Place | None, *arguments: Any) -> Figure:
    from trslds.plots.hosting import drawn_in

    return drawn_in(ax, partial(getattr(import_module(f"trslds.plots.{module}"), function), *arguments))
