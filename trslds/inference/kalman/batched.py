"""The filter and backward sampling of `filter.py` for several runs of whole trials at once, one in each lane.

A lane takes its run as one long path, since nothing ties a trial's first state to the one before. When it has come to
the end it begins again, until the longest run is done too. What it makes of those steps is thrown away.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from trslds.arrays import Floats, Ints
from trslds.inference.kalman.batches import Assignment
from trslds.inference.kalman.filter import kept_columns
from trslds.inference.kalman.links import FORWARD, Links, lags_of, window_of
from trslds.model.emissions.conditionals import Evidence
from trslds.numerics import lanes
from trslds.numerics.compiled import LANES, inlined, kernel, lean_kernel
from trslds.numerics.lanes import Matrix, Places, Vector, in_lanes, joined, look_up, pick, places_of
from trslds.numerics.potentials import Size, on_cache_line, packed_length

_NONE_HELD = np.full((2, LANES), 2**64 - 1, np.uint64)


class Lookup(NamedTuple):
    """Each lane's row of a table, kept for as long as no lane needs another."""

    table: Floats  # (row, entry)
    row: Ints  # (step,)
    held: NDArray[np.uint64]  # (lane,)
    values: Floats  # (1, entry, lane)


@inlined
def _looked_up(lookup: Lookup, steps: Places) -> Matrix:
    (a, b, c, d), held = look_up(lookup.row, steps), lookup.held
    if (a ^ held[0]) | (b ^ held[1]) | (c ^ held[2]) | (d ^ held[3]):
        held[0], held[1], held[2], held[3] = a, b, c, d
        lanes.gather_rows(lookup.table, (a, b, c, d), in_lanes(lookup.values))
    return in_lanes(lookup.values)


