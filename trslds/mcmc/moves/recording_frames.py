"""A Metropolis move of each recording's own latent frame, where recordings share no channel (Liu and Sabatti, 2000).

Its states go to M x + m, and its loadings make up for that. The data cannot tell, so only the shared dynamics and
gates, the priors and a Jacobian enter. Without this move, x and the loadings hold each other, and a frame creeps.

The map is the exponential of a generator E = [G, g], which is drawn about a Newton step. The reverse proposal is -E.
The gates' Pólya-gamma variables are summed out, so they must be drawn anew afterwards.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import expm
from scipy.special import expit, log_expit

from trslds.arrays import Floats, Ints
from trslds.inference.problem import Problem
from trslds.inference.residuals import leaf_moments, residual_maps
from trslds.inference.transitions import gate_offsets
from trslds.mcmc.move import Info, Tuning
from trslds.model.draw import OF_RECORDINGS
from trslds.model.state import State

# The curvature has a row for each entry of E. Past this many, a random few of E's rows move at a time.
_MOST_ENTRIES = 120
# Where the target is flat or saddle-shaped, a proposal goes about a radian.
_FLATTEST = 1.0


class _Expansion(NamedTuple):
    """One recording's log target, with its slope and curvature in the entries of some rows of W = [M - I, m]."""

    value: float
    slope: Floats  # (latent, latent + 1), for all rows
    curvature: Floats  # (row, latent + 1, row, latent + 1)

    def __add__(self, other: "_Expansion") -> "_Expansion":  # type: ignore[override]
        return _Expansion(self.value + other.value, self.slope + other.slope, self.curvature + other.curvature)


def _kronecker(rows: Ints, left: Floats, right: Floats) -> Floats:
    """The sum of left ⊗ right along their first axes."""
    return np.tensordot(left[:, rows][:, :, rows], right, (0, 0)).transpose(0, 2, 1, 3)


def _of_dynamics(problem: Problem, state: State, moments: Floats, rows: Ints) -> _Expansion:
    """The noise changes by W [x[t] - x[t - 1], 0] - A W [x[t - 1], 1]."""
    latent, width, maps = problem.latent, problem.regressors, residual_maps(problem, state.dynamics)
    pick = np.zeros((2, latent + 1, width + latent))
    pick[0, :latent, width:], pick[1, :latent, :latent], pick[1, -1, width - 1] = np.eye(latent), np.eye(latent), 1
    acts, precision = (np.broadcast_to(np.eye(latent), state.Q.shape), maps[..., :latent]), np.linalg.inv(state.Q)
    pulls = precision @ maps @ moments
    curvature = sum(
        _kronecker(rows, acts[a].mT @ precision @ acts[b], pick[a] @ moments @ pick[b].T) for a, b in np.ndindex(2, 2)
    )
    slope = -sum((acts[a].mT @ pulls).sum(0) @ pick[a].T for a in range(2))
    return _Expansion(-float(np.sum(pulls * maps)) / 2, np.asarray(slope), np.asarray(curvature))


def _of_gates(problem: Problem, state: State, steps: Ints, rows: Ints) -> _Expansion:
    """Of the choices at these steps."""
    before, R, turns = state.x[:, steps - 1], state.gates[:, : problem.latent], problem.turns.T[:, state.z[steps]]
    margins, points = (
        turns * (R @ before + gate_offsets(problem, state, steps)),
        np.vstack([before, np.ones(len(steps))]),
    )
    against = expit(-margins) * np.abs(turns)
    grams = np.array([(points * weights) @ points.T for weights in against * (1 - against)])
    curvature = _kronecker(rows, R[:, :, None] * R[:, None], grams)
    return _Expansion(float(log_expit(margins[turns != 0]).sum()), R.T @ (turns * against) @ points.T, curvature)


def _of_priors(problem: Problem, state: State, firsts: Ints, channels: Ints, rows: Ints) -> _Expansion:
    """Of the first states, and of the loadings, whose [C, d] change by about -C W."""
    columns, points = np.r_[: problem.latent, -1], np.vstack([state.x[:, firsts], np.ones(len(firsts))])
    away = points[:-1] - problem.initial_mean[:, None]
    weights, precision = state.loadings[channels][:, columns], 1 / problem.emission.loading_variance(state)[columns]
    C, pull = weights[:, :-1], problem.initial_precision @ away
    return _Expansion(
        -float(np.sum(away * pull) + np.sum(weights**2 * precision)) / 2,
        C.T @ (weights * precision) - pull @ points.T,
        _kronecker(
            rows, np.array([problem.initial_precision, C.T @ C]), np.array([points @ points.T, np.diag(precision)])
        ),
    )


