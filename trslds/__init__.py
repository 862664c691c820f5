"""Tree-structured recurrent switching linear dynamical systems (Nassar et al., ICLR 2019)."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from trslds.errors import InputError, NumericalError
from trslds.version import __version__

if TYPE_CHECKING:
    from trslds.combining import combine
    from trslds.fitted import Fit, open
    from trslds.fitting import fit
    from trslds.model.priors import Priors
    from trslds.posterior.scoring.paired import difference
    from trslds.readers import read
    from trslds.sweeping import against_surrogates, sweep
    from trslds.trials import Trials

__all__ = [
    "Fit",
    "InputError",
    "NumericalError",
    "Priors",
    "Trials",
    "__version__",
    "against_surrogates",
    "combine",
    "difference",
    "fit",
    "open",
    "read",
    "sweep",
]

# Loaded on first use, so that the command starts without Numba, xarray or Zarr.
_HOMES = {
    "Fit": "trslds.fitted",
    "Priors": "trslds.model.priors",
    "Trials": "trslds.trials",
    "against_surrogates": "trslds.sweeping",
    "combine": "trslds.combining",
    "difference": "trslds.posterior.scoring.paired",
    "fit": "trslds.fitting",
    "open": "trslds.fitted",
    "read": "trslds.readers",
    "sweep": "trslds.sweeping",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'trslds' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
