"""Bringing a table to one row for each step of each animal, and one column for each channel."""

import re
from dataclasses import replace

import numpy as np

from trslds.readers.assembly.trains import are_whole
from trslds.readers.faults import left_out, quoted, used
from trslds.readers.guards.limits import Budget
from trslds.readers.names import NUMBERED, names_units, plain, stated_unit
from trslds.readers.tables import cells
from trslds.readers.tables.grid import CELL_BYTES
from trslds.readers.tables.roles import Roles
from trslds.readers.tables.table import Table

_PART = re.compile(f"(?:node|bodypart|keypoint|marker|joint|landmark|channel){NUMBERED}")
# DeepLabCut's name for the points that belong to no animal, such as the arena's corners.
_NO_ANIMAL = "single"
_FEWEST_SUMMED = 8
_LIGHT = re.compile("led(?:state|id|index)?|flags|wavelength(?:nm)?|excitation(?:wavelength)?(?:nm)?")
_MOST_LIGHTS = 4


def animals_stacked(table: Table, budget: Budget) -> Table:
    """Animals that stand side by side go one below the other, with a column that names them."""
    owners = table.animals or []
    own: dict[str, dict[str, int]] = {}
    for at, owner in enumerate(owners):
        if owner:
            own.setdefault(owner, {})[table.names[at]] = at
    if len(own) < 2:
        return table
    notes = left_out(own.pop(_NO_ANIMAL, ()), "points that belong to no animal")
    unseen = [owner for owner, columns in own.items() if all(map(table.is_empty, columns.values()))]
    if len(unseen) < len(own):
        own = {owner: columns for owner, columns in own.items() if owner not in unseen}
        notes += left_out(unseen, "never seen")
    shared = [at for at, owner in enumerate(owners) if not owner]
    names = list(dict.fromkeys(name for columns in own.values() for name in columns))
    rows = len(table.lines)
    budget.check(CELL_BYTES * rows * len(own) * (len(shared) + len(names) + 1), "a row for each animal")
    text = table.columns[-1].dtype == cells.TEXT
    blank = np.full(rows, "", cells.TEXT) if text else np.full(rows, np.nan)
    stacked = [
        np.concatenate([table.columns[columns[name]] if name in columns else blank for columns in own.values()])
        for name in names
    ]
    return replace(
        table,
        header=[*((table.header or table.names)[at] for at in shared), *names, "individual"],
        columns=[
            *(np.tile(table.columns[at], len(own)) for at in shared),
            *stacked,
            np.repeat(np.array(list(own), cells.TEXT), rows),
        ],
        lines=np.tile(table.lines, len(own)),
        animals=None,
        notes=table.notes + notes,
    )


def without_sums(roles: Roles) -> Table:
    """Without a last row that holds each column's sum, though no label says so."""
    table, summed = roles.table, False
    for at in roles.data if len(table.lines) > _FEWEST_SUMMED else ():
        if (
            str(table.columns[at][-1]) in ("0", "0.0")
            or (values := table.values(at)) is None
            or not abs(values[-1]) < 1e100
        ):
            continue
        terms = values[:-1][np.abs(values[:-1]) < 1e100]
        if not np.isclose(values[-1], terms.sum(), 1e-4, 0):
            return table
        # Sparse counts match their sum by chance.
        summed |= bool(np.count_nonzero(terms) >= _FEWEST_SUMMED and abs(values[-1]) > np.abs(terms).max())
    if not summed:
        return table
    return table.only_rows(table.lines != table.lines[-1], left_out([table.place(-1)], "the sums of the rows above"))


def tracked_rows(roles: Roles) -> Table:
    """Without the rows that the tracker gave to no animal."""
    table = roles.table
    if roles.animal is None or not (absent := table.absent(roles.animal)).any():
        return table
    why = f"empty in {absent.sum():,} rows, which so belong to no animal"
    return table.only_rows(~absent, left_out([table.names[roles.animal]], why))


