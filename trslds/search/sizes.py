"""Settling the options that take pilot runs: the latent size, stickiness, the number of leaves, and λ."""

import math
from collections.abc import Callable

import numpy as np

from trslds.arrays import Floats
from trslds.inference.problem import Problem
from trslds.inference.residuals import leaf_counts
from trslds.model.emissions.coloured_channels import ColouredChannels
from trslds.model.state import State
from trslds.model.units import Units
from trslds.search import dwell
from trslds.search.latent_size import latent_size
from trslds.search.linear import linear_run
from trslds.search.pilot import Pilot, Run, excerpt
from trslds.search.rules import may_try_stickiness, resolved
from trslds.search.rules.noise import WORTHWHILE, inflation
from trslds.search.shared_variance import held_share
from trslds.search.trees import TreeSearch
from trslds.spec import Request, Spec
from trslds.trials import Trials

_LEAVES = (2, 3, 4, 5, 6, 8, 10, 12, 16)
# The tree stops growing once this many sizes in a row have not paid.
_PATIENCE = 2
# A further leaf is not worth reading unless it brings this share of all that the tree gains over one leaf.
_WORTH_READING = 0.05
# With this share of noise in the state's steps, leaves flicker. With less, stickiness may spoil forecasts.
_NOISY = 0.25
# Of what as many principal components hold. A state small enough to look at is meant to describe the data. A larger
# one is meant to predict them, to which lags add so much that it may give up more.
_LEAST_HELD, _LOOKED_AT, _LEAST_HELD_IF_LARGER = 0.9, 3, 1 / 3
_SWEEPS_TO_SETTLE = 40


def search_options(
    trials: Trials, asked: Request, usual: Spec, searched: list[str], tick: Callable[[int], None]
) -> Spec:
    """`usual` with all that is `searched` settled, one after another."""
    # Chains' streams have keys of one number, so this is another.
    rng = np.random.default_rng(np.random.SeedSequence(usual.seed, spawn_key=(0, 0)))
    pilot, units = Pilot(rng, tick=tick), Units.of(trials, usual.build_family().counts)
    trials, _ = excerpt(trials)
    spec = usual.but(**{name: "auto" for name in ("channel_lags", "tails", "sticky") if name in searched})
    spec = _with_size_and_lags(pilot, trials, units, spec, searched)
    problem = Problem(trials, resolved(spec, trials), units, brief="latent_dim" in searched)
    may_stick = asked.sticky == "auto" and may_try_stickiness(problem.spec)
    if "priors" in searched:
        problem = problem.but(priors=dwell.first_guess(problem))
    doubts_tails = "tails" in searched and problem.spec.student
    if problem.leaves == 1 or not (may_stick or doubts_tails or {"leaves", "priors", "lam"} & {*searched}):
        return problem.spec
    linear = linear_run(pilot, problem)
    if may_stick or doubts_tails:
        trial_run = TreeSearch(pilot, problem, False, hasty=True).race(linear)
        if may_stick and _noise_share(trial_run) > _NOISY and _has_bouts(pilot, linear, trial_run):
            problem = problem.but(sticky=True)
        if doubts_tails and not _outliers_remain(trial_run):
            problem = Problem(trials, problem.spec.but(tails="gaussian"), units, brief="latent_dim" in searched)
            linear = linear_run(pilot, problem)
    if "leaves" in searched:
        leaves = _leaves(pilot, problem, linear)
        problem = problem.but(leaves=leaves, sticky=problem.spec.sticky and (leaves > 1 or asked.sticky is True))
    if problem.leaves > 1 and {"priors", "lam"} & {*searched}:
        run = TreeSearch(pilot, problem, problem.spec.tree == "auto").race(linear)
        run = dwell.with_dwell(pilot, run) if "priors" in searched else run
        lam = _learnt_lam(pilot, run) if "lam" in searched else problem.spec.lam
        return problem.spec.but(priors=run.problem.priors, lam=lam)
    return problem.spec


