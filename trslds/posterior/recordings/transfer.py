"""The states and emissions of a recording with new channels, under a tree that is held fixed."""

from collections.abc import Iterator
from itertools import count

import numpy as np

from trslds import interruption
from trslds.arrays import Floats
from trslds.inference.problem import Problem
from trslds.mcmc.conversion import to_parameters, to_state
from trslds.mcmc.failures import check_finite, reported
from trslds.mcmc.gibbs.emissions import draw_emissions
from trslds.mcmc.gibbs.hyperplanes import augment_gates
from trslds.mcmc.gibbs.leaves import draw_leaves
from trslds.mcmc.gibbs.tails import with_weights
from trslds.mcmc.move import Tuning
from trslds.mcmc.moves.newton import newton_loadings, newton_path
from trslds.mcmc.moves.recording_frames import move_recording_frames
from trslds.mcmc.moves.switches import move_switches
from trslds.mcmc.paths import find_path
from trslds.model.drift import Drift
from trslds.model.parameters import Parameters
from trslds.model.state import State
from trslds.model.units import Scaling, Units
from trslds.posterior.consensus.pool import Pool, pool_of
from trslds.posterior.probe import probe_steps
from trslds.posterior.queries.states import state_summary
from trslds.posterior.snapshot import Snapshot
from trslds.search.aligning.frames import aligned
from trslds.search.aligning.margin import margins
from trslds.search.aligning.windows import Path
from trslds.search.first_paths import own_path
from trslds.search.first_state import linear_state
from trslds.trials import Trials

WARMUP = 60


class Transfer:
    """For a single recording. Its frame starts where it moves as the fitted states of these chains do."""

    def __init__(self, snapshot: Snapshot, trials: Trials, pool: Pool, rng: np.random.Generator) -> None:
        self._snapshot, self._rng, counts = snapshot, rng, snapshot.family.counts
        steps, inputs = probe_steps(snapshot), snapshot.data.input_values(probe_steps(snapshot))
        trials = Drift.of(trials, snapshot.store.drift.bandwidth).removed(trials)
        # The inputs' weights are the fit's, so they are standardised as its own inputs are.
        units = Units.of(trials, counts)._replace(inputs=Scaling.of(inputs))
        self.problem = problem = Problem(trials, snapshot.spec, units)
        begins = np.flatnonzero((np.diff(steps, prepend=-2) != 1) | np.isin(steps, snapshot.data.offsets))
        x, lengths = state_summary(snapshot, pool, steps).x_mean.T, np.diff(begins, append=len(steps))
        self._reference = Path(x, units.inputs.apply(inputs).T, lengths, None)
        own = Path(own_path(rng, trials, units, counts, problem.latent), problem.known[:-1], trials.lengths, None)
        self._start = own._replace(x=aligned(rng, self._reference, [own])[0])

    def margin(self) -> float:
        """Of the start, over the best other frame."""
        return next(margins(self._rng, self._reference, [self._start]))

    def _first_state(self, p: Parameters) -> State:
        rng, problem, (centre, scale) = self._rng, self.problem, self.problem.units.inputs
        p = p.replace(B=p.B * scale, b=p.b + p.B @ centre, W=p.W * scale, r=p.r + p.W @ centre)
        problem.initial_mean = np.array(p.initial_mean)
        problem.initial_precision = np.asarray(np.linalg.inv(p.initial_cov), np.float64)
        own = linear_state(rng, problem, np.ascontiguousarray(self._start.x))
        return find_path(rng, problem, to_state(problem, p)._replace(loadings=own.loadings, noise=own.noise))

    def states(self, chain: int, draw: int) -> Iterator[State]:
        """Endless draws under this draw of the tree, after a warm-up."""
        self.problem = self.problem.with_tree(pool_of(self._snapshot).members[chain].tree)
        rng, problem, snapshot, family = self._rng, self.problem, self._snapshot, self.problem.family
        tuning = Tuning.untuned(problem)
        with reported("finding the first path"):
            state = self._first_state(Parameters(**snapshot.read(snapshot.parameter_names, chain, np.array([draw])))[0])
        of_emissions = [move_recording_frames, *[newton_loadings] * family.counts, *[draw_emissions] * family.conjugate]
        for iteration in count():
            interruption.check()
            with reported(f"learning the new channels, iteration {iteration}"):
                state = with_weights(rng, problem, draw_leaves(rng, problem, state, tuning)[0])
                for move in of_emissions:
                    state = move(rng, problem, state, tuning)[0]
                noise = {**state.noise, **problem.emission.draw_scales(rng, state)}
                state = state._replace(noise=noise, omega=augment_gates(rng, problem, state)[0])
                for move in [move_switches] * family.conjugate + [newton_path] * family.counts:
                    state = move(rng, problem, state, tuning)[0]
                check_finite(state)
            if iteration >= WARMUP:
                yield state

    def emission(self, state: State) -> dict[str, Floats]:
        """In the user's units."""
        p = to_parameters(self.problem, state, self.problem.units)
        return {name: getattr(p, name) for name in ("C", "d", "F", *self.problem.family.variables)}
