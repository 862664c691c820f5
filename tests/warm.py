"""Compile the kernels that most tests need, in two halves that run side by side.

Otherwise every test process and every Ray worker would compile its own copy, and copies may differ in their rounding.
"""

import sys

import numpy as np

import trslds
from tests.selection import models


def sampler():
    y = np.random.default_rng(0).poisson(1, (3, 30, 3)).astype(float)
    y[0, 5, 1] = np.nan
    coloured = {"channel_lags": 1, "tails": "student"}
    usual = {"latent_dim": 2, "leaves": 2, "emission": "gaussian", "chains": 1, "warmup": 15, "draws": 2}
    for options in ({}, coloured, {"emission": "gaussian_full"}, {"emission": "auto"}, {"latent_dim": 3}):
        trslds.fit(y, progress=False, **usual | options).forecast(2)
    trslds.fit(y[0], progress=False, **usual | coloured)  # too few trials for a batch


def filters():
    for options in ({}, {"channel_lags": 1}, {"emission": "bernoulli"}):
        spec, p = models.random_model(0, leaves=2, **options)
        models.filter_runs(spec, p, models.sample(spec, p, [3]), 1)


if __name__ == "__main__":
    {"sampler": sampler, "filters": filters}[sys.argv[1]]()
