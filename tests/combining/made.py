"""Recordings of one system through different channels, and small problems made of them."""

import numpy as np

import trslds
from tests.sampler.generative import PLAIN, PRIORS
from trslds.inference.problem import Problem
from trslds.model.units import Units
from trslds.search.rules import resolved
from trslds.spec import Spec
from trslds.systems import simulate

QUICK = {"latent_dim": 2, "leaves": 2, "chains": 1, "warmup": 6, "draws": 4, "progress": False, "threads": 1}
NAMES = (["a", "b", "c"], ["d", "b", "a", "e"], ["c", "a", "f"])


def seen_apart(system, count, trials=6, steps=200, seed=0):
    """The true states, and each recording through channels of its own."""
    rng = np.random.default_rng(seed)
    truths = [simulate(system, seed + at, trials=trials, steps=steps).x for at in range(count)]
    signals = [x / truths[0].std((0, 1)) @ rng.normal(size=(x.shape[2], 6 + at)) for at, x in enumerate(truths)]
    return truths, [rng.normal(signal + rng.normal(size=signal.shape[2]), 0.2) for signal in signals]


def transfer(x, truths):
    """Each recording's R², for a linear map from the (step, latent) `x` that is learnt on the first."""
    paths = np.split(np.column_stack([x, np.ones(len(x))]), len(truths))
    truths = [truth.reshape(len(paths[0]), -1) for truth in truths]
    weights = np.linalg.lstsq(paths[0], truths[0])[0]
    return [
        1 - np.mean((x @ weights - truth) ** 2) / truth.var(0).mean() for x, truth in zip(paths, truths, strict=True)
    ]


def small_recordings(counts=False, gaps=True, lengths=((6, 1, 4), (5,), (3, 4)), inputs=1):
    rng, made = np.random.default_rng(0), []
    for names, own in zip(NAMES, lengths, strict=False):
        y = [rng.normal(size=(length, len(names))) for length in own]
        y = [np.floor(np.exp(trial)) for trial in y] if counts else y
        if gaps:
            y[0][1, 0] = np.nan
        drive = [rng.normal(size=(length, inputs)) for length in own] if inputs else None
        made.append(trslds.Trials.of(y, channel_names=names, inputs=drive))
    return made


def problem_of(trials, priors=None, **options):
    options = {"latent_dim": 2, "leaves": 3, "priors": PRIORS | (priors or {})} | PLAIN | options
    return Problem(trials, resolved(Spec.checked(options), trials), Units.none(trials))
