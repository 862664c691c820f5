"""The states and emissions of a recording with new channels, under a tree that is held fixed."""

from collections.abc import Iterator
from itertools import count

import numpy as np

from trslds import interruption
from trslds.arrays import Floats, Ints
from trslds.errors import InputError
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
from trslds.search.aligning.frames import aligned, same_frame
from trslds.search.aligning.margin import margins
from trslds.search.aligning.windows import Path
from trslds.search.first_paths import own_path
from trslds.search.first_state import linear_state
from trslds.timing import lined_up
from trslds.trials import Trials, parts_of_conditions

WARMUP = 60


def _anchors(snapshot: Snapshot, new: Trials, name: str) -> list[Ints]:
    """For the fitted steps and for the new ones, numbers that are the same where their labels and times match."""
    data, theirs = snapshot.data, new.annotations.get(name)
    ours = data.annotations.load(snapshot.annotation(name, "align_by"))
    if theirs is None:
        raise InputError(f"the new data have no annotation {name!r:.80} to align by", "align_by")
    if ours.labels is None or theirs.labels is None:
        raise InputError(f"align_by needs labels, but {name!r} holds values", "align_by")
    place = {str(label): at for at, label in enumerate(ours.labels)}
    if max(matched := [place.get(str(label), -1) for label in theirs.labels]) < 0:
        raise InputError(f"the new data have no label of {name!r} in common with the fit", "align_by")
    codes = np.r_[ours.by_step(data.lengths).codes, np.array([*matched, -1])[theirs.by_step(new.lengths).codes]]
    if ours.per == theirs.per == "trial":
        lengths = np.r_[data.lengths, new.lengths]
        codes = parts_of_conditions(codes, lengths, lined_up(np.r_[data.origins, new.origins], lengths, data.bin_width))
    return np.split(codes, [data.n_steps])


class Transfer:
    """For a single recording. Its frame starts where it moves as the fitted states of these chains do."""

    def __init__(
        self, snapshot: Snapshot, trials: Trials, pool: Pool, rng: np.random.Generator, align_by: str | None = None
    ) -> None:
        ours, theirs = (None, None) if align_by is None else _anchors(snapshot, trials, align_by)
        self._snapshot, self._rng, counts = snapshot, rng, snapshot.family.counts
        steps, inputs = probe_steps(snapshot), snapshot.data.input_values(probe_steps(snapshot))
        trials = Drift.of(trials, snapshot.store.drift.bandwidth).removed(trials)
        # The inputs' weights are the fit's, so they are standardised as its own inputs are.
        units = Units.of(trials, counts)._replace(inputs=Scaling.of(inputs))
        self.problem = problem = Problem(trials, snapshot.spec, units)
        begins = np.flatnonzero((np.diff(steps, prepend=-2) != 1) | np.isin(steps, snapshot.data.offsets))
        x, lengths = state_summary(snapshot, pool, steps).x_mean.T, np.diff(begins, append=len(steps))
        self._reference = Path(x, units.inputs.apply(inputs).T, lengths, None if ours is None else ours[steps])
        own = Path(own_path(rng, trials, units, counts, problem.latent), problem.known[:-1], trials.lengths, theirs)
        self._start = own._replace(x=aligned(rng, self._reference, [own])[0])

    def margin(self) -> float:
        """Of the start, over the best other frame."""
        return next(margins(self._rng, self._reference, [self._start]))

    def kept_frame(self, x: Floats) -> bool:
        """Whether the (step, latent) result lies as the start did. Labels hold no frame that is free to turn."""
        whitening = self._reference.whitening()
        start, end = (self._start._replace(x=each).moved(whitening).x for each in (self._start.x, x.T))
        left, _, right = np.linalg.svd(end @ start.T)
        return same_frame(left @ right, np.eye(len(left)))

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
