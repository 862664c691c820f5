"""The options of a score."""

from typing import Annotated

from pydantic import Field

from trslds.options import Number, Options


class ScoreOptions(Options):
    """How far ahead to predict, and how much work to spend on the likelihood."""

    horizon: Annotated[int, Field(ge=1, le=1000), Number] = 30
    """R² is given for predictions from one step up to this many steps ahead."""
    filters: Annotated[int, Field(ge=2, le=256), Number] = 16
    """Independent particle filters, each with its own posterior draw. Their spread gives the Monte Carlo error."""
    particles: Annotated[int, Field(ge=2, le=16384), Number] | None = None
    """Particles in each filter: 32 for Gaussian emissions and 512 for counts, unless given."""
