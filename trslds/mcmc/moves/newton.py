"""Metropolis moves for counts, which propose from the likelihood's second-order expansion (Gamerman, 1997).

Pólya-gamma steps are far too short for rare events, and the Poisson law has none. A proposal goes a random part of
the way to the expansion's own Gaussian, as in Crank and Nicolson's scheme, and would be exact if the expansion were.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dsbmv
from scipy.linalg.lapack import dpbtrf, dtbtrs

from trslds.arrays import Bools, Floats
from trslds.inference.kalman.links import FORWARD, links_of
from trslds.inference.problem import Problem
from trslds.inference.transitions import gate_offsets
from trslds.mcmc.move import Info, Tuning
from trslds.model.emissions.counts import CountConditionals
from trslds.model.state import State

# A signal beyond this is a rate 70,000 times the largest count allowed. Such a proposal is refused unweighed.
_LARGEST_SIGNAL = 25.0


def _overshoots(emission: CountConditionals, state: State, axis: int) -> Floats:
    """How often, along an axis of (channel, step), a Poisson rate would swamp the curvature."""
    if emission.family.conjugate:  # a logistic link's curvature is bounded
        return np.zeros(emission.channels if axis else emission.steps)
    return np.asarray(np.sum((emission.signal(state) > _LARGEST_SIGNAL) & ~np.isnan(emission.design.values.T), axis))


def _reaches(rng: np.random.Generator, count: int) -> tuple[Floats, Floats]:
    """The shares of the Newton step and of the noise. Short ones get a chain out of where the expansion is poor."""
    noise = np.minimum(np.exp(rng.uniform(-2.5, 1, count)), 1)
    return 1 - np.sqrt(1 - noise**2), noise


def _channel_terms(emission: CountConditionals, state: State) -> Floats:
    """(channel, ·): the log likelihood, with its slope and curvature in the loadings."""

    def of_block(block: int) -> Floats:
        regressors, (value, slope, curvature) = emission.regressors(state.x, block), emission.expansion(state, block)
        return np.column_stack([value.sum(1), slope @ regressors.T, emission.weighted_grams(regressors, curvature)])

    return emission.threads.total(of_block, emission.blocks)


def _step_terms(emission: CountConditionals, state: State) -> Floats:
    """(step, ·): the log likelihood, with its slope in x and the upper triangle of its curvature."""
    C, products = state.loadings[:, : emission.latent], emission.outer_products(state.loadings)
    terms = np.empty((emission.steps, 1 + emission.latent + products.shape[1]))

    def of_block(block: int) -> None:
        value, slope, curvature = emission.expansion(state, block)
        terms[emission.spans[block]] = np.column_stack([value.sum(0), slope.T @ C, curvature.T @ products])

    emission.threads.map(of_block, emission.blocks)
    return terms


def _of_loadings(problem: Problem, state: State) -> tuple[Floats, Floats, Floats]:
    """Each channel's log posterior, the lower root L of its curvature, and L⁻¹ times its gradient."""
    emission = problem.emission
    totals, precision = emission.over_channels(_channel_terms, state), 1 / emission.loading_variance(state)
    value, slope, pairs = np.split(totals, [1, 1 + problem.regressors], 1)
    root = np.linalg.cholesky(emission.unpack(pairs) + np.diag(precision))
    pull = np.linalg.solve(root, (slope - precision * state.loadings)[..., None])[..., 0]
    return value[:, 0] - state.loadings**2 @ precision / 2, root.astype(np.float64), pull


def newton_loadings(rng: np.random.Generator, problem: Problem, state: State, tuning: Tuning) -> tuple[State, Info]:
    """Each channel's loadings, with its Pólya-gamma variables summed out."""
    (value, root, pull), shocks = _of_loadings(problem, state), rng.standard_normal(state.loadings.shape)
    drift, noise = (share[:, None] for share in _reaches(rng, len(value)))
    change = np.linalg.solve(root.mT, (drift * pull + noise * shocks)[..., None])[..., 0]
    proposed = state._replace(loadings=state.loadings + change)
    sane = problem.emission.over_channels(partial(_overshoots, axis=1), proposed) == 0
    change *= sane[:, None]
    new_value, new_root, new_pull = _of_loadings(problem, state._replace(loadings=state.loadings + change))
    back = ((new_root.mT @ change[..., None])[..., 0] + drift * new_pull) / noise
    volumes = np.log(new_root.diagonal(0, 1, 2) / root.diagonal(0, 1, 2))
    taken = sane & (
        new_value - value + np.sum(volumes + (shocks**2 - back**2) / 2, 1) > -rng.exponential(size=len(value))
    )
    loadings = state.loadings + taken[:, None] * change
    return state._replace(loadings=loadings, auxiliary=None), Info({"loadings": float(taken.mean())})


