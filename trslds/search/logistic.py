"""A quick logistic regression, for hyperplanes to start from."""

import numpy as np
from scipy.special import expit

from trslds.arrays import Bools, Floats


def fit_logistic(regressors: Floats, taken: Bools, variance: Floats, steps: int = 8) -> tuple[Floats, float]:
    """Weights after a few Newton steps, which stops them short of infinity, and the share that they get wrong."""
    weights = np.zeros(len(regressors))
    for _ in range(steps):
        chance = expit(weights @ regressors)
        curvature = (regressors * (chance * (1 - chance) + 1e-3)) @ regressors.T + np.diag(1 / variance)
        weights = weights + np.linalg.solve(curvature, regressors @ (taken - chance) - weights / variance)
    return weights, float(np.sum((weights @ regressors > 0) != taken) / max(len(taken), 1))
