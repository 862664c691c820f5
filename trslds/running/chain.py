"""One Markov chain: its stream, its state, and all that is needed to take it up again."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from trslds.arrays import Ints
from trslds.model.draw import Draw
from trslds.numerics.threads import Threads
from trslds.sampler.conversion import to_draw
from trslds.sampler.failures import check_finite, reported
from trslds.sampler.frame import shared_frame
from trslds.sampler.moves.gate_walk import GateWalk
from trslds.sampler.moves.hamiltonian import Metric
from trslds.sampler.problem import Problem
from trslds.sampler.state import State
from trslds.sampler.sweep import Adaptation, Tuning, full_sweep, paper_sweep
from trslds.sampler.units import Units
from trslds.search.components import principal_components
from trslds.search.race import start
from trslds.spec import Spec
from trslds.trials import Trials

Checkpoint = Mapping[str, NDArray[Any]]


class Chain:
    """Chain `index` of a fit. Its draws depend on the data, the options and the index, and on nothing else."""

    def __init__(
        self,
        trials: Trials,
        spec: Spec,
        index: int,
        threads: int = 1,
        checkpoint: Checkpoint | None = None,
        start_leaves: Ints | None = None,
    ) -> None:
        self.index, self.iteration = index, 0
        self.problem = Problem(trials, spec, Units.of(trials, spec), Threads(threads))
        self.state: State | None = None
        self.tuning = Tuning.untuned(self.problem)
        self._components = principal_components(self.problem)
        self._start_leaves = start_leaves
        self._bits = np.random.SFC64(np.random.SeedSequence(spec.seed, spawn_key=(index,)))
        self._rng = np.random.Generator(self._bits)
        if checkpoint is not None:
            self._restore(checkpoint)

    def step(self) -> Draw | None:
        """One iteration. It gives a draw once the warm-up is over."""
        problem, rng = self.problem, self._rng
        with reported(f"chain {self.index}, iteration {self.iteration}"):
            state = self.state or start(rng, problem, self._components, self._start_leaves)
            if problem.spec.moves == "paper":
                state = paper_sweep(rng, problem, state)
            else:
                adapt = Adaptation.at(self.iteration, problem.spec.warmup)
                state, self.tuning = full_sweep(rng, problem, state, self.tuning, self._components, adapt)
            check_finite(state)
            self.state, self.iteration = state, self.iteration + 1
            if self.iteration <= problem.spec.warmup:
                return None
            return to_draw(problem, state, shared_frame(state.x, self._components))

    def checkpoint(self) -> dict[str, NDArray[Any]]:
        bits: Mapping[str, Any] = self._bits.state
        generator = np.array([*bits["state"]["state"], bits["has_uint32"], bits["uinteger"]], np.uint64)
        saved = {"iteration": np.array(self.iteration), "generator": generator}
        if self.state is not None:
            for record in (self.state, *self.tuning):
                saved |= {name: np.array(value) for name, value in record._asdict().items()}
        return saved

    def _restore(self, saved: Checkpoint) -> None:
        self.iteration, generator = int(saved["iteration"]), np.array(saved["generator"], np.uint64)
        self._bits.state = {
            "bit_generator": "SFC64",
            "state": {"state": generator[:4]},
            "has_uint32": int(generator[4]),
            "uinteger": int(generator[5]),
        }
        if self.iteration:
            arrays = {name: np.array(value, order="C") for name, value in saved.items()}
            state = State._make(arrays[name] for name in State._fields)
            self.tuning = Tuning(
                GateWalk._make(arrays[name] for name in GateWalk._fields),
                Metric._make(arrays[name] for name in Metric._fields),
            )
            self.state = state._replace(dynamics_variance=float(state.dynamics_variance))

    def close(self) -> None:
        self.problem.threads.close()


def chain_memory(trials: Trials, spec: Spec) -> int:
    """About how many bytes a worker needs for one chain, its copy of the data and the interpreter included."""
    latent, channels, leaves = spec.latent_dim, trials.n_channels, spec.leaves
    per_value = 17 if spec.family in ("gaussian", "gaussian_full") else 28
    per_step = 8 * (latent * (latent + 12) + 2 * trials.n_inputs + 5 * leaves + 12)
    of_tree = 8 * 8 * leaves * (latent * (latent + trials.n_inputs + 1)) ** 2
    return 400 * 2**20 + trials.n_steps * (channels * per_value + per_step) + of_tree + 64 * channels**2
