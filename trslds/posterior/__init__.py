"""What can be learnt from a fit's stored draws."""

from trslds.posterior.snapshot import NoDrawsError

__all__ = ["NoDrawsError"]
