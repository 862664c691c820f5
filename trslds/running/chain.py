"""One Markov chain: its stream, its state and its tuning."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from trslds.inference.kalman.batches import MOST_FACTORS
from trslds.inference.problem import Problem
from trslds.mcmc.adaptation import Adaptation
from trslds.mcmc.conversion import to_draw
from trslds.mcmc.failures import check_finite, reported
from trslds.mcmc.move import Tuning
from trslds.mcmc.sweep import moves_due, sweep
from trslds.model.draw import Draw
from trslds.model.state import State
from trslds.model.tree import Tree
from trslds.model.units import Units
from trslds.numerics.threads import Threads
from trslds.plan import Plan, plan_of
from trslds.running.checkpoint import Checkpoint, restore_generator, restore_position, save_generator, save_position
from trslds.search.criterion import log_likelihood
from trslds.search.start import find_start
from trslds.spec import Spec
from trslds.trials import Trials

# The log likelihood costs about a sweep, so it is worked out for one draw in this many.
_SCORED_EVERY = 15


class Chain:
    """Chain `index` of a fit. Its draws depend on the data, the options and the index, and on nothing else."""

    def __init__(
        self,
        trials: Trials,
        spec: Spec,
        index: int,
        threads: int = 1,
        checkpoint: Checkpoint | None = None,
        plan: Plan | None = None,
    ) -> None:
        self.index, self.iteration = index, 0
        self.problem = Problem(trials, spec, Units.of(trials, spec.build_family().counts), Threads(threads))
        self.plan = plan or plan_of(spec, trials.n_inputs, trials.share_no_channel)
        self.state: State | None = None
        self.tuning = Tuning.untuned(self.problem)
        self._bits = np.random.SFC64(np.random.SeedSequence(spec.seed, spawn_key=(index,)))
        self._rng = np.random.Generator(self._bits)
        if checkpoint is not None:
            self.iteration = int(checkpoint["iteration"])
            restore_generator(self._bits, checkpoint["generator"])
            if self.iteration:
                if spec.tree == "auto":
                    self.problem = self.problem.with_tree(Tree(tuple(checkpoint["parents"].tolist())))
                self.state, self.tuning = restore_position(self.problem, checkpoint)

    def start(self, tick: Callable[[int], None] = lambda _: None) -> State:
        """Search for a tree and a state, unless it has them. `tick` hears of each sweep, and may raise to stop."""
        if self.state is None:
            with reported(f"chain {self.index}, searching for its start"):
                tree, self.state = find_start(self._rng, self.problem, self.index, tick)
            self.problem = self.problem.with_tree(tree)
        return self.state

    def step(self) -> Draw | None:
        """One iteration. It gives a draw once the warm-up is over."""
        state = self.start()
        problem, spec, rng = self.problem, self.problem.spec, self._rng
        with reported(f"chain {self.index}, iteration {self.iteration}"):
            adapt = Adaptation.at(self.iteration + 1, spec.warmup)
            state, self.tuning, infos = sweep(
                rng, problem, state, self.tuning, moves_due(self.plan, self.iteration + 1), adapt
            )
            check_finite(state)
            self.state, self.iteration = state, self.iteration + 1
            if (earlier := self.iteration - spec.warmup - 1) < 0:
                return None
            score = np.nan if earlier % _SCORED_EVERY else log_likelihood(rng, problem, state)
            return to_draw(problem, state, infos)._replace(log_likelihood=score)

    def checkpoint(self) -> dict[str, NDArray[Any]]:
        saved = {"iteration": np.array(self.iteration), "generator": save_generator(self._bits)}
        if self.state is None:
            return saved
        return saved | {"parents": self.problem.tree.parent_nodes} | save_position(self.state, self.tuning)

    def close(self) -> None:
        self.problem.threads.close()


def chain_memory(trials: Trials, spec: Spec) -> int:
    """About how many bytes a worker needs for one chain, its copy of the data and the interpreter included."""
    latent, leaves, tables = spec.latent_dim, spec.leaves, [block.values for block in trials.blocks()]
    widest: int = max(table.shape[1] for table in tables)
    values: int = sum(table.size for table in tables)
    family, window = spec.build_family(), latent * max(spec.lags, 1)
    per_value = 28 if family.counts else 100 if spec.lags or spec.student else 17
    per_step = 8 * (latent * (latent + 12) + 2 * trials.n_inputs + 5 * leaves + 12)
    per_step += 8 * bool(spec.lags) * (window**2 // 2 + 2 * (window + latent) * latent)
    # Counts keep each step's evidence from one sweep to the next.
    per_step += 4 * latent * (latent + 1) * family.counts
    per_step += 8 * 16 * latent**2 * (not family.conjugate)
    of_tree = 8 * 8 * leaves * (latent + trials.n_inputs + 1) ** 2 * min(latent, 10) ** 2
    # Combined recordings keep each step's evidence, and their values a second time by channel.
    combined = trials.recordings is not None
    per_step += 8 * combined * (spec.lags + 1) * latent * (latent + 1)
    of_lanes = 8 * min(trials.n_steps * latent * (window + latent), MOST_FACTORS)
    sweeping = of_lanes + values * per_value + trials.n_steps * per_step + of_tree + 64 * widest**2
    # The first path of counts is found by Newton's method, which holds the path's banded precision twice.
    starting = 12 * values + 8 * trials.n_steps * latent * (5 * latent + 4)
    return 400 * 2**20 + 8 * combined * values + max(sweeping, starting * family.counts)
