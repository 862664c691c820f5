"""Whether a deep tree is needed, and at what size. That goes by held-out forecasts over several horizons.

One step ahead, a few leaves follow a smooth flow about as well as many do. It is over many steps that they stray.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from trslds.arrays import Floats
from trslds.inference.horizons import Predictor, filtered, values_ahead
from trslds.inference.problem import Problem
from trslds.model.ranges import Ranges
from trslds.search.first_state import with_leaves
from trslds.search.growing import grown
from trslds.search.held_out import held_out_blocks
from trslds.search.linear import LATENT_DIMS
from trslds.search.pilot import Pilot, Run
from trslds.spec import Spec
from trslds.trials import times_in_trials

_HORIZON = 32
_LEAVES = (16, 32, 64)
# For each of a leaf's regressors, on average. Larger trees are not tried.
_FEWEST_STEPS = 5
_MOST_ORIGINS, _MOST_VALUES = 800, 1 << 22
_PARTICLES, _REPEATS, _POOLED = 4, 2, 3
# Of the squared error. A deep tree and spare dimensions are harder to read, so they must gain clearly.
_CLEAR, _WORTHWHILE = 0.1, 0.05


class Forecasts:
    """Of the held-out stretches. The filter also sees the steps that lead up to them."""

    def __init__(self, pilot: Pilot, problem: Problem) -> None:
        trials, blocks, reach = problem.trials, held_out_blocks(problem.trials), _HORIZON
        self._pilot, self._units, self._fitted = pilot, problem.units, np.flatnonzero(blocks < 0)
        self._train = trials.at_steps(self._fitted)
        seen = np.flatnonzero(np.convolve(blocks >= 0, np.ones(reach + 1))[reach:])
        self._test, blocks = trials.at_steps(seen), blocks[seen]
        elapsed, lengths = times_in_trials(self._test.lengths), self._test.lengths.repeat(self._test.lengths)
        origins = np.flatnonzero((blocks >= 0) & (elapsed >= np.minimum(reach, lengths // 4)))
        most = min(_MOST_ORIGINS, 1 + _MOST_VALUES // (_HORIZON * trials.n_channels))
        self._origins = origins = origins[:: 1 + len(origins) // most]
        self._truth = values_ahead(self._test, origins, _HORIZON)
        self._membership = np.unique(blocks[origins])[:, None] == blocks[origins]

    def _predicted(self, rng: np.random.Generator, run: Run) -> Floats:
        """(origin, horizon, channel)"""
        problem, lengths = run.problem, run.problem.trials.lengths
        (p, x), leaves = run.whitened(), np.eye(problem.leaves)[run.labels]
        ranges = Ranges.of(x, np.zeros(x.shape), leaves, p.C, times_in_trials(lengths), lengths.repeat(lengths))
        rest = self._test.input_values, np.array(np.inf), np.zeros((self._test.n_steps + 1, 1))
        predictor = Predictor([problem.spec], p[None], Ranges(*(each[None] for each in ranges)), *rest)
        known = filtered(predictor, self._test, self._origins, _PARTICLES, [rng])[1]
        paths = (predictor.predict(known, _HORIZON, rng)[0] for _ in range(_REPEATS))
        return np.asarray(sum(paths) / _REPEATS)

    def _errors(self, spec: Spec, fit: Callable[[Pilot, Problem], Run]) -> Floats:
        """(block,): the squared errors of a few fits' mean forecast, over all horizons and in standard units."""

        def forecast(pilot: Pilot, _: int) -> Floats:
            return self._predicted(pilot.rng, fit(pilot, Problem(self._train, spec, self._units, brief=True)))

        predicted = np.mean(self._pilot.repeated(forecast, _POOLED), 0)
        squares = np.square((predicted - self._truth) / self._units.channels.scale)
        return np.asarray(self._membership @ np.sum(squares, (1, 2), where=~np.isnan(self._truth)))

    def of_grown(self, spec: Spec) -> Floats:
        return self._errors(spec, grown)

    def of_refitted(self, run: Run) -> Floats:
        """A run of all the data keeps its tree, and is fitted anew without the held-out stretches."""
        state, labels = run.state._replace(x=run.state.x.take(self._fitted, 1)), run.labels[self._fitted]

        def refitted(pilot: Pilot, problem: Problem) -> Run:
            return pilot.advance(Run.at(problem, with_leaves(pilot.rng, problem, state, labels)), 1)

        return self._errors(run.problem.spec, refitted)


def _pays(larger: Floats, smaller: Floats, least: float) -> bool:
    """Whether it cuts the errors by that share, and cuts those of most blocks."""
    return bool(larger.sum() < (1 - least) * smaller.sum() and np.median(smaller - larger) > 0)


def deep_sizes(pilot: Pilot, spec: Spec, shallow: Run, open_leaves: bool, open_latent: bool) -> Spec | None:
    """`spec` with those of its sizes that are open, or None if the `shallow` tree forecasts about as well."""
    forecasts = Forecasts(pilot, shallow.problem)
    errors = cache(forecasts.of_grown)

    def ladder(spec: Spec) -> list[Spec]:
        most = max(shallow.problem.steps / (_FEWEST_STEPS * (spec.latent_dim + len(shallow.problem.known))), _LEAVES[0])
        return [spec.but(leaves=leaves) for leaves in _LEAVES if leaves <= most]

    def with_more_leaves(spec: Spec) -> Spec:
        for larger in ladder(spec) * open_leaves:
            if larger.leaves > spec.leaves and _pays(errors(larger), errors(spec), _WORTHWHILE):
                spec = larger
        return spec

    if open_leaves:
        # Grown trees are fitted more roughly than small ones, and it can take the most leaves to make up for that.
        to_beat, (fewest, *more) = forecasts.of_refitted(shallow), ladder(spec)
        if not (paying := next((each for each in (fewest, *more[-1:]) if _pays(errors(each), to_beat, _CLEAR)), None)):
            return None
        spec = paying
    if open_latent:
        # A small tree can take spare dimensions to mimic the leaves that it lacks. Those for a channel's past are not,
        # so the way down begins at the number of channels.
        most = min(spec.latent_dim - 1, shallow.problem.trials.n_channels)
        for size in (size for size in LATENT_DIMS[:0:-1] if size <= most):
            if _pays(errors(spec), errors(smaller := spec.but(latent_dim=size)), _CLEAR):
                break
            spec = smaller
        # Leaves come first, or further dimensions would stand in for them and leave too few steps for more.
        spec = with_more_leaves(spec)
        for size in (size for size in LATENT_DIMS if size > spec.latent_dim):
            if not _pays(errors(larger := spec.but(latent_dim=size)), errors(spec), _WORTHWHILE):
                break
            spec = larger
    return with_more_leaves(spec)
