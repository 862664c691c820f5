"""Whether animals would be described better by dynamics of their own than by those that they share.

If they share their dynamics, what a leaf leaves unexplained is unrelated to the state in every animal. This is a score
test of that. Real residuals are seldom white, so its null comes from giving whole stretches of them random signs (a
wild cluster bootstrap).
"""

from typing import NamedTuple

import numpy as np

from trslds import interruption
from trslds.arrays import Floats, Ints
from trslds.posterior.consensus.pool import Pool
from trslds.posterior.estimates import standardised
from trslds.posterior.probe import extent, spread_runs
from trslds.posterior.snapshot import Snapshot

STRETCHES, SHUFFLES, MOST_CHAINS, MOST_STEPS = 24, 999, 8, 1 << 13
FEWEST_STEPS = 10 * STRETCHES
# In steps. It keeps a leaf that an animal barely visits from counting.
_RIDGE = 1.0


class Differences(NamedTuple):
    size: Floats  # (unit,): the root mean square change in the flow that its own dynamics make, over that of the flow
    p: Floats  # (unit,), allowing for testing every unit


def differences(snapshot: Snapshot, pool: Pool, steps: list[Ints], rng: np.random.Generator) -> Differences:
    """`steps` holds each unit's own, without the first of any trial."""
    steps = [own[spread_runs(len(own), MOST_STEPS, STRETCHES)] for own in steps]
    signs = rng.choice([-1.0, 1.0], (len(steps), 1 + SHUFFLES, STRETCHES))
    signs[:, 0], gains, flows = 1, np.zeros(signs.shape[:2]), np.zeros(len(steps))
    for chain in pool.some(MOST_CHAINS):
        regressors, change, leaves, roots = _one_draw(snapshot, chain, np.concatenate(steps))
        cells = np.concatenate(
            [at * STRETCHES + np.arange(len(own)) * STRETCHES // len(own) for at, own in enumerate(steps)]
        )
        for leaf in np.unique(leaves):
            interruption.check()
            x, y, cell = regressors[leaves == leaf], change[leaves == leaf], cells[leaves == leaf]
            y, ends = np.linalg.solve(roots[leaf], y.T).T, np.searchsorted(cell, np.arange(1, len(steps) * STRETCHES))
            flow, parts = x @ np.linalg.lstsq(x, y)[0], np.split(x, ends)
            squares = (
                np.array([part.T @ part for part in parts]).reshape(len(steps), STRETCHES, *[x.shape[1]] * 2).sum(1)
            )
            scores = np.array([part.T @ left for part, left in zip(parts, np.split(y - flow, ends), strict=True)])
            gains += _gains(squares, scores.reshape(len(steps), STRETCHES, -1), signs)
            flows += np.bincount(cell // STRETCHES, np.sum(flow**2, 1), len(steps))
    null = gains[:, 1:]
    standard = (gains - null.mean(1, keepdims=True)) / null.std(1, keepdims=True).clip(1e-12)
    p = (1 + np.sum(standard[:, 1:].max(0) >= standard[:, :1] - 1e-9, 1)) / (1 + SHUFFLES)
    return Differences(np.sqrt(gains[:, 0] / flows.clip(1e-12)), p)


def _one_draw(snapshot: Snapshot, chain: int, steps: Ints) -> tuple[Floats, Floats, Ints, Floats]:
    """At each step [x, u, 1], the change in x and the leaf; and the Cholesky factor of each leaf's noise."""
    kept, region = snapshot.store.paths(chain, np.concatenate([steps - 1, steps])), extent(snapshot)
    before, after = np.split(kept.x[-1], 2)
    inputs = [standardised(snapshot.data.input_values(steps))] if snapshot.data.n_inputs else []
    regressors = np.column_stack([(before - region.centre) / region.scale, *inputs, np.ones(len(steps))])
    (noise,) = snapshot.read(["Q"], chain, kept.draws[-1:])["Q"]
    return regressors, after - before, kept.z[-1, len(steps) :], np.linalg.cholesky(noise)


def _gains(squares: Floats, scores: Floats, signs: Floats) -> Floats:
    """(unit, shuffle): the fall in squared error from each unit's own regression, after the shared one is refitted."""
    ridge = _RIDGE * np.eye(width := squares.shape[-1])
    total = sum(own @ score for own, score in zip(signs, scores, strict=True))
    shared = np.linalg.pinv(squares.sum(0), hermitian=True) @ np.reshape(total, (signs.shape[1], width, -1))
    gains = []
    for own, score, square in zip(signs, scores, squares, strict=True):
        left = (own @ score).reshape(shared.shape) - square @ shared
        gains.append(np.sum(left * (np.linalg.inv(square + ridge) @ left), (1, 2)))
    return np.array(gains)
