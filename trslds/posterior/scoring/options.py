"""The options of a score."""

from typing import Annotated

from pydantic import Field

from trslds.options import Number, Options

FEWEST_FILTERS = 16


class ScoreOptions(Options):
    """How far ahead to predict, and how much work to spend on the likelihood."""

    horizon: Annotated[int, Field(ge=1, le=1000), Number] = 30
    """R² is given for predictions from one step up to this many steps ahead."""
    filters: Annotated[int, Field(ge=2, le=256), Number] | None = None
    """Particle filters, each with its own posterior draw: as many as chains, and at least 16, unless given."""
    particles: Annotated[int, Field(ge=2, le=16384), Number] | None = None
    """Particles in each filter: 32 for Gaussian emissions and 512 for counts, unless given."""
