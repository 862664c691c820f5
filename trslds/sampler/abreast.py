"""The filter and backward sampling of `passes.py` for several runs of whole trials at once, one in each lane.

A lane takes its run as one long path, since nothing ties a trial's first state to the one before. When it has come to
the end it begins again, until the longest run is done too. What it makes of those steps is thrown away.
"""

from typing import NamedTuple

import numpy as np

from trslds.arrays import Floats, Ints
from trslds.model.emissions.conditionals import Evidence
from trslds.numerics import lanes
from trslds.numerics.compiled import LANES, inlined, lean_kernel
from trslds.numerics.lanes import Matrix, in_lanes
from trslds.numerics.potentials import Size, on_cache_line, packed_length
from trslds.numerics.streams import Key, fill_normal
from trslds.sampler.links import FORWARD, Links, gate_offset, lags_of, tau_at, window_of


class Lookup(NamedTuple):
    """Each lane's row of a table, kept for as long as no lane needs another."""

    table: Floats  # (row, entry)
    row: Ints  # (step,)
    held: Ints  # (lane,)
    values: Floats  # (1, entry, lane)

    @classmethod
    def of(cls, table: Floats, row: Ints) -> "Lookup":
        return cls(table.reshape(len(table), -1), row, np.full(LANES, -1), on_cache_line(1, table[0].size + 3, LANES))


@inlined
def _looked_up(lookup: Lookup, steps: Ints) -> Matrix:
    changed = False
    for lane in range(LANES):
        row = lookup.row[np.uint64(steps[lane])]
        changed |= row != lookup.held[lane]
        lookup.held[lane] = row
    if changed:
        lanes.deal(lookup.table, lookup.held, in_lanes(lookup.values))
    return in_lanes(lookup.values)


def _link_table(links: Links) -> Floats:
    """(leaf + 1, ·): J's upper triangle and then h. The last link, which opens a trial, is the first state's prior."""
    J, h, latent = links.J[FORWARD].copy(), links.h[FORWARD].copy(), len(links.initial_h)
    J[-1, latent:, latent:], h[-1, -1, latent:] = links.initial_J, links.initial_h
    return np.hstack([J[:, np.tri(2 * latent, dtype=np.bool_).T], h.reshape(len(h), -1)])


class Abreast(NamedTuple):
    """Work space for `LANES` runs. The last axis is the lanes'."""

    cuts: Ints  # (lane + 1,): where the runs begin. Some may be empty
    steps: Ints  # (turn, lane)
    links: Lookup
    evidence: Lookup
    columns: int  # of each factor that are kept
    factors: Floats  # (turn, packed, lane)
    matrix: Floats
    spare: Floats  # (2, ·, lane)

    @classmethod
    def of(cls, links: Links, evidence: Evidence, cuts: Ints, whole: bool = False) -> "Abreast":
        """Without lags a state's ties to the next are its link's own. They are kept only for a `whole` factor."""
        latent, memory, lengths = len(evidence.h), max(evidence.J.shape[1] - 1, 1), np.diff(cuts)
        variables, turns = latent * (memory + 1), np.arange(lengths.max() + memory)[:, None]
        columns = variables if whole else latent * evidence.J.shape[1]
        return cls(
            cuts,
            np.where(lengths, cuts[:-1] + turns % lengths.clip(1), 0),
            Lookup.of(_link_table(links), links.z),
            Lookup.of(evidence.J, evidence.row),
            columns,
            on_cache_line(len(turns), packed_length(latent, columns), LANES, blank=False),
            # An odd side keeps a column's entries from competing for one place in the cache.
            on_cache_line(variables + 1, variables + 3 | 1, LANES),
            on_cache_line(2, variables + len(links.known), LANES),
        )


@inlined
def _add_choices(size: Size, links: Links, steps: Ints, matrix: Matrix, at: int, variables: int, spare: Floats) -> None:
    for gate in range(len(links.gates) if links.recurrent else 0):
        passed = False
        for lane in range(LANES):
            step = steps[lane]
            turn, omega = links.turns[np.uint64(links.z[np.uint64(step)]), gate], links.omega[gate, np.uint64(step)]
            offset = gate_offset(size, links, gate, step, links.z[step - 1])
            spare[1, 0, lane], spare[1, 1, lane] = abs(turn) * omega, turn / 2 - abs(turn) * omega * offset
            passed |= turn != 0
        R, omegas, pulls = in_lanes(spare), in_lanes(spare)[1, 0], in_lanes(spare)[1, 1]
        for i in range(len(size) - 1 if passed else -1, -1, -1):
            R[0, i] = links.gates[gate, i]
            matrix[at + i, variables] += pulls * R[0, i]
            lanes.add(matrix, at + i, at + i, omegas * R[0, i], R, i, len(size) - i)


