"""The recursions over z given the path x: a hidden Markov model whose transitions are the tree's gates.

The gates' logits change at every step, and the previous leaf adds its own to them. Each step's likelihoods take in the
chances that the gates give with no previous leaf, in logs, so that very sure gates lose nothing to rounding. What is
left of a transition is a bounded ratio.
"""

import math
from typing import NamedTuple

import numpy as np

from trslds.arrays import Bools, Floats, Ints
from trslds.model.tree import Tree
from trslds.numerics.compiled import inlined, kernel
from trslds.numerics.elementary import exp, log_sigmoid, sigmoid
from trslds.numerics.streams import Key, uniform

# A gate whose curvature at a step is below this learns nothing there.
SLIGHT = 1e-5


class Hmm(NamedTuple):
    likelihoods: Floats  # (step, leaf), over the step's largest
    log_scales: Floats  # (step,): the log of that largest
    gate_probs: Floats  # (step, gate): of taking each gate, with no previous leaf
    odds_ratios: Floats  # (previous leaf, gate): the factors on those odds
    switch_factor: float  # on each change of leaf
    starts: Bools  # (step,): where no previous leaf counts
    branches: Ints  # as in `Tree`
    turns: Floats  # likewise

    @classmethod
    def blank(cls, tree: Tree, V: Floats, switch_cost: float, starts: Bools) -> "Hmm":
        """To be filled by `fold_gates`. V (gate, leaf) has no columns where the previous leaf never counts."""
        by_step = (np.empty((len(starts), *width)) for width in ((tree.n_leaves,), (), (tree.n_gates,)))
        likelihoods, log_scales, gate_probs = by_step
        ratios = np.ascontiguousarray(np.exp(V.T))
        rest = math.exp(-switch_cost), starts | (not V.size), tree.branches, tree.turns
        return cls(likelihoods, log_scales, gate_probs, ratios, *rest)

    def exact_floor(self) -> float:
        """A previous leaf less likely than this is below rounding, however much it favours the next."""
        reach = np.abs(self.turns) @ np.ptp(np.log(self.odds_ratios), axis=0)
        return 1e-17 * self.switch_factor * math.exp(-reach.max())


@kernel
def fold_gates(fits: Floats, logits: Floats, at: int, count: int, hmm: Hmm) -> None:
    """Fill `count` steps from `at` on, from (leaf, step) log densities and (gate, step) logits. It overwrites both."""
    leaves, gates = hmm.turns.shape
    reach, best = np.zeros((leaves + gates, count)), hmm.log_scales[at : at + count]
    for gate in range(gates):
        here, taken, passed = reach[leaves + gate], reach[hmm.branches[gate, 0]], reach[hmm.branches[gate, 1]]
        logit = logits[gate]
        for step in range(count):
            taken[step] = here[step] + log_sigmoid(logit[step])
        for step in range(count):
            passed[step], logit[step] = taken[step] - logit[step], sigmoid(logit[step])
        for step in range(count):
            hmm.gate_probs[at + step, gate] = logit[step]
    best[:] = -np.inf
    for leaf in range(leaves):
        for step in range(count):
            fits[leaf, step] += reach[leaf, step]
            best[step] = max(best[step], fits[leaf, step])
    for leaf in range(leaves):
        for step in range(count):
            fits[leaf, step] = exp(fits[leaf, step] - best[step])
        for step in range(count):
            hmm.likelihoods[at + step, leaf] = fits[leaf, step]


@inlined
def _passing_ratio(hmm: Hmm, step: int, previous: int, gate: int) -> float:
    """The factor by which the previous leaf changes the chance of passing a gate by."""
    chance = hmm.gate_probs[step, gate]
    return float(1 / (1 - chance + chance * hmm.odds_ratios[previous, gate]))


@inlined
def _descend(hmm: Hmm, step: int, previous: int, share: float, out: Floats) -> None:
    """Share a previous leaf's probability out among the leaves, as ratios. `out` has room for the gates too."""
    leaves = len(hmm.turns)
    out[leaves] = share * hmm.switch_factor
    for gate in range(leaves - 1):
        passed = out[leaves + gate] * _passing_ratio(hmm, step, previous, gate)
        out[np.uint64(hmm.branches[gate, 0])] = passed * hmm.odds_ratios[previous, gate]
        out[np.uint64(hmm.branches[gate, 1])] = passed
    out[previous] /= hmm.switch_factor


class Filtered(NamedTuple):
    filtered_probs: Floats  # (step, leaf), with zeros in place of those below the floor
    predicted_ratios: Floats  # (step, leaf): what the earlier steps multiply the likelihoods by
    normalisers: Floats  # (step,): with the `log_scales`, their logs add up to the log likelihood