class PathPrior(NamedTuple):
    """The potential exp(h · x - x' J x / 2) that all but the observations put on x, which is (step, latent) here."""

    bands: Floats  # (step, latent, 2 latent): each row of J from the diagonal on, which are LAPACK's lower bands
    h: Floats  # (step, latent)

    @classmethod
    def of(cls, problem: Problem, state: State) -> "PathPrior":
        links, latent, z = links_of(problem, state), problem.latent, state.z
        tau = np.ones(problem.steps) if state.tau is None else state.tau
        both = np.einsum("kt,tki->ti", problem.known * tau, links.h[FORWARD, z])
        h = both[:, latent:].copy()
        h[:-1] += both[1:, :latent]
        h[problem.firsts] += links.initial_h
        R, offsets = state.gates[:, :latent], gate_offsets(problem, state, np.arange(1, problem.steps))
        h[:-1] += (problem.turns[z[1:]] / 2 - (links.omega[:, 1:] * offsets).T) @ R
        J, bands = links.J[FORWARD], np.zeros((problem.steps, latent, 2 * latent))
        for row in range(latent):
            own = bands[:, row, : latent - row]
            own += tau[:, None] * J[z, latent + row, latent + row :]
            own[:-1] += links.omega[:, 1:].T @ (R[:, row, None] * R[:, row:])
            own[problem.firsts] += links.initial_J[row, row:]
            bands[:-1, row, : 2 * latent - row] += tau[1:, None] * J[z[1:], row, row:]
        return cls(bands, h)

    def times(self, x: Floats) -> Floats:
        width = self.bands.shape[2]
        return np.asarray(dsbmv(width - 1, 1.0, self.bands.reshape(-1, width).T, x.ravel(), lower=1).reshape(x.shape))


class PathExpansion:
    """The path's log posterior to second order about the state's x, with the steps that are not `free` held fixed."""

    def __init__(self, problem: Problem, state: State, prior: PathPrior, free: Bools) -> None:
        latent = problem.latent
        value, slope, pairs = np.split(problem.emission.over_steps(_step_terms, state), [1, 1 + latent], 1)
        self.log_likelihood, self.prior_slope = value[:, 0].copy(), prior.h - prior.times(state.x.T)
        bands, held = prior.bands.copy(), np.flatnonzero(~free)
        for row, curvature in enumerate(np.split(pairs, np.cumsum(np.arange(latent, 1, -1)), 1)):
            bands[:, row, : latent - row] += curvature
            bands[held[held > 0] - 1, row, latent - row :] = 0
        bands[held] = np.arange(2 * latent) == 0
        self.root, failed = dpbtrf(bands.reshape(-1, 2 * latent).T, lower=1, overwrite_ab=1)
        if failed:
            raise FloatingPointError("the path's curvature is not positive definite")
        self.pull = self._solve((slope + self.prior_slope) * free[:, None], "N")
        self.log_volume = np.log(self.root[0]).reshape(-1, latent).sum(1)

    def _solve(self, values: Floats, transpose: str) -> Floats:
        return np.asarray(dtbtrs(self.root, values.reshape(-1, 1), uplo="L", trans=transpose)[0].reshape(values.shape))

    def unwhiten(self, values: Floats) -> Floats:
        return self._solve(values, "T")

    def whiten(self, values: Floats) -> Floats:
        flat, out = values.ravel(), np.zeros(values.size)
        for band, weights in enumerate(self.root[: len(flat)]):
            out[: len(flat) - band] += weights[: len(flat) - band] * flat[band:]
        return out.reshape(values.shape)


def newton_path(rng: np.random.Generator, problem: Problem, state: State, tuning: Tuning) -> tuple[State, Info]:
    """Stretches of x between steps that are held fixed. Each is accepted or refused by itself."""
    length = int(math.exp(rng.uniform(math.log(8), math.log(256))))
    free = (np.arange(problem.steps) + rng.integers(length)) % length > 0
    begins = ~free
    begins[problem.firsts] = True
    starts, stretch = np.flatnonzero(begins), np.cumsum(begins) - 1
    drift, noise = (share[stretch, None] for share in _reaches(rng, len(starts)))
    prior, shocks = PathPrior.of(problem, state), rng.standard_normal(state.x.T.shape) * free[:, None]
    here = PathExpansion(problem, state, prior, free)
    change = here.unwhiten(drift * here.pull + noise * shocks)
    overshoots = problem.emission.over_steps(partial(_overshoots, axis=0), state._replace(x=state.x + change.T))
    sane = np.add.reduceat(overshoots, starts) == 0
    change *= sane[stretch, None]
    there = PathExpansion(problem, state._replace(x=state.x + change.T), prior, free)
    back = (there.whiten(change) + drift * there.pull) / noise
    gains = np.sum(change * (here.prior_slope + there.prior_slope) + shocks**2 - back**2, 1) / 2
    gains += there.log_likelihood - here.log_likelihood + there.log_volume - here.log_volume
    taken = sane & (np.add.reduceat(gains, starts) > -rng.exponential(size=len(starts)))
    x = np.ascontiguousarray(state.x + taken[stretch] * change.T)
    return state._replace(x=x, auxiliary=None), Info({"path": float(taken.mean())})


def climb_loadings(problem: Problem, state: State, rounds: int) -> State:
    """Loadings nearer their mode, by Newton steps that change no signal by more than 1."""
    for _ in range(rounds):
        _, root, pull = _of_loadings(problem, state)
        change = np.asarray(np.linalg.solve(root.mT, pull[..., None])[..., 0], np.float64)
        largest = problem.emission.over_channels(
            lambda part, own: np.abs(part.signal(own)).max(1, keepdims=True), state._replace(loadings=change)
        )
        state = state._replace(loadings=state.loadings + change / np.maximum(largest, 1))
    return state
