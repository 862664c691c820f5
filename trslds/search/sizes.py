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
from trslds.numerics.threads import Threads
from trslds.search import dwell
from trslds.search.deep_sizes import deep_sizes
from trslds.search.growing import MOST_CLIMBED, grown, is_deep
from trslds.search.latent_size import latent_size
from trslds.search.linear import linear_run
from trslds.search.pilot import Pilot, Run, excerpt
from trslds.search.repeating import repeating_size
from trslds.search.rules import may_try_stickiness, resolved
from trslds.search.rules.noise import WORTHWHILE, inflation
from trslds.search.shared_variance import held_share
from trslds.search.trees import TreeSearch
from trslds.spec import Request, Settled, Spec
from trslds.trials import Trials

_LEAVES = (2, 3, 4, 5, 6, 8, 10, 12)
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
    trials: Trials, asked: Request, usual: Spec, searched: list[str], tick: Callable[[int], None], threads: Threads
) -> Settled:
    """`usual` with all that is `searched` settled, one after another."""
    # Chains' streams have keys of one number, so this is another.
    rng = np.random.default_rng(np.random.SeedSequence(usual.seed, spawn_key=(0, 0)))
    pilot, units = Pilot(rng, tick=tick, threads=threads), Units.of(trials, usual.build_family().counts)
    problem = _settled(pilot, excerpt(trials)[0], units, asked, usual, searched)
    # For counts these searches would take as long as the chains.
    doubtful = "latent_dim" in searched and 1 < problem.leaves <= MOST_CLIMBED and not problem.family.counts
    return Settled(problem.spec, repeating_size(pilot, problem) if doubtful else None)


def _settled(pilot: Pilot, trials: Trials, units: Units, asked: Request, usual: Spec, searched: list[str]) -> Problem:
    spec = usual.but(**{name: "auto" for name in ("channel_lags", "tails", "sticky") if name in searched})
    spec = _with_size_and_lags(pilot, trials, units, spec, searched)
    problem = Problem(trials, resolved(spec, trials), units, brief="latent_dim" in searched)
    may_stick = asked.sticky == "auto" and may_try_stickiness(problem.spec)
    if "priors" in searched:
        problem = problem.but(priors=dwell.first_guess(problem))
    doubts_tails = "tails" in searched and problem.spec.student
    needs_tree = {"leaves", "priors", "lam", *["latent_dim"] * is_deep(problem)} & {*searched}
    if problem.leaves == 1 or not (may_stick or doubts_tails or needs_tree):
        return problem
    linear = linear_run(pilot, problem)
    if may_stick or doubts_tails:
        trial_run = _quick_tree(pilot, problem, linear)
        if may_stick and _noise_share(trial_run) > _NOISY and _has_bouts(pilot, linear, trial_run):
            problem = problem.but(sticky=True)
        if doubts_tails and not _outliers_remain(trial_run):
            problem = Problem(trials, problem.spec.but(tails="gaussian"), units, brief="latent_dim" in searched)
            linear = linear_run(pilot, problem)
    shallow = _leaves(pilot, problem, linear) if "leaves" in searched else linear
    if {"leaves", "latent_dim"} <= {*searched} and (smaller := _halved_for_counts(pilot, problem, shallow)):
        problem, shallow = problem.resized(smaller.problem.latent), smaller
    if deep := _deepened(pilot, problem, shallow, asked):
        problem = Problem(trials, deep, units, brief=True)
    elif "leaves" in searched:
        leaves = max(shallow.problem.leaves, 1 if problem.spec.dwell is None else 2)
        problem = problem.but(leaves=leaves, sticky=problem.spec.sticky and (leaves > 1 or asked.sticky is True))
    if problem.leaves > 1 and {"priors", "lam"} & {*searched}:
        search = TreeSearch(pilot, problem, problem.spec.tree == "auto")
        run = grown(pilot, problem) if is_deep(problem) else search.race(linear_run(pilot, problem))
        run = dwell.with_dwell(pilot, run) if "priors" in searched else run
        lam = _learnt_lam(pilot, run) if "lam" in searched else problem.spec.lam
        return problem.but(priors=run.problem.priors, lam=lam)
    return problem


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


def _deepened(pilot: Pilot, problem: Problem, shallow: Run, asked: Request) -> Spec | None:
    """Counts are too noisy for their forecasts to tell. A deep tree follows a flow, so it is sticky only if asked."""
    opened = asked.leaves == "auto", asked.latent_dim == "auto"
    wanted = shallow.problem.leaves > 1 if opened[0] else is_deep(problem) and opened[1]
    if not wanted or problem.spec.model != "trslds" or problem.family.counts or problem.trials.recordings is not None:
        return None
    spec = problem.spec.but(sticky=asked.sticky is True or asked.asks_for_bouts) if opened[0] else problem.spec
    return deep_sizes(pilot, spec, shallow, *opened)


def _halved_for_counts(pilot: Pilot, problem: Problem, found: Run) -> Run | None:
    """Their size was chosen with one leaf, and spare dimensions can mimic regimes. So try a tree with half as many."""
    if not problem.family.counts or found.problem.leaves > 1 or problem.latent < 4:
        return None
    halved = problem.resized(problem.latent // 2)
    run = _leaves(pilot, halved, linear_run(pilot, halved))
    return run if run.problem.leaves > 1 and run.score > found.score else None


def _quick_tree(pilot: Pilot, problem: Problem, linear: Run) -> Run:
    return grown(pilot, problem) if is_deep(problem) else TreeSearch(pilot, problem, False, hasty=True).race(linear)


def _noise_share(run: Run) -> float:
    """Of a step's change in x, averaged over the directions."""
    state, steps = run.state, np.flatnonzero(run.state.z < run.problem.leaves)
    changes = state.x[:, steps] - state.x[:, steps - 1]
    noise = np.tensordot(leaf_counts(run.problem, state.z), state.Q, 1)
    return float(np.linalg.solve(changes @ changes.T, noise).diagonal().mean())


def _has_bouts(pilot: Pilot, linear: Run, plain: Run) -> bool:
    """Whether a sticky tree, which pays for each switch, keeps half of what the plain one gains over one leaf.

    If not, the leaves change often and as the hyperplanes say, and a sticky search would pass them by."""
    sticky = _quick_tree(pilot, plain.problem.but(sticky=True), linear)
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


def _leaves(pilot: Pilot, problem: Problem, linear: Run) -> Run:
    """Grow the tree for as long as that pays, and then see whether pruning it does as well."""
    latent, width = problem.latent, problem.regressors
    # Hannan and Quinn's charge for one leaf's dynamics and noise, and its gate. Schwarz's refuses leaves that predict.
    charge = (latent * width + latent * (latent + 1) / 2 + width) * math.log(math.log(problem.steps))
    judged = pilot.filtered if problem.family.counts else lambda run: run
    linear = judged(pilot.advance(linear, 1.5))

    def raced(leaves: int, near: Run) -> Run:
        search = TreeSearch(pilot, problem.but(leaves=leaves), problem.spec.model == "trslds")
        return judged(search.race(linear, near))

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
    return best


def _learnt_lam(pilot: Pilot, run: Run) -> float:
    logs = [math.log(later.state.scales.lam) for later in pilot.sweeps(run, 4 * pilot.length, ("lam",))]
    return max(float(f"{math.exp(np.mean(logs)):.2g}"), 1e-6)
