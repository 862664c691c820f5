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
from trslds.numerics.tiles import ROW, add_moments, add_projection, combine, load_regressors


@kernel
def _augment(
    key: Key, x: Floats, known: Floats, z: Ints, gates: Floats, turns: Floats, omega: Floats, first: int, stop: int
) -> tuple[Floats, Floats]:
    """Draw omega over a span, and return each gate's likelihood precision and shift."""
    n_gates, rows = gates.shape
    grams, shifts, tile = np.zeros((n_gates, rows, rows)), np.zeros((n_gates, rows)), np.empty((rows, ROW))
    shape, tilt, sides = np.empty((n_gates, stop - first)), np.empty((n_gates, stop - first)), np.empty(TILE)
    for at in range(first, stop, TILE):
        count, labels = min(TILE, stop - at), z[at:]
        load_regressors(x, known, z, at, count, tile)
        for gate in range(n_gates):
            passed = shape[gate, at - first :]
            for step in range(count):
                turn = turns[np.uint64(labels[step]), gate]
                sides[step], passed[step] = turn / 2, abs(turn)
            combine(gates[gate], tile, count, tilt[gate, at - first :])
            add_projection(tile, sides, count, shifts[gate])
    for gate in range(n_gates):
        draw_polya_gamma(subkey(subkey(key, first), gate), shape[gate], tilt[gate], omega[gate, first:stop])
    for at in range(first, stop, TILE):
        count = min(TILE, stop - at)
        load_regressors(x, known, z, at, count, tile)
        for gate in range(n_gates):
            add_moments(tile, omega[gate, at:], count, grams[gate])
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