@kernel
def _link_table(links: Links) -> Floats:
    """(leaf + 1, ·): J's upper triangle and then h. The last link, which opens a trial, is the first state's prior."""
    (_, leaves, known, both), latent = links.h.shape, len(links.initial_h)
    table = np.zeros((leaves, both * (both + 1) // 2 + known * both))
    for leaf in range(leaves):
        at, J = 0, links.J[FORWARD, leaf]
        for i in range(both):
            starts = leaf == leaves - 1 and i >= latent
            for j in range(i, both):
                table[leaf, at], at = links.initial_J[i - latent, j - latent] if starts else J[i, j], at + 1
        for entry in range(known * both):
            table[leaf, at + entry] = links.h[FORWARD, leaf, entry // both, entry % both]
    for i in range(latent):
        table[-1, i - latent] = links.initial_h[i]
    return table


class Batch(NamedTuple):
    """Work space for `LANES` runs. The last axis is the lanes'."""

    cuts: Ints  # (lane + 1,): where the runs begin. Some may be empty
    steps: Ints  # (turn, lane)
    links: Lookup
    evidence: Lookup
    factors: Floats  # (turn, packed, lane)
    matrix: Floats
    spare: Floats  # (2, ·, lane)

    @classmethod
    def of(cls, links: Links, evidence: Evidence, assignment: Assignment) -> "Batch":
        latent, table, blocks = len(evidence.h), _link_table(links), evidence.J.reshape(len(evidence.J), -1)
        variables, columns = latent * max(evidence.J.shape[1], 2), latent * evidence.J.shape[1]
        # An odd side keeps a column's entries from competing for one place in the cache.
        matrix = on_cache_line(variables + 3, variables + 3 | 1, LANES)
        gathered, held = on_cache_line(2, max(table.shape[1], blocks.shape[1]) + 3, LANES), _NONE_HELD.copy()
        return cls(
            *assignment,
            Lookup(table, links.z, held[0], gathered[:1]),
            Lookup(blocks, evidence.row, held[1], gathered[1:]),
            on_cache_line(len(assignment.steps), packed_length(latent, columns), LANES, blank=False),
            matrix[:-2],
            matrix[-2:],
        )


@inlined
def _taus_at(links: Links, steps: Places) -> Vector:
    """A trial's first step has a factor of one, so the first state's prior is left as it is."""
    return pick(links.tau, steps) if len(links.tau) else lanes.zeros() + 1.0


@inlined
def _of_previous(links: Links, gate: int, width: int, step: np.uint64) -> float:
    """What the leaf before adds to a gate's logit."""
    place = width + links.z[np.int64(step) - 1]
    return float(links.gates[gate, np.uint64(place)]) if place < links.gates.shape[1] else 0.0


@inlined
def _add_choices(size: Size, links: Links, steps: Places, matrix: Matrix, at: int, spare: Matrix) -> None:
    (a, b, c, d), leaves, width = steps, look_up(links.z, steps), len(size) + len(links.known)
    for gate in range(len(links.gates) if links.recurrent else 0):
        turn, offset, weights = pick(links.turns[:, gate], leaves), lanes.zeros(), links.gates[gate]
        if not lanes.summed(turn * turn):
            continue
        for column in range(len(links.known)):
            offset += weights[np.uint64(len(size) + column)] * pick(links.known[column], steps)
        if width < len(weights):
            offset += joined(
                _of_previous(links, gate, width, a),
                _of_previous(links, gate, width, b),
                _of_previous(links, gate, width, c),
                _of_previous(links, gate, width, d),
            )
        omega = turn * turn * pick(links.omega[gate], steps)
        for i in range(len(size) - 1, -1, -1):
            spare[0, i] = weights[i]
            matrix[at + i, at + 2 * len(size)] += (turn * 0.5 - omega * offset) * spare[0, i]
            lanes.add(matrix, at + i, at + i, omega * spare[0, i], spare, i, len(size) - i)


@inlined
def _add_links(size: Size, links: Links, space: Batch, steps: Places, matrix: Matrix, at: int) -> None:
    link, tau, both, first = _looked_up(space.links, steps), _taus_at(links, steps), 2 * len(size), 0
    for i in range(both):
        lanes.add(matrix, at + i, at + i, tau, link, first, both - i)
        first += both - i
    for column in range(len(links.known)):
        times = tau * pick(links.known[column], steps)
        for i in range(both):
            matrix[at + i, at + both] += times * link[0, first + column * both + i]


@inlined
def _add_evidence(size: Size, evidence: Evidence, blocks: Matrix, steps: Places, matrix: Matrix, at: int) -> None:
    latent, first = len(size), 0
    for lag in range(lags_of(size, evidence) + 1):
        top = at - lag * latent
        for i in range(latent):
            lanes.add(matrix, top + i, at + i, 1.0, blocks, first, latent - i)
            for j in range(1, latent - i if lag else 0):
                matrix[top + i + j, at + i] += blocks[0, first + j]
            first += latent - i
    for i in range(latent):
        matrix[at + i, at + latent] += pick(evidence.h[i], steps)


@inlined
def _failed_lane(size: Size, matrix: Matrix) -> int:
    """The first whose pivots are not all positive. One lane has failed, so the last needs no test."""
    failed = LANES - 1
    for i in range(len(size)):
        a, b, c, _ = lanes.apart(matrix[i, i])
        failed = min(failed, 0 if not 0 < a < np.inf else 1 if not 0 < b < np.inf else 2 if not 0 < c < np.inf else 3)
    return failed


@lean_kernel
def filter_batched(size: Size, links: Links, evidence: Evidence, space: Batch) -> int:
    """The step at which the precision stopped being positive definite, or -1."""
    latent, window = len(size), window_of(size, evidence)
    variables, matrix, spare = window + latent, in_lanes(space.matrix), in_lanes(space.spare)
    # The first turns eliminate stand-ins.
    lanes.reset(matrix, variables, window)
    for turn in range(len(space.steps)):
        steps = places_of(space.steps[turn])
        _add_choices(size, links, steps, matrix, window - latent, spare)
        _add_links(size, links, space, steps, matrix, window - latent)
        _add_evidence(size, evidence, _looked_up(space.evidence, steps), steps, matrix, window)
        if not lanes.eliminate(latent, matrix, variables, spare):
            return int(space.steps[max(turn - window // latent, 0), _failed_lane(size, matrix)])
        lanes.retire(latent, matrix, variables, in_lanes(space.factors), turn, kept_columns(size, evidence))
    return -1


@inlined
def _condition_on_next(size: Size, links: Links, space: Batch, turn: int, x: Matrix) -> None:
    """Condition on the next state, which is drawn, a factor that lacks its columns for that state."""
    latent, following = len(size), places_of(space.steps[turn + 1])
    link, tau = _looked_up(space.links, following), _taus_at(links, following)
    for i in range(latent):
        x[1, i] = tau * lanes.dot(link, 0, lanes.row_start(i, 2 * latent - 1), x, 0, latent, 2 * latent)
    lanes.take_from_h(latent, in_lanes(space.factors), turn + 1, x)


@lean_kernel
def sample_batched(size: Size, links: Links, evidence: Evidence, space: Batch, out: Floats) -> None:
    """Turn the standard normals at the runs' steps of `out` (latent, step) into a draw."""
    latent, memory, x = len(size), max(lags_of(size, evidence), 1), in_lanes(space.spare)
    cuts, variables, columns = space.cuts, latent * (memory + 1), kept_columns(size, evidence)
    lanes.blank(x, 0, variables)
    for turn in range(len(space.steps) - 1 - memory, -1, -1):
        steps = places_of(space.steps[turn])
        for i in range(variables - 1, -1, -1):
            x[0, i] = x[0, i - latent] if i >= latent else pick(out[i], steps)
        if columns < variables:
            _condition_on_next(size, links, space, turn, x)
        lanes.solve(latent, in_lanes(space.factors), turn + memory, columns, x)
        for lane in range(LANES):
            for i in range(latent if turn < cuts[lane + 1] - cuts[lane] else 0):
                out[i, steps[lane]] = space.spare[0, i, lane]
