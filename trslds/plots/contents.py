"""Which of a fit's figures have something to say. The report and the web page show these."""

from trslds.plots.options import FIT_FIGURES
from trslds.posterior.posterior import Posterior
from trslds.posterior.queries.recordings.sharing import Units
from trslds.spec import Spec

# A share of fewer trials than this says no more than the segments do.
_FEWEST_TRIALS = 8


def has_splits(spec: Spec) -> bool:
    return spec.recurrent and spec.leaves > 1 and spec.latent_dim > 1


def worth_showing(fit: Posterior) -> list[str]:
    """Names from `FIT_FIGURES`."""
    needed = {
        # In two dimensions, the flow shows the splits as they are.
        "splits": has_splits(fit.spec) and fit.spec.latent_dim > 2,
        "relate": bool(fit.snapshot().annotations),
        "decode": bool(fit.snapshot().annotations),
        "sharing": len(Units.of(fit.snapshot()).testable(fit.store.data.lengths)) > 0,
        "occupancy": fit.store.data.n_trials >= _FEWEST_TRIALS,
        "by-recording": fit.store.data.recordings is not None,
    }
    return [name for name in FIT_FIGURES if needed.get(name, True)]
