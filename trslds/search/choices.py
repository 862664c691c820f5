"""Summing the leaves out of a known path, by the forward and backward recursions."""

import math

import numpy as np

from trslds.arrays import Bools, Floats, Ints
from trslds.numerics.compiled import inlined, kernel, lean_kernel
from trslds.numerics.elementary import exp

# A previous leaf less likely than this is not followed, and a gate that so little passes learns nothing.
_UNLIKELY, _SLIGHT = 1e-10, 1e-5
_SUREST_LOGIT = 40.0


@inlined
def _descend(branches: Ints, odds: Floats, lifts: Floats, share: float, reach: Floats) -> None:
    """Share a previous leaf's probability out among the places of the tree."""
    leaves = len(branches) + 1
    reach[leaves] = share
    for gate in range(len(branches)):
        passing = odds[gate] * lifts[gate]
        taken = reach[leaves + gate] / (1 + passing)
        reach[np.uint64(branches[gate, 0])], reach[np.uint64(branches[gate, 1])] = taken, taken * passing


@lean_kernel
def _forward(
    fits: Floats, odds: Floats, lifts: Floats, tolls: Floats, branches: Ints, opens: Bools, ahead: Floats,
    belief: Floats, reach: Floats,
) -> float:  # fmt: skip
    (count, leaves), total = fits.shape, 0.0
    for step in range(count):
        for previous in range(leaves if opens[step] else 0, leaves + opens[step]):
            share = 1.0 if opens[step] else belief[step - 1, previous]
            if share > _UNLIKELY:
                _descend(branches, odds[step], lifts[previous], share, reach)
                for leaf in range(leaves):
                    ahead[step, leaf] += reach[leaf] * tolls[previous, leaf]
        best, mass = -math.inf, 0.0
        for leaf in range(leaves):
            best = max(best, fits[step, leaf])
        for leaf in range(leaves):
            belief[step, leaf] = ahead[step, leaf] * exp(fits[step, leaf] - best)
            mass += belief[step, leaf]
        for leaf in range(leaves):
            belief[step, leaf] /= mass
        total += best + math.log(mass)
    return total


@kernel
def _backward(
    odds: Floats, lifts: Floats, tolls: Floats, branches: Ints, opens: Bools, ahead: Floats, belief: Floats,
    rows: Floats, width: int,
) -> tuple[Floats, Floats]:  # fmt: skip
    """Turns `belief` into the leaves' posterior. Returns each gate's gradient, and the upper half of its curvature."""
    (count, leaves), gates = belief.shape, len(branches)
    slope, curvature = np.zeros((gates, width + leaves + 1)), np.zeros((gates, width + leaves + 1, width + leaves + 1))
    flow, weights = np.empty(leaves + gates), np.zeros(gates)
    for step in range(count - 1, -1, -1):
        for leaf in range(leaves):
            ahead[step, leaf] = belief[step, leaf] / ahead[step, leaf] if belief[step, leaf] else 0.0
        for previous in range(leaves if opens[step] else 0, leaves + opens[step]):
            share = 1.0 if opens[step] else belief[step - 1, previous]
            if not share > _UNLIKELY:
                continue
            _descend(branches, odds[step], lifts[previous], share, flow)
            for leaf in range(leaves):
                flow[leaf] *= ahead[step, leaf] * tolls[previous, leaf]
            for gate in range(gates - 1, -1, -1):
                taken = flow[np.uint64(branches[gate, 0])]
                flow[leaves + gate] = through = taken + flow[np.uint64(branches[gate, 1])]
                chance = 1 / (1 + odds[step, gate] * lifts[previous, gate])
                miss, own = taken - through * chance, np.uint64(width + previous)
                # The second term keeps Newton's step short where a sure gate is wrong.
                weight = through * chance * (1 - chance) + abs(miss) / 10
                if weight > _SLIGHT:
                    weights[gate] += weight
                    slope[gate, own] += miss
                    curvature[gate, own, own] += weight
                    for i in range(width):
                        slope[gate, i] += miss * rows[step, i]
                        curvature[gate, i, own] += weight * rows[step, i]
            if not opens[step]:
                belief[step - 1, previous] = flow[leaves]
        for gate in range(gates):
            for i in range(width if weights[gate] else 0):
                times, line, row = weights[gate] * rows[step, i], curvature[gate, i], rows[step]
                for j in range(width):
                    line[j] += times * row[j]
            weights[gate] = 0.0
    return slope, curvature


class SummedLeaves:
    """From (transition, leaf) log densities, (transition, gate) logits and the (gate, leaf) logits that a previous
    leaf adds, if it does. `opens` marks the transitions that follow none.

    Where the previous leaf matters, the time of a switch is the path's own choice and not the hyperplanes'. So each
    pays Schwarz's charge for a parameter, as in the search for change points. Without that, the best trees are often
    those whose leaves take turns at every step.
    """

    def __init__(self, branches: Ints, fits: Floats, logits: Floats, V: Floats, opens: Bools) -> None:
        lifts = np.ones((fits.shape[1] + 1, len(branches)))
        lifts[: V.shape[1]] = np.exp(-V.T)
        tolls = np.ones((fits.shape[1] + 1, fits.shape[1]))
        tolls[:-1][~np.eye(fits.shape[1], dtype=np.bool_)] = len(fits) ** -0.5
        odds = np.ascontiguousarray(np.exp(-logits.clip(-_SUREST_LOGIT, _SUREST_LOGIT)))
        self._pass = odds, lifts, tolls, branches, opens | (not V.size), np.zeros(fits.shape), np.empty(fits.shape)
        self.log_likelihood = _forward(np.ascontiguousarray(fits), *self._pass, np.empty(2 * len(branches) + 2))

    def posterior(self, rows: Floats, width: int) -> tuple[Floats, Floats, Floats]:
        """The (transition, leaf) probabilities; and the gradient and curvature for each gate's weights on the first
        `width` columns of `rows` and then on the previous leaf. It can be asked once."""
        slope, upper = _backward(*self._pass, rows, width)
        return self._pass[-1], slope[:, :-1], (np.triu(upper) + np.triu(upper, 1).mT)[:, :-1, :-1]
