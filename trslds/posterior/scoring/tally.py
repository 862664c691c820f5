"""The sums that scores are made of. They pass as JSON, and those of several folds add up."""

from collections.abc import Sequence

import numpy as np
from pydantic import BaseModel, ConfigDict

from trslds.arrays import Bools, Floats
from trslds.trials import Trials


class Tally(BaseModel):
    """One fit's predictions of one set of held-out steps."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    log_likelihood: list[float]  # (block,)
    block_error: list[float]  # (block,): the Monte Carlo error of each
    total_error: float  # and of their sum
    steps: list[int]  # (block,): the steps that hold any value
    horizon_miss: list[float | None]  # (horizon,): squared errors, None where they overflowed
    horizon_spread: list[float]  # (horizon,): squared distances from each trial's mean
    channel_miss: list[float | None]  # (channel,): squared errors one step ahead
    channel_spread: list[float]  # (channel,): squared distances from the channel's mean
    spikes: float  # zero for Gaussian emissions
    constant_rate_log_likelihood: float
    baseline_miss: dict[str, list[float | None]] = {}  # as `horizon_miss`; the records of early releases have none
    escaped: list[float] = []  # (horizon,): the share of the paths that left the ranges; not kept over folds

    @classmethod
    def pooled(cls, parts: Sequence["Tally"]) -> "Tally":
        """The tally of several folds together."""
        joined = {
            name: [value for part in parts for value in getattr(part, name)]
            for name in ("log_likelihood", "block_error", "steps")
        }
        added = {
            name: storable(np.array([getattr(part, name) for part in parts], float).sum(0))
            for name in ("horizon_miss", "horizon_spread", "channel_miss", "channel_spread")
        }
        totals = {
            "total_error": float(np.linalg.norm([part.total_error for part in parts])),
            "spikes": sum(part.spikes for part in parts),
            "constant_rate_log_likelihood": sum(part.constant_rate_log_likelihood for part in parts),
        }
        baselines = {
            name: storable(np.array([part.baseline_miss[name] for part in parts], float).sum(0))
            for name in parts[0].baseline_miss
            if all(name in part.baseline_miss for part in parts)
        }
        return cls.model_validate({**joined, **added, **totals, "baseline_miss": baselines})

    @property
    def r2(self) -> Floats:
        """(horizon,): the paper's R² of predictions 1, 2, ... steps ahead."""
        return _explained(np.array(self.horizon_miss, float), np.array(self.horizon_spread))

    @property
    def baseline_r2(self) -> dict[str, Floats]:
        """As `r2`, under the name of each baseline's variable."""
        spread = np.array(self.horizon_spread)
        return {f"r2_{name}": _explained(np.array(miss, float), spread) for name, miss in self.baseline_miss.items()}

    @property
    def channel_variance_explained(self) -> Floats:
        return _explained(np.array(self.channel_miss, float), np.array(self.channel_spread))

    @property
    def variance_explained(self) -> float:
        return float(_explained(np.array(self.channel_miss, float).sum(), np.sum(self.channel_spread)))

    @property
    def bits_per_spike(self) -> float:
        gain = sum(self.log_likelihood) - self.constant_rate_log_likelihood
        return float(gain / (self.spikes * np.log(2))) if self.spikes else np.nan


def filled_steps(trials: Trials) -> Bools:
    """(step,): where any channel has a value."""
    filled = np.zeros(trials.n_steps, np.bool_)
    for steps, _, values in trials.blocks():
        filled[steps] = ~np.isnan(values).all(1)
    return filled


def storable(values: Floats) -> list[float | None]:
    """JSON has no NaN or infinity."""
    return [float(value) if np.isfinite(value) else None for value in values]


def _explained(miss: Floats, spread: Floats) -> Floats:
    return np.asarray(1 - miss / np.where(spread > 0, spread, np.nan))