def deinterleaved(roles: Roles, budget: Budget) -> Table:
    """Where the rows take turns among light sources, as in fibre photometry, each round becomes one step."""
    table = roles.table
    column = next((at for at in roles.data if _LIGHT.fullmatch(plain(table.names[at]))), None)
    if column is None or roles.trial is not None or (states := table.values(column)) is None or not are_whole(states):
        return table
    if plain(table.names[column]) in ("flags", "ledstate"):
        # The higher bits are Neurophotometrics' digital lines.
        states = states % 8
    lights, firsts, uses = np.unique(states, return_index=True, return_counts=True)
    # A first frame with all lights on, or none, belongs to no round.
    lights = lights[uses > uses.max() / 2][np.argsort(firsts[uses > uses.max() / 2])]
    rows = np.flatnonzero(np.isin(states, lights))
    turn = (states[rows, None] == lights).argmax(1)
    if not 2 <= len(lights) <= _MOST_LIGHTS or (np.diff(turn) % len(lights) == 1).mean() < 0.8:
        return table
    step = np.cumsum(np.diff(turn, prepend=len(lights)) <= 0) - 1
    opens = np.flatnonzero(np.diff(step, prepend=-1))
    measures = [at for at in roles.data if at != column and not table.is_remark(at, True)]
    budget.check(8 * len(opens) * len(lights) * len(measures), "a column for each light")
    header, columns = [table.names[at] for at in roles.beside], [table.columns[at][rows[opens]] for at in roles.beside]
    for at in roles.clocks[:1]:
        times, unit = table.times(at)
        # A round that lost its first frame still began on time.
        header.append(
            table.names[at] if unit is None or stated_unit(table.names[at]) else f"{table.names[at]} ({unit})"
        )
        columns.append(times[rows[opens]] - turn[opens] * np.median(np.diff(times)))
    for at in measures:
        values = np.full((len(opens), len(lights)), np.nan)
        values[step, turn] = table.numbers(at)[rows]
        header += [f"{table.names[at]}.led{light:.0f}" for light in lights]
        columns += list(values.T)
    notes = [
        *table.notes,
        used(f"column {quoted(table.names[column])}", "the light of each row, and each round as a step"),
    ]
    notes += left_out(map(table.place, np.setdiff1d(np.arange(len(states)), rows)), "lit otherwise than the rest")
    return replace(table, header=header, columns=columns, lines=table.lines[rows[opens]], curation=None, notes=notes)


def widened(roles: Roles, budget: Budget) -> Table:
    """A table with a row for each step and channel gets a column for each channel."""
    table, books = roles.table, roles.books
    naming = [at for at in roles.data if _PART.fullmatch(plain(table.names[at])) or names_units(table.names[at])]
    if not naming or not roles.clocks or not roles.repeats(roles.animal):
        return table
    measures = [at for at in roles.data if at not in naming and not table.is_remark(at, True)]
    measures += dict.fromkeys(books.confidence.values())
    if not measures or roles.repeats(roles.animal, naming[0]):
        return table
    keys = [at for at in (roles.trial, roles.animal, roles.clocks[0]) if at is not None]
    codes = np.column_stack([table.codes(at) for at in keys])
    _, firsts, steps = np.unique(codes, axis=0, return_index=True, return_inverse=True)
    groups = table.groups(naming[0], "file")
    budget.check(8 * len(firsts) * len(groups) * len(measures), "a column for each channel")
    order, numbers = np.argsort(firsts), [table.numbers(at) for at in measures]
    header, columns = [table.names[at] for at in keys], [table.columns[at][firsts[order]] for at in keys]
    for at in roles.beside:
        if at not in keys:
            header.append(table.names[at])
            columns.append(table.columns[at][firsts[order]])
    for label, rows in groups.items():
        for at, values in zip(measures, numbers, strict=True):
            column = np.full(len(firsts), np.nan)
            column[steps[rows]] = values[rows]
            header.append(label if len(measures) == 1 else f"{label}.{table.names[at]}")
            columns.append(column[order])
    notes = [*table.notes, used(f"column {quoted(table.names[naming[0]])}", "the channel")]
    return replace(table, header=header, columns=columns, lines=table.lines[firsts[order]], curation=None, notes=notes)
