"""The JSON form of each query's result, for the OpenAPI schema. Replies hold these variables and more."""

from typing import Any

from pydantic import BaseModel, ConfigDict

Vector = list[float | None]
Matrix = list[Vector]
Cube = list[Matrix]


class Answer(BaseModel):
    """Each variable is a top-level key. Null stands for NaN or infinity."""

    model_config = ConfigDict(extra="allow", use_attribute_docstrings=True)

    dims: dict[str, list[str]]
    """The names of each variable's axes."""
    coords: dict[str, list[Any]]
    """The labels along each axis."""
    attrs: dict[str, Any]
    """Facts about the answer as a whole, such as the chains that it rests on."""


class States(Answer):
    x: Cube
    """(trial, time, latent): the posterior mean."""
    x_sd: Cube
    """(trial, time, latent)."""
    z: list[list[int]]
    """(trial, time): the most probable leaf, which carried x[t-1] to x[t]; -1 in padding."""
    leaf_probability: Cube
    """(trial, time, leaf)."""
    lengths: list[int]
    """(trial)."""


class Forecast(Answer):
    y: Cube
    """(trial, step, channel): the predictive mean."""
    y_median: Cube
    """(trial, step, channel)."""
    y_lower: Cube
    """(trial, step, channel)."""
    y_upper: Cube
    """(trial, step, channel)."""
    carried_away: list[bool]
    """(trial): whether unstable dynamics spoil its forecast."""
    warning: str


class Dynamics(Answer):
    """Estimates have `_lower` and `_upper` beside them."""

    A: Cube
    """(node, latent, latent_from): x[t] = x[t-1] + A x[t-1] + b."""
    b: Matrix
    """(node, latent)."""
    eigenvalue_real: Matrix
    """(node, eigenvalue), of I + A."""
    eigenvalue_imag: Matrix
    """(node, eigenvalue), of I + A."""
    time_constant: Matrix
    """(node, eigenvalue), in `attrs.time_unit`."""
    fixed_point: Matrix
    """(node, latent)."""
    unstable: list[bool]
    """(node)."""
    warning: str


class VectorField(Answer):
    x: Cube
    """(grid_y, grid_x, latent): the grid's points."""
    flow: Cube
    """(grid_y, grid_x, latent): the expected step."""
    probability: Cube
    """(grid_y, grid_x, node)."""


class Tree(Answer):
    """Estimates have `_lower` and `_upper` beside them."""

    parents: list[int]
    """(node): -1 for the root."""
    occupancy: Vector
    """(node): its share of the steps."""
    dwell_time: Vector
    """(node), in `attrs.time_unit`."""
    R: Matrix
    """(gate, latent): each hyperplane's weights."""
    r: Vector
    """(gate): each hyperplane's offset."""


class Simulation(Answer):
    x: Cube
    """(trial, time, latent)."""
    z: list[list[int]]
    """(trial, time)."""
    y: Cube
    """(trial, time, channel)."""
    warning: str


class Draws(Answer):
    """The variable comes under its own name, as (chain, draw, ...)."""

    draw_count: list[int]
    """(chain): a chain with fewer draws than the others is padded."""


class Score(Answer):
    log_likelihood: Vector
    """(trial), with x and z integrated out."""
    monte_carlo_error: Vector
    """(trial)."""
    r2: Vector
    """(step): R² at each horizon."""
    variance_explained: float | None
    bits_per_spike: float | None


class Diagnostics(Answer):
    rhat: Vector
    """(quantity)."""
    ess_bulk: Vector
    """(quantity)."""
    ess_tail: Vector
    """(quantity)."""
    mode: list[int]
    """(chain): chains that found the same tree share a mode."""
    converged: bool
    verdict: str
    advice: str


class Ranking(Answer):
    """One entry a model, best first."""

    latent_dim: list[int]
    leaves: list[int]
    lam: list[float]
    log_likelihood: Vector
    """Of the held-out data."""
    difference: Vector
    """From the best model."""
    difference_se: Vector
    """The paired standard error of `difference`."""
    r2: Matrix
    """(model, step)."""
    recommended: list[bool]
    error: list[str]
    """Why the model failed; empty if it did not."""