class _Proposal(NamedTuple):
    """The law of the moving rows of E: axes @ N(pull, I) / roots."""

    value: float  # of the log target
    axes: Floats
    roots: Floats
    pull: Floats

    def log_density(self, entries: Floats) -> float:
        return float(np.log(self.roots).sum() - np.sum((entries @ self.axes * self.roots - self.pull) ** 2) / 2)


def _proposals(problem: Problem, state: State, rows: Ints, powers: list[int]) -> list[_Proposal]:
    blocks, labels = problem.trials.blocks(), state.z.copy()
    count, leaves, latent, proposals = len(powers), problem.leaves, problem.latent, []
    for recording, block in enumerate(blocks):
        labels[block.steps] += recording * leaves
    labels[problem.firsts] = count * leaves
    moments = np.split(leaf_moments(problem, state.x, labels, count * leaves, state.tau), count)
    for (steps, channels, _), own, power in zip(blocks, moments, powers, strict=True):
        starts = state.z[steps] == leaves
        total = _of_dynamics(problem, state, own, rows) + _of_priors(problem, state, steps[starts], channels, rows)
        if problem.spec.recurrent and leaves > 1:
            total += _of_gates(problem, state, steps[~starts], rows)
        # From W to E, by exp(E) - I ≈ E + E² / 2. The Jacobian's log is linear in E.
        bend = np.einsum("ij,lk->ilkj", total.slope[rows], np.eye(latent + 1)[:, rows]).reshape(
            -1, total.slope[rows].size
        )
        sizes, axes = np.linalg.eigh(total.curvature.reshape(bend.shape) - (bend + bend.T) / 2)
        roots = np.sqrt(np.maximum(np.abs(sizes), _FLATTEST))
        pull = (total.slope + power * np.eye(latent, latent + 1))[rows].ravel() @ axes / roots
        # Far from the mode a whole step would overshoot, and its reverse could never be proposed.
        proposals.append(_Proposal(total.value, axes, roots, pull / np.sqrt(1 + pull @ pull / (4 * len(pull)))))
    return proposals


def _moved(problem: Problem, state: State, generators: dict[int, Floats]) -> State:
    x, loadings, columns = state.x.copy(), state.loadings.copy(), np.r_[: problem.latent, -1]
    blocks = problem.trials.blocks()
    for recording, generator in generators.items():
        (steps, channels, _), frame = blocks[recording], expm(generator)
        x[:, steps] = frame[:-1, :-1] @ x[:, steps] + frame[:-1, -1:]
        loadings[np.ix_(channels, columns)] = loadings[np.ix_(channels, columns)] @ expm(-generator)
    return state._replace(x=x, loadings=loadings)


def move_recording_frames(
    rng: np.random.Generator, problem: Problem, state: State, tuning: Tuning
) -> tuple[State, Info]:
    """Given all else the recordings are independent, so each is accepted or refused by itself."""
    latent = problem.latent
    rows = np.sort(rng.permutation(latent)[: max(_MOST_ENTRIES // (latent + 1), 2)])
    # Every state stretches with the frame, and every channel's loadings against it.
    powers = [len(steps) - len(channels) for steps, channels, _ in problem.trials.blocks()]
    here, generators = _proposals(problem, state, rows, powers), np.zeros((len(powers), latent + 1, latent + 1))
    for generator, law in zip(generators, here, strict=True):
        generator[rows] = (law.axes @ (rng.normal(law.pull) / law.roots)).reshape(len(rows), -1)
    there = _proposals(problem, _moved(problem, state, dict(enumerate(generators))), rows, powers)
    taken = {}
    for recording, (generator, forth, back) in enumerate(zip(generators, here, there, strict=True)):
        gain = back.value - forth.value + powers[recording] * np.trace(generator)
        entries = generator[rows].ravel()
        if gain + back.log_density(-entries) - forth.log_density(entries) > -rng.exponential():
            taken[recording] = generator
    return _moved(problem, state, taken)._replace(omega=None), Info({OF_RECORDINGS: len(taken) / len(powers)})
