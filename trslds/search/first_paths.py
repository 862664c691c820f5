"""First guesses at x. Searches begin from different ones."""

import math

import numpy as np

from trslds.arrays import Floats
from trslds.inference.components import principal_components
from trslds.inference.problem import Problem
from trslds.model.units import Units
from trslds.search.aligning.frames import aligned
from trslds.search.aligning.windows import Path
from trslds.trials import Trials

_SHORTEST_WINDOW, _FEWEST_COMPONENTS = 8, 12
# Of the noise that keeps flat stretches alive, against a whitened path.
_SHAKE = 1e-3


def first_path(rng: np.random.Generator, problem: Problem, predictive: bool = False) -> Floats:
    """(latent, step), white. It is the principal components, followed by what best predicts the future given those.

    A `predictive` path is all of the second kind, which finds weak dynamics under strong shared noise.
    Recordings that share no channel each have their own, which are then brought into one frame.
    """
    if (parts := problem.trials.recordings) is None or not problem.trials.share_no_channel:
        return own_path(rng, problem.trials, problem.units, problem.family.counts, problem.latent, predictive)
    paths = {}
    for at, (steps, channels, _) in enumerate(parts.blocks()):
        if len(steps):
            own, units = problem.trials.recording(at), problem.units.part(channels)
            x = own_path(rng, own, units, problem.family.counts, problem.latent, predictive)
            anchors = None if parts.anchors is None else parts.anchors[steps]
            paths[at] = Path(x, problem.known[:-1, steps], own.lengths, anchors)
    reference, whole = paths.pop(parts.reference), np.empty((problem.latent, problem.steps))
    for at, x in zip(
        (parts.reference, *paths), (reference.x, *aligned(rng, reference, [*paths.values()])), strict=True
    ):
        whole[:, parts.steps[at]] = x
    return whole


def own_components(trials: Trials, units: Units, counts: bool, latent: int) -> Floats:
    """(component, step): enough of the leading ones to hold a state of this size."""
    count = min(max(2 * latent, _FEWEST_COMPONENTS), trials.n_channels)
    return principal_components(trials, units.channels, counts, count)


def own_path(
    rng: np.random.Generator, trials: Trials, units: Units, counts: bool, latent: int, predictive: bool = False
) -> Floats:
    """Of one recording, or of several that share channels."""
    components = own_components(trials, units, counts, latent)
    # Where x can hold every channel it should, or the channels would begin with too much noise.
    path = components[: 0 if predictive and latent < len(components) else latent]
    return _completed(rng, trials, latent, components, path)


def widened_path(rng: np.random.Generator, problem: Problem, x: Floats) -> Floats:
    """A path of fewer dimensions, followed by what best predicts the future given it. The channels must be shared."""
    components = own_components(problem.trials, problem.units, problem.family.counts, problem.latent)
    return _completed(rng, problem.trials, problem.latent, components, x - x.mean(1, keepdims=True))


def _completed(rng: np.random.Generator, trials: Trials, latent: int, components: Floats, path: Floats) -> Floats:
    if len(path) < latent:
        path = np.vstack([path, _predictive(trials, latent, components, path)])
    spread = path.std(1, keepdims=True)
    alive = spread > 1e-7 * spread.max()
    noise = np.where(alive, _SHAKE, 1.0) * rng.standard_normal(path.shape)
    return np.asarray(path * alive / np.where(alive, spread, 1.0) + noise)


def _predictive(trials: Trials, latent: int, components: Floats, taken: Floats) -> Floats:
    """The leading components of the next steps, as far as the latest steps predict them and `taken` does not."""
    lengths, steps, wanted = trials.lengths, np.arange(trials.n_steps), latent - len(taken)
    window = max(_SHORTEST_WINDOW, math.ceil(2 * latent / len(components)))
    firsts, lasts = np.repeat(trials.offsets[:-1], lengths), np.repeat(trials.offsets[1:] - 1, lengths)
    past = np.vstack([components[:, np.maximum(steps - lag, firsts)] for lag in range(window)])
    future = np.vstack([components[:, np.minimum(steps + lead, lasts)] for lead in range(1, window + 1)])
    past -= past.mean(1, keepdims=True)
    future = future - np.linalg.lstsq(taken.T, future.T)[0].T @ taken if len(taken) else future
    gram = past @ past.T
    sizes, axes = np.linalg.eigh(gram)
    # A ridge as large as what a regression on so many columns would fit by chance.
    ridge = np.mean(np.diff(components, 2) ** 2) * len(past) if trials.n_steps > 2 else 0.0
    weights = future @ past.T @ axes / (np.abs(sizes) + ridge + 1e-12 * (1 + sizes[-1])) @ axes.T
    return np.asarray(np.linalg.eigh(weights @ gram @ weights.T)[1].T[::-1][:wanted] @ weights @ past)
