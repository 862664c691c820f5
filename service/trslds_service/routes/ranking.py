"""The JSON forms of a sweep's ranking and of a comparison with surrogates, for the OpenAPI schema."""

from trslds.posterior.queries.replies import Matrix, Reply, Vector


class Ranking(Reply):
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
    """(model, step). The baselines' `r2_last_value`, and `r2_ridge` or `r2_smoothed_spikes`, are (step)."""
    comparison: list[str]
    """The model against the baselines, in words; empty if it has none."""
    bits_per_spike: Vector
    """The gain over a constant rate for each channel; null unless the data are counts."""
    recommended: list[bool]
    converged: list[bool]
    repeatability: Vector
    """The share of the steps that another seed is expected to give the same leaf."""
    advice: str
    """Says so if the largest K or latent size won, and is otherwise empty."""
    error: list[str]
    """Why the model failed; empty if it did not."""


class Surrogates(Reply):
    """One entry for the recorded data, and then one for each surrogate. With a `condition` it has `relate_score`."""

    gain: Vector
    """The held-out log likelihood that the leaves add to a single linear system, for each step."""
    gain_se: Vector
    excess: Vector
    """The recorded data's gain less this one."""
    excess_se: Vector
    repeatability: Vector
    summary: str
    """The finding in words."""
