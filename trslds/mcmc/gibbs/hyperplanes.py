"""The hyperplane block: a Pólya-gamma variable for each gate that a step passes, then each gate's weights."""

import numpy as np

from trslds.arrays import Floats, Ints
from trslds.inference.problem import Problem
from trslds.mcmc.move import Info, Tuning
from trslds.model.state import State
from trslds.numerics.compiled import TILE, kernel
from trslds.numerics.distributions import draw_gaussian
from trslds.numerics.factors import identity
from trslds.numerics.polya_gamma import draw_polya_gamma
from trslds.numerics.streams import Key, new_key, subkey
from trslds.numerics.tiles import add_moments, add_projection, combine, regressors_at


@kernel
def _augment(
    key: Key, x: Floats, known: Floats, z: Ints, gates: Floats, turns: Floats, omega: Floats, first: int, stop: int
) -> tuple[Floats, Floats]:
    """Draw omega over a span, and return each gate's likelihood precision and shift."""
    (n_gates, rows), steps = gates.shape, np.empty(stop - first + 1, np.int64)
    grams, shifts, ones = np.zeros((n_gates, rows, rows)), np.zeros((n_gates, rows)), np.ones(len(steps))
    sides, tilt, drawn = np.empty(len(steps)), np.empty(len(steps)), np.empty(len(steps))
    for gate in range(n_gates):
        count, halves = 0, turns[:, gate] / 2
        for step in range(first, stop):
            steps[count], sides[count] = step, halves[np.uint64(z[step])]
            count += sides[count] != 0
        tiles = regressors_at(x, known, z, steps[:count], rows)
        for at in range(0, count, TILE):
            combine(gates[gate], tiles[at // TILE], min(TILE, count - at), tilt[at:])
            add_projection(tiles[at // TILE], sides[at:], min(TILE, count - at), shifts[gate])
        draw_polya_gamma(subkey(subkey(key, first), gate), ones[:count], tilt[:count], drawn[:count])
        for at in range(0, count, TILE):
            add_moments(tiles[at // TILE], drawn[at:], min(TILE, count - at), grams[gate])
        for slot in range(count):
            omega[gate, np.uint64(steps[slot])] = drawn[slot]
    return grams, shifts


def augment_gates(rng: np.random.Generator, problem: Problem, state: State) -> tuple[Floats, Floats, Floats]:
    """Omega as (gate, step), zero off a step's path; and the precision and shift that it gives each gate."""
    key, omega = new_key(rng), np.zeros((problem.tree.n_gates, problem.steps))
    pieces = problem.threads.map(
        lambda piece: _augment(key, state.x, problem.known, state.z, state.gates, problem.turns, omega, *piece),
        problem.step_pieces,
    )
    grams, shifts = zip(*pieces, strict=True)
    return omega, np.asarray(sum(grams)), np.asarray(sum(shifts))


def draw_hyperplanes(rng: np.random.Generator, problem: Problem, state: State, tuning: Tuning) -> tuple[State, Info]:
    omega, grams, shifts = augment_gates(rng, problem, state)
    free, gates = problem.prior.free_weights, np.zeros_like(state.gates)
    variance = problem.prior.gate_variance(state.scales)
    precision = grams + identity(gates.shape[1]) / variance[:, None]
    shifts += problem.prior.gate_mean(state.scales) / variance
    gates[:, free] = draw_gaussian(rng, precision[:, free, free], shifts[:, free])
    return state._replace(gates=gates, omega=omega), Info()
