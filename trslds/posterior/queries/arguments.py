"""The arguments of each query, validated once for the library and the service. All are plain JSON values."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from trslds.options import Number, Options
from trslds.spec import MAX_LATENT_DIM

MAX_STEPS = 1_000_000


def _listed(value: Any) -> Any:
    """Take one index for a list of one, and NumPy's values for Python's."""
    value = _plain(value)
    return [value] if isinstance(value, int) else list(value) if isinstance(value, range) else value


def _plain(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return np.asarray(value).tolist() if hasattr(value, "__array__") else value


Index = Annotated[int, Field(ge=0, lt=2**63), Number]
Indices = Annotated[list[Index], Field(min_length=1), BeforeValidator(_listed)]
Steps = Annotated[int, Field(ge=1, le=MAX_STEPS), Number]
Level = Annotated[float, Field(gt=0, lt=1), Number]
Value = Annotated[float, Field(ge=-1e150, le=1e150), Number]
Vector = Annotated[list[Value], BeforeValidator(_plain)]
Inputs = Annotated[list[list[list[Value]]] | list[list[Value]] | Literal["mean"], BeforeValidator(_plain)]
Coordinate = Annotated[float, Field(ge=-1e6, le=1e6), Number]
Point = Annotated[list[Coordinate], Field(max_length=MAX_LATENT_DIM), BeforeValidator(_plain)]
Estimate = Literal["mean", "densest"]
DrawName = Literal[
    "A", "b", "B", "Q", "R", "r", "W", "V", "C", "d", "F", "S", "dispersion", "initial_mean", "initial_cov",
    "log_joint", "occupancy", "transitions", "x_last", "z_last",
]  # fmt: skip


class ModeQuery(Options):
    mode: Index | None = None
    """A mode, as `diagnostics` numbers them. Mode 0 is the best."""


class ChainsQuery(ModeQuery):
    chains: Indices | None = None
    """Use these chains only."""


class StatesQuery(ChainsQuery):
    trials: Indices | None = None
    """These trials only."""
    start: Index = 0
    """The first time step."""
    stop: Index | None = None
    """The time step to stop before."""


class ForecastQuery(ChainsQuery):
    steps: Steps = 30
    """How far past each trial's end."""
    inputs: Inputs | None = None
    """Future inputs: (trial, step, input), (step, input) for all trials, or "mean" to hold them at their mean."""
    trials: Indices | None = None
    """These trials only."""
    level: Level = 0.9
    """The probability between `y_lower` and `y_upper`."""
    paths: Annotated[int, Field(ge=2, le=20_000), Number] | None = None
    """Simulated paths a trial. From 250 to 2,000, by the size of the data, unless given."""
    seed: Index = 0
    """The same seed gives the same answer."""


class TreeQuery(ChainsQuery):
    estimate: Estimate = "mean"
    """The posterior mean, or the draw with the highest log joint."""
    level: Level = 0.9
    """The probability in each interval."""


class DepthQuery(ChainsQuery):
    depth: Index | None = None
    """0 is the root. The leaves, unless given."""
    estimate: Estimate = "mean"
    """The posterior mean, or the draw with the highest log joint."""


class DynamicsQuery(DepthQuery):
    level: Level = 0.9
    """The probability in each interval."""


class VectorFieldQuery(DepthQuery):
    grid: Annotated[int, Field(ge=2, le=256), Number] = 25
    """Points along each axis."""
    plane: Indices | None = None
    """The two latent axes that span the grid. The two that explain most of the data, unless given."""
    through: Point | None = None
    """A latent state that the plane passes through. The mean state, unless given."""
    limits: Point | None = None
    """Low and high along the first axis, then along the second. The range of the fitted states, unless given."""
    inputs: Vector | None = None
    """The value at which each input is held. Its mean, unless given."""


class SimulateQuery(DepthQuery):
    steps: Steps = 500
    """The length of each simulated trial."""
    n_trials: Annotated[int, Field(ge=1, le=100_000), Number] = 1
    """How many trials to simulate."""
    noise: bool = True
    """Without noise, each step takes the most probable node, and `y` is the expected observation."""
    initial_state: Point | None = None
    """The first latent state. The fitted trials' own first states in turn, unless given."""
    inputs: Inputs = "mean"
    """(trial, time, input), (time, input) for all trials, or "mean" to hold them at their mean."""
    seed: Index = 0
    """The same seed gives the same answer."""


class DrawsQuery(ChainsQuery):
    name: DrawName
    """The variable."""
    start: Index = 0
    """The first draw."""
    stop: Index | None = None
    """The draw to stop before."""
    thin: Annotated[int, Field(ge=1, lt=2**31), Number] = 1
    """Keep one draw in this many."""
    aligned: bool = True
    """Match the leaves across chains. Otherwise the draws come as stored."""


class InferQuery(ChainsQuery):
    draws: Annotated[int, Field(ge=1, le=1000), Number] = 8
    """Posterior draws of the parameters to average over."""
    sweeps: Annotated[int, Field(ge=1, le=10_000), Number] = 25
    """Draws of the states under each."""
    seed: Index = 0
    """The same seed gives the same answer."""
