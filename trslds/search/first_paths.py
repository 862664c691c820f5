"""First guesses at x. Searches begin from different ones."""

import math

import numpy as np

from trslds.arrays import Floats
from trslds.sampler.components import principal_components
from trslds.sampler.problem import Problem

_SHORTEST_WINDOW, _FEWEST_COMPONENTS = 8, 12
# Of the noise that keeps flat stretches alive, against a whitened path.
_SHAKE = 1e-3


def first_path(rng: np.random.Generator, problem: Problem, predictive: bool = False) -> Floats:
    """(latent, step), white. It is the principal components, followed by what best predicts the future given those.

    A `predictive` path is all of the second kind, which finds weak dynamics under strong shared noise.
    """
    count = min(max(2 * problem.latent, _FEWEST_COMPONENTS), problem.trials.n_channels)
    components = principal_components(problem.trials, problem.units.channels, problem.family.counts, count)
    # Where x can hold every channel it should, or the channels would begin with too much noise.
    path = components[: 0 if predictive and problem.latent < count else problem.latent]
    if len(path) < problem.latent:
        path = np.vstack([path, _predictive(problem, components, path)])
    spread = path.std(1, keepdims=True)
    alive = spread > 1e-7 * spread.max()
    noise = np.where(alive, _SHAKE, 1.0) * rng.standard_normal(path.shape)
    return np.asarray(path * alive / np.where(alive, spread, 1.0) + noise)


def _predictive(problem: Problem, components: Floats, taken: Floats) -> Floats:
    """The leading components of the next steps, as far as the latest steps predict them and `taken` does not."""
    lengths, steps, wanted = problem.trials.lengths, np.arange(problem.steps), problem.latent - len(taken)
    window = max(_SHORTEST_WINDOW, math.ceil(2 * problem.latent / len(components)))
    firsts, lasts = np.repeat(problem.firsts, lengths), np.repeat(problem.trials.offsets[1:] - 1, lengths)
    past = np.vstack([components[:, np.maximum(steps - lag, firsts)] for lag in range(window)])
    future = np.vstack([components[:, np.minimum(steps + lead, lasts)] for lead in range(1, window + 1)])
    past -= past.mean(1, keepdims=True)
    future = future - np.linalg.lstsq(taken.T, future.T)[0].T @ taken if len(taken) else future
    gram = past @ past.T
    sizes, axes = np.linalg.eigh(gram)
    # A ridge as large as what a regression on so many columns would fit by chance.
    ridge = np.mean(np.diff(components, 2) ** 2) * len(past) if problem.steps > 2 else 0.0
    weights = future @ past.T @ axes / (np.abs(sizes) + ridge + 1e-12 * (1 + sizes[-1])) @ axes.T
    return np.asarray(np.linalg.eigh(weights @ gram @ weights.T)[1].T[::-1][:wanted] @ weights @ past)
