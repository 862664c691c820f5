"""Settling the options that take pilot runs: the latent size, the tree, λ and the stickiness for a dwell time."""

import math
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context

import numpy as np

from trslds.arrays import Floats
from trslds.errors import InputError
from trslds.model.noise_kinds import WORTHWHILE
from trslds.model.priors import Priors
from trslds.model.state import State
from trslds.model.tree import Tree
from trslds.sampler.failures import reported
from trslds.sampler.move import Info, Tuning
from trslds.sampler.problem import Problem
from trslds.sampler.scales import draw_lam
from trslds.search.pilot import excerpt, held_out_score, pilot
from trslds.spec import Request, Spec
from trslds.trials import Trials

_LATENT_DIMS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)
_LEAVES = (1, 2, 3, 4, 6, 8, 12, 16)
# A ladder is left once this many rungs in a row have brought no clear gain.
_PATIENCE = 2
_FEWEST_STEPS = 50
# With a dwell time, the previous leaf's logits stay this close to the stickiness, or the data would undo it.
_TIGHT = 0.1


def search(trials: Trials, request: Request, threads: int) -> Spec:
    """The request with its searched options settled, one after another. It depends on the data and the seed alone."""
    spec, searched, data = request.provisional().with_family(trials), request.searched, excerpt(trials)
    if searched and (data.n_steps < _FEWEST_STEPS or data.lengths.max() < 5):
        rule = f"{_FEWEST_STEPS} steps, and a trial of 5 or more"
        raise InputError(f"y is too short to settle {searched[0]} from: that needs {rule}", searched[0])
    judge = _Judge(data, threads)
    with reported("searching for the model's size"):
        if "latent_dim" in searched:
            single = spec.but(leaves=1, tree=None, dwell=None)
            spec = spec.but(
                latent_dim=judge.climb([single.but(latent_dim=size) for size in _LATENT_DIMS], True).latent_dim
            )
        if "leaves" in searched:
            spec = judge.climb([spec.but(leaves=count) for count in _LEAVES if count > 1 or spec.dwell is None])
        if spec.model == "trslds" and ("tree" in searched or "leaves" in searched):
            spec = judge.climb([spec, *(spec.but(tree=shape) for shape in _other_shapes(spec.leaves))])
        rng = np.random.default_rng([spec.seed, 3])
        if "lam" in searched and spec.leaves > 1:
            logs = [math.log(state.scales.lam) for _, state in pilot(rng, data, spec.resolved(data), (draw_lam,))]
            spec = spec.but(lam=max(float(f"{math.exp(np.mean(logs)):.2g}"), 1e-6))
        return _with_dwell(rng, data, spec) if "dwell" in searched else spec


class _Judge:
    def __init__(self, trials: Trials, threads: int) -> None:
        self._trials, self._threads, self._scores = trials, min(threads, _PATIENCE), dict[Spec, Floats]()

    def _score(self, specs: Iterable[Spec]) -> None:
        def score(spec: Spec) -> Floats:
            return held_out_score(self._trials, spec.resolved(self._trials), spec.seed)

        with ThreadPoolExecutor(self._threads) as pool:
            running = {spec: pool.submit(copy_context().run, score, spec) for spec in specs if spec not in self._scores}
            self._scores |= {spec: future.result() for spec, future in running.items()}

    def climb(self, ladder: Sequence[Spec], costly: bool = False) -> Spec:
        """The last model to beat the best before it by a standard error. A `costly` one must be worthwhile too."""
        gaussian, best, rung = not ladder[0].build_family().counts, 0, 1
        least = WORTHWHILE * costly * gaussian * np.isfinite(self._trials.values).sum() / 5
        while rung < min(best + _PATIENCE + 1, len(ladder)):
            self._score(ladder[best : best + _PATIENCE + 1][: rung - best + self._threads])
            with np.errstate(invalid="ignore"):
                gain = self._scores[ladder[rung]] - self._scores[ladder[best]]
                if gain.sum() > max(gain.std() * math.sqrt(len(gain)), least) or gain.sum() == math.inf:
                    best = rung
            rung += 1
        return ladder[best]


def _other_shapes(leaves: int) -> list[tuple[int, ...]]:
    """Trees whose nodes give a third of their leaves to one side, or a single one."""
    shapes = [Tree.split(leaves, lambda count: max(count // 3, 1)).parents, Tree.split(leaves, lambda _: 1).parents]
    return [shape for shape in dict.fromkeys(shapes) if shape != Tree.balanced(leaves).parents]


def _with_dwell(rng: np.random.Generator, trials: Trials, spec: Spec) -> Spec:
    """Find the stickiness under which the mean time in a leaf is `dwell`, by stochastic approximation."""
    assert spec.dwell is not None
    wanted = spec.dwell / (trials.bin_width or 1)
    priors = spec.priors.model_dump()
    if spec.priors.transition_scale == Priors().transition_scale:
        priors["transition_scale"] = _TIGHT

    def steer(rng: np.random.Generator, problem: Problem, state: State, tuning: Tuning) -> tuple[State, Info]:
        z, present = state.z, state.scales.stickiness
        switches = np.sum((z[1:] != z[:-1]) & (z[1:] < problem.leaves) & (z[:-1] < problem.leaves))
        shortfall = math.log(wanted * (switches + 1) / (problem.steps - len(problem.firsts)))
        stickiness = float(np.clip(present + 0.1 * (2 + present) * np.clip(shortfall, -1, 1), 0, 100))
        return state._replace(scales=state.scales._replace(stickiness=stickiness)), Info()

    first = spec.but(priors=priors | {"stickiness": math.log(wanted)}).resolved(trials)
    tried = [state.scales.stickiness for _, state in pilot(rng, trials, first, (steer,))]
    return spec.but(priors=priors | {"stickiness": round(float(np.mean(tried)), 2)})