def _with_size_and_lags(pilot: Pilot, trials: Trials, units: Units, spec: Spec, searched: list[str]) -> Spec:
    """Lags are given up where they take from x what the channels share."""
    brief = "latent_dim" in searched
    sized = spec.but(latent_dim=latent_size(pilot, trials, units, spec, "leaves" in searched)) if brief else spec
    if spec.channel_lags != "auto" or not (lagged := resolved(sized, trials)).lags:
        return sized
    run = linear_run(pilot, Problem(trials, lagged, units, brief=brief), pilot_lengths=_SWEEPS_TO_SETTLE / pilot.length)
    if held_share(trials.blocks(), trials.input_values, run.state.x.T) >= (
        _LEAST_HELD if sized.latent_dim <= _LOOKED_AT else _LEAST_HELD_IF_LARGER
    ):
        return sized
    return _with_size_and_lags(pilot, trials, units, spec.but(channel_lags=0), searched)


def _noise_share(run: Run) -> float:
    """Of a step's change in x, averaged over the directions."""
    state, steps = run.state, np.flatnonzero(run.state.z < run.problem.leaves)
    changes = state.x[:, steps] - state.x[:, steps - 1]
    noise = np.tensordot(leaf_counts(run.problem, state.z), state.Q, 1)
    return float(np.linalg.solve(changes @ changes.T, noise).diagonal().mean())


def _has_bouts(pilot: Pilot, linear: Run, plain: Run) -> bool:
    """Whether a sticky tree, which pays for each switch, keeps half of what the plain one gains over one leaf.

    If not, the leaves change often and as the hyperplanes say, and a sticky search would pass them by."""
    sticky = TreeSearch(pilot, plain.problem.but(sticky=True), False, hasty=True).race(linear)
    return sticky.score > (linear.score + plain.score) / 2


def _outliers_remain(run: Run) -> bool:
    """In the state's noise or the channels'. Before there are leaves, a sudden switch looks like an outlier too."""
    problem, state, steps = run.problem, run.state, np.flatnonzero(run.state.z < run.problem.leaves)
    regressors = np.concatenate([state.x[:, steps - 1], problem.known[:, steps]])
    drift = np.einsum("tij,jt->it", state.dynamics[problem.tree.leaf_nodes[state.z[steps]]], regressors)

    def of_channels(part: ColouredChannels, own: State) -> Floats:
        errors = zip(part.values - part.expected(own).signal, part.seen, strict=True)
        return np.array([inflation(error[seen]) if seen.any() else 0.0 for error, seen in errors])

    of_state = np.mean([inflation(noise) for noise in state.x[:, steps] - state.x[:, steps - 1] - drift])
    return bool(max(of_state, problem.emission.over_channels(of_channels, state).mean()) > WORTHWHILE)


def _leaves(pilot: Pilot, problem: Problem, linear: Run) -> int:
    """Grow the tree for as long as that pays, and then see whether pruning it does as well."""
    latent, width = problem.latent, problem.regressors
    # Schwarz's charge for one leaf's dynamics and noise, and its gate.
    charge = (latent * width + latent * (latent + 1) / 2 + width) * math.log(problem.steps) / 2
    linear = pilot.advance(linear, 1.5)

    def raced(leaves: int, near: Run) -> Run:
        search = TreeSearch(pilot, problem.but(leaves=leaves), problem.spec.model == "trslds")
        return search.race(linear, near)

    def pays(larger: Run, smaller: Run) -> bool:
        each = max(charge, _WORTH_READING * (larger.score - linear.score))
        return larger.score - smaller.score > each * (larger.problem.leaves - smaller.problem.leaves)

    best, misses = linear, 0
    for leaves in _LEAVES:
        run = raced(leaves, best)
        best, misses = (run, 0) if pays(run, best) else (best, misses + 1)
        if misses == _PATIENCE:
            break
    while best.problem.leaves > 2 and not pays(best, pruned := raced(best.problem.leaves - 1, best)):
        best = pruned
    return max(best.problem.leaves, 1 if problem.spec.dwell is None else 2)


def _learnt_lam(pilot: Pilot, run: Run) -> float:
    logs = [math.log(later.state.scales.lam) for later in pilot.sweeps(run, 4 * pilot.length, ("lam",))]
    return max(float(f"{math.exp(np.mean(logs)):.2g}"), 1e-6)