@kernel
def hmm_filter(hmm: Hmm, floor: float) -> Filtered:
    """A leaf whose probability is not above `floor` is followed no further."""
    steps, leaves = hmm.likelihoods.shape
    probs, ratios, normalisers = np.empty((steps, leaves)), np.zeros((steps, leaves)), np.empty(steps)
    reach = np.empty(2 * leaves)
    for step in range(steps):
        for previous in range(0 if hmm.starts[step] else leaves):
            if probs[step - 1, previous]:
                _descend(hmm, step, previous, probs[step - 1, previous], reach)
                for leaf in range(leaves):
                    ratios[step, leaf] += reach[leaf]
        total = 0.0
        for leaf in range(leaves):
            ratios[step, leaf] += hmm.starts[step]
            total += ratios[step, leaf] * hmm.likelihoods[step, leaf]
        if not 0 < total < math.inf:
            raise FloatingPointError("the leaves' probabilities are not finite")
        normalisers[step] = total
        for leaf in range(leaves):
            share = ratios[step, leaf] * hmm.likelihoods[step, leaf] / total
            probs[step, leaf] = share if share > floor else 0.0
    return Filtered(probs, ratios, normalisers)


@kernel
def hmm_sample(key: Key, first: int, hmm: Hmm, filtered: Filtered, z: Ints) -> None:
    """Backward sampling into `z` (step,). Steps take their random numbers from `first` on."""
    (steps, leaves), totals = hmm.likelihoods.shape, np.empty(len(hmm.turns))
    for step in range(steps - 1, -1, -1):
        total, last = 0.0, step == steps - 1 or hmm.starts[step + 1]
        for leaf in range(leaves):
            weight = filtered.filtered_probs[step, leaf]
            if weight and not last:
                weight *= 1.0 if leaf == z[step + 1] else hmm.switch_factor
                for gate in range(leaves - 1):
                    turn = hmm.turns[z[step + 1], gate]
                    if turn:
                        weight *= _passing_ratio(hmm, step + 1, leaf, gate)
                        weight *= hmm.odds_ratios[leaf, gate] if turn > 0 else 1.0
            totals[leaf] = total = total + weight
        level, z[step] = uniform(key, first + step) * total, 0
        for leaf in range(leaves - 1):
            z[step] += totals[leaf] < level


class Smoothed(NamedTuple):
    """With the gradient and the curvature of the log likelihood in each gate's logits."""

    smoothed_probs: Floats  # (step, leaf)
    slopes: Floats  # (step, gate)
    curvatures: Floats  # (step, gate)
    slopes_after: Floats  # (gate, previous leaf): totals over the steps
    curvatures_after: Floats  # (gate, previous leaf, regressor): likewise, weighted by each regressor


@inlined
def _learn(hmm: Hmm, step: int, previous: int, flow: Floats, regressors: Floats, out: Smoothed) -> None:
    """Sum the leaves' `flow` up the tree, and add what it tells each gate. `previous` is -1 for no leaf."""
    leaves, own = len(hmm.turns), np.uint64(previous)
    for gate in range(leaves - 2, -1, -1):
        taken, chance = flow[np.uint64(hmm.branches[gate, 0])], hmm.gate_probs[step, gate]
        flow[leaves + gate] = through = taken + flow[np.uint64(hmm.branches[gate, 1])]
        if previous >= 0:
            chance *= hmm.odds_ratios[own, gate] * _passing_ratio(hmm, step, previous, gate)
        miss = taken - through * chance
        # The second term keeps Newton's step short where a sure gate is wrong.
        weight = through * chance * (1 - chance) + abs(miss) / 10
        out.slopes[step, gate] += miss
        out.curvatures[step, gate] += weight
        if previous >= 0 and weight > SLIGHT:
            out.slopes_after[gate, own] += miss
            for i in range(regressors.shape[1]):
                out.curvatures_after[gate, own, i] += weight * regressors[step, i]


@kernel
def hmm_smoother(hmm: Hmm, filtered: Filtered, regressors: Floats) -> Smoothed:
    """The gates read the (step, ·) regressors."""
    (steps, leaves), probs = hmm.likelihoods.shape, filtered.filtered_probs.copy()
    by_step, after = (steps, leaves - 1), (leaves - 1, len(hmm.odds_ratios))
    out = Smoothed(
        probs, np.zeros(by_step), np.zeros(by_step), np.zeros(after), np.zeros((*after, regressors.shape[1]))
    )
    flow, gains = np.empty(2 * leaves), np.empty(leaves)
    for step in range(steps - 1, -1, -1):
        if hmm.starts[step]:
            for leaf in range(leaves):
                flow[leaf] = probs[step, leaf]
            _learn(hmm, step, -1, flow, regressors, out)
            continue
        for leaf in range(leaves):
            gains[leaf] = probs[step, leaf] / filtered.predicted_ratios[step, leaf] if probs[step, leaf] else 0.0
        for previous in range(leaves):
            if probs[step - 1, previous]:
                _descend(hmm, step, previous, probs[step - 1, previous], flow)
                for leaf in range(leaves):
                    flow[leaf] *= gains[leaf]
                _learn(hmm, step, previous, flow, regressors, out)
                probs[step - 1, previous] = flow[leaves]
    return out
