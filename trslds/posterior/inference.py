"""Drawing the states of new data under a few posterior draws, and telling whether those runs have settled."""

from collections.abc import Iterator
from itertools import islice
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from trslds.arrays import Floats, Ints
from trslds.inference.problem import Problem
from trslds.mcmc.conversion import shown_leaves, to_state
from trslds.mcmc.log_prob import log_path
from trslds.mcmc.paths import STORED_WARMUP, continue_path, draw_paths, problem_for
from trslds.model.parameters import Parameters
from trslds.model.state import State
from trslds.options import Number
from trslds.posterior.consensus.pool import Pool, spec_of
from trslds.posterior.consensus.sample import evenly_spaced, sample
from trslds.posterior.snapshot import Snapshot
from trslds.store import Summary
from trslds.trials import Trials

ParameterDraws = Annotated[int, Field(ge=1, le=1000), Number]
Sweeps = Annotated[int, Field(ge=1, le=10_000), Number]

# A settled run's log density wanders within about its own spread. One that is still arriving climbs past it.
_MOST_DRIFT = 1.5
_FEWEST_SWEEPS = 6


def drawn_summary(pool: Pool, chain: int, problem: Problem, state: State) -> Summary:
    """Of one draw of the states under the chain's tree, with the central tree's leaves."""
    leaves = pool.members[chain].counted[shown_leaves(problem, state.z)]
    return Summary(1, state.x.T.copy(), np.zeros_like(state.x.T), leaves)


def paths_used(snapshot: Snapshot) -> int:
    """At most, of each chain. Under counts a chain's paths stay alike, so runs from several spread too little."""
    return 1 if snapshot.family.counts else snapshot.store.layout.n_paths


class Inference:
    """Runs under the same draws of the parameters, on the new data or on each part of them, with one verdict."""

    def __init__(self, snapshot: Snapshot, pool: Pool, draws: int, sweeps: int, seed: int) -> None:
        self._snapshot, self._seed = snapshot, seed
        self._sample, self._densities = sample(snapshot, pool, draws), np.zeros((draws, sweeps))

    def of(self, trials: Trials, fitted_steps: Ints | None = None) -> Iterator[tuple[int, Problem, State]]:
        """The chain that the parameters came from, and a draw of the states under them.

        If the trials are the `fitted_steps` of the fit's own data, runs go on from the paths that the store holds."""
        snapshot = self._snapshot
        for index, (chain, draw, path) in enumerate(self._starts(fitted_steps)):
            parameters = Parameters(**snapshot.read(snapshot.parameter_names, chain, np.array([draw])))[0]
            problem = problem_for(trials, spec_of(snapshot, chain), parameters)
            start, rng = to_state(problem, parameters), np.random.default_rng([self._seed, index])
            if path is None:
                states = draw_paths(problem, start, rng)
            else:
                start = start._replace(x=np.array(path[0].T, order="C"), z=problem.marked(path[1].copy()))
                states = continue_path(problem, start, rng, STORED_WARMUP)
            for sweep, state in enumerate(islice(states, self._densities.shape[1])):
                self._densities[index, sweep] += problem.emission.log_likelihood(state) + log_path(problem, state)
                yield chain, problem, state

    def _starts(self, steps: Ints | None) -> Iterator[tuple[int, int, tuple[Floats, Ints] | None]]:
        """Each run's chain and draw, and any x and z. Draws with a stored path stand in for the sample's own."""
        for chain in np.unique(self._sample.chain).tolist():
            draws = self._sample.draw[self._sample.chain == chain].tolist()
            if steps is not None:
                paths = self._snapshot.store.paths(chain, steps)
                held = int(np.sum(paths.draws < self._snapshot.counts[chain]))
                taken = min(held, len(draws), paths_used(self._snapshot))
                for at in evenly_spaced(taken, held):
                    yield chain, int(paths.draws[at]), (paths.x[at], paths.z[at])
                draws = [draws[at] for at in evenly_spaced(len(draws) - taken, len(draws))]
            yield from ((chain, draw, None) for draw in draws)

    def verdict(self) -> dict[str, Any]:
        """The variables `settled` and `warning`, once all the runs are over."""
        draws, sweeps = self._densities.shape
        if sweeps < _FEWEST_SWEEPS:
            return {
                "settled": False,
                "warning": f"With under {_FEWEST_SWEEPS} sweeps, nothing shows that the draws have settled.",
            }
        early, late = np.array_split(self._densities, 2, axis=1)
        spread = np.sqrt((early.var(1, ddof=1) + late.var(1, ddof=1)).mean() / 2)
        if abs(np.mean(late.mean(1) - early.mean(1))) <= _MOST_DRIFT * spread * (1 + 1 / np.sqrt(draws)):
            return {"settled": True, "warning": ""}
        return {"settled": False, "warning": "The draws of the states were still drifting. Ask for more `sweeps`."}
