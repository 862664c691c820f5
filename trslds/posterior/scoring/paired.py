"""The difference between two scores of the same held-out data."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from trslds.errors import InputError

# In standard errors. By chance alone, the best of a few larger models leads by one in about a quarter of sweeps.
CLEAR = 2
_FEWEST_TRIALS = 5


def paired(by_block: ArrayLike, steps: ArrayLike, monte_carlo_errors: ArrayLike) -> tuple[float, float]:
    """The sum of the blocks' differences in log likelihood, and its standard error with the Monte Carlo errors."""
    differences, sizes = (np.asarray(each)[np.asarray(steps) > 0] for each in (by_block, steps))
    if len(sizes) < 2:
        return float(differences.sum()), np.nan
    # A longer block is expected to differ by more, which is no sign of noise.
    residuals = differences - sizes * differences.sum() / sizes.sum()
    # Under drift, neighbouring blocks err alike. Newey and West's estimate allows for that.
    reach = round(len(sizes) ** 0.5)
    shared = sum(2 * (1 - lag / (reach + 1)) * residuals[lag:] @ residuals[:-lag] for lag in range(1, reach + 1))
    sampling = ((residuals**2).sum() + max(shared, 0)) * len(sizes) / (len(sizes) - 1)
    return float(differences.sum()), float(np.sqrt(sampling + np.square(monte_carlo_errors).sum()))


def difference(first: xr.Dataset, second: xr.Dataset) -> xr.Dataset:
    """By how much the `first` score's log likelihood is above the `second`'s, with a standard error paired by trial.

    Both are what `score` gave for the same data, as in `trslds.difference(fit.score(new), other.score(new))`.
    """
    for field, score in (("first", first), ("second", second)):
        if not isinstance(score, xr.Dataset) or "data" not in score.attrs or "log_likelihood" not in score:
            raise InputError(f"{field} must be the result of a fit's `score`", field)
    if first.attrs["data"] != second.attrs["data"] or not first["trial"].equals(second["trial"]):
        raise InputError("these are scores of different data; score both fits on the same trials", "second")
    by_trial, steps = first["log_likelihood"].values - second["log_likelihood"].values, first["steps"].values
    total, error = paired(by_trial, steps, [each["total_monte_carlo_error"].item() for each in (first, second)])
    words = f"The first fit's log likelihood is {abs(total):,.1f} {'above' if total > 0 else 'below'} the second's"
    if np.sum(steps > 0) < _FEWEST_TRIALS:
        error, words = np.nan, f"{words}. A standard error needs {_FEWEST_TRIALS} trials: cut these into stretches."
    else:
        words += (
            f", with a standard error of {error:,.1f}: {'a' if abs(total) > CLEAR * error else 'no'} clear difference."
        )
    if first["was_fitted"].any() or second["was_fitted"].any():
        words += " It is not held out, since a fit has seen some of these data."
    variables = {"difference": total, "difference_se": error, "difference_per_step": total / max(steps.sum(), 1)}
    return xr.Dataset(variables | {"by_trial": ("trial", by_trial), "summary": words}, {"trial": first["trial"].values})
