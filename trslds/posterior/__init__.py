"""Questions to a fit's stored draws, one file for each."""

from trslds.posterior.fit import Fit, open
from trslds.posterior.snapshot import NoDrawsError

__all__ = ["Fit", "NoDrawsError", "open"]