@inlined
def _add_links(size: Size, links: Links, space: Abreast, steps: Ints, at: int, variables: int) -> None:
    both, known, first, spare = 2 * len(size), len(links.known), 0, space.spare
    for lane in range(LANES):
        step = steps[lane]
        tau = spare[0, known, lane] = tau_at(links, step) if links.z[np.uint64(step)] < len(links.turns) - 1 else 1.0
        for column in range(known):
            spare[0, column, lane] = tau * links.known[column, np.uint64(step)]
    matrix, link, times = in_lanes(space.matrix), _looked_up(space.links, steps), in_lanes(spare)
    for i in range(both):
        lanes.add(matrix, at + i, at + i, times[0, known], link, first, both - i)
        first += both - i
    for column in range(known):
        for i in range(both):
            matrix[at + i, variables] += times[0, column] * link[0, first + column * both + i]


@inlined
def _add_evidence(size: Size, evidence: Evidence, space: Abreast, steps: Ints, at: int) -> None:
    latent, matrix, blocks, first = len(size), in_lanes(space.matrix), _looked_up(space.evidence, steps), 0
    for lane in range(LANES):
        for i in range(latent):
            space.spare[0, i, lane] = evidence.h[i, np.uint64(steps[lane])]
    for lag in range(lags_of(size, evidence) + 1):
        top = at - lag * latent
        for i in range(latent):
            lanes.add(matrix, top + i, at + i, 1.0, blocks, first, latent - i)
            for j in range(1, latent - i if lag else 0):
                matrix[top + i + j, at + i] += blocks[0, first + j]
            first += latent - i
    for i in range(latent):
        matrix[at + i, at + latent] += in_lanes(space.spare)[0, i]


@lean_kernel
def filter_abreast(size: Size, links: Links, evidence: Evidence, space: Abreast) -> int:
    """The step at which the precision stopped being positive definite, or -1."""
    latent, window, matrix = len(size), window_of(size, evidence), in_lanes(space.matrix)
    variables = window + latent
    # The first turns eliminate stand-ins.
    for i in range(window):
        matrix[i, i] = 1.0
    for turn in range(len(space.steps)):
        steps = space.steps[turn]
        _add_choices(size, links, steps, matrix, window - latent, variables, space.spare)
        _add_links(size, links, space, steps, window - latent, variables)
        _add_evidence(size, evidence, space, steps, window)
        if not lanes.eliminate(matrix, latent, variables, in_lanes(space.spare)):
            for lane in range(LANES):
                for i in range(latent):
                    if not 0 < space.matrix[i, i, lane] < np.inf:
                        return int(space.steps[max(turn - window // latent, 0), lane])
            return int(steps[0])
        lanes.retire(matrix, latent, variables, in_lanes(space.factors), turn, space.columns)
    return -1


@inlined
def step_back(x: Matrix, latent: int, variables: int) -> None:
    """Make room for an earlier state in x[0, :latent]."""
    for i in range(variables - 1, latent - 1, -1):
        x[0, i] = x[0, i - latent]


@inlined
def is_due(space: Abreast, turn: int, lane: int) -> bool:
    return bool(turn < space.cuts[lane + 1] - space.cuts[lane])


@inlined
def _heed_next(size: Size, links: Links, space: Abreast, turn: int) -> None:
    """Put the pull of the next state, which is drawn, on a factor that lacks its ties to it."""
    latent, following, x = len(size), space.steps[turn + 1], in_lanes(space.spare)
    for lane in range(LANES):
        space.spare[1, latent, lane] = tau_at(links, following[lane])
    link = _looked_up(space.links, following)
    for i in range(latent):
        x[1, i] = x[1, latent] * lanes.dot(link, 0, lanes.row_start(i, 2 * latent - 1), x, 0, latent, 2 * latent)
    lanes.take_from_h(in_lanes(space.factors), turn + 1, latent, x)


@lean_kernel
def sample_abreast(size: Size, key: Key, links: Links, evidence: Evidence, space: Abreast, out: Floats) -> None:
    """Draw the runs' steps of `out` (latent, step)."""
    latent, memory, x = len(size), max(lags_of(size, evidence), 1), space.spare
    first, stop, variables = space.cuts[0], space.cuts[-1], latent * (memory + 1)
    for i in range(latent):
        fill_normal(key, i * out.shape[1] + first, out[i, first:stop])
    for i in range(variables):
        in_lanes(x)[0, i] = 0.0
    for turn in range(len(space.steps) - 1 - memory, -1, -1):
        step_back(in_lanes(x), latent, variables)
        for lane in range(LANES):
            for i in range(latent if is_due(space, turn, lane) else 0):
                x[0, i, lane] = out[i, np.uint64(space.steps[turn, lane])]
        if space.columns < variables:
            _heed_next(size, links, space, turn)
        lanes.solve(in_lanes(space.factors), turn + memory, latent, space.columns, in_lanes(x), True)
        for lane in range(LANES):
            for i in range(latent if is_due(space, turn, lane) else 0):
                out[i, np.uint64(space.steps[turn, lane])] = x[0, i, lane]
