"""What can be quoted from a fit and what cannot, in plain words; and what to do next."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from trslds.arrays import Bools, Floats
from trslds.posterior.consensus.halves import MAJORITY, REPEATS, in_use, repeatability, settled
from trslds.posterior.consensus.pool import Pool, pool_of
from trslds.posterior.diagnostics.convergence import Table, table
from trslds.posterior.diagnostics.mixing import faults
from trslds.posterior.probe import probe_steps
from trslds.posterior.queries.states import state_summary
from trslds.posterior.recordings.pinning import pinning
from trslds.posterior.results import listed, named, node_name, percent, time_unit
from trslds.posterior.snapshot import Snapshot, remembered
from trslds.posterior.spectrum import spectrum
from trslds.recordings import Block
from trslds.search.shared_variance import held_share
from trslds.spec import MAX_CHAINS, Spec

_MOST_NAMED = 4
_MUCH_LESS = 0.8
_LONG_STRETCH, _ALL_BUT = 0.1, 0.9
# Four times the chains about halve the labels that differ, so from here more chains can reach `REPEATS`.
_WITHIN_REACH = 1 - 2 * (1 - REPEATS)


class Verdict(NamedTuple):
    converged: bool
    mixed: bool
    words: str
    advice: str


NO_DRAWS = Verdict(
    False, False, "No draws yet, so there is nothing to judge.", "Wait for the warm-up to end, or resume the fit."
)


@remembered
def judge(snapshot: Snapshot) -> Verdict:
    own, frames = judge_chains(snapshot), pinning(snapshot, pool_of(snapshot), 0)
    words, advice = f"{own.words} {frames.doubt}".strip(), f"{own.advice} {frames.advice}".strip()
    return Verdict(own.converged and not frames.doubt, own.mixed, words, advice)


@remembered
def judge_chains(snapshot: Snapshot) -> Verdict:
    """All but whether combined recordings share a frame, which can take a search for each."""
    pool, figures = pool_of(snapshot), table(snapshot)
    depths, fault = settled(snapshot, pool), next(faults(snapshot, figures), "")
    deepest = int(np.flatnonzero(depths)[-1])
    if len(pool.independent) > 1:
        depth = deepest or pool.tree.height * bool(_supported_leaves(pool))
        words = [*_of_labels(snapshot, pool, deepest), *_of_dynamics(snapshot, pool, depth)]
    elif len(pool.chains) > 1:
        words = ["These chains began in one tree, so they cannot show which results another seed would give too."]
    else:
        words = ["Do not rely on this fit yet."]
    words[:0] = ["This is provisional, since the fit has not ended."] * snapshot.provisional
    words += [*_of_state(snapshot.whole, pool), _of_mixing(figures, fault)]
    if dropped := sorted({*snapshot.drawn} - {*pool.chains}):
        words += [f"The pool leaves out {named('chain', 'chains', dropped)}, for fitting far worse than the rest."]
    if unused := {*pool.tree.leaf_nodes.tolist()} - {*in_use(pool, pool.tree.height)}:
        words += [f"Next to no data falls in {_nodes(pool, sorted(unused))}."]
    words += [] if snapshot.family.counts or snapshot.data.recordings else _of_stretches(pool)
    advice = _advice(snapshot, pool, figures, deepest, bool(unused))
    return Verdict(bool(depths[-1]) and not fault, not fault, " ".join(words), advice)


def _nodes(pool: Pool, nodes: list[int]) -> str:
    """By name, or by their number if they are many."""
    leaves = [leaf for leaf, node in enumerate(pool.tree.leaf_nodes) if node in nodes]
    inner = [
        node_name(pool.tree, node).replace("root", "the root") for node in nodes if node not in pool.tree.leaf_nodes
    ]
    if len(nodes) > _MOST_NAMED:
        return f"{len(nodes)} {'nodes' if inner else 'of the leaves'}"
    return listed([*inner, named("leaf", "leaves", leaves)] if leaves else inner)


def _supported_leaves(pool: Pool) -> list[int]:
    return [node for node in in_use(pool, pool.tree.height) if node and pool.support[node] > MAJORITY]


def _of_labels(snapshot: Snapshot, pool: Pool, deepest: int) -> Iterator[str]:
    tree, total, alike = pool.tree, len(pool.independent), repeatability(snapshot, pool)
    if not tree.height:
        return
    if deepest == tree.height:
        yield "The leaves can be quoted."
    elif deepest:
        yield f"Quote this tree down to depth {deepest} only."
    elif leaves := _supported_leaves(pool):
        yield f"No whole depth of this tree can be quoted, but most chains found {_nodes(pool, leaves)}."
    else:
        yield "No split of this tree can be quoted."
    inner = sorted((node for node in range(tree.n_nodes) if tree.children[node]), key=lambda node: tree.depths[node])
    found = [pool.found_by(tree.children[node]) for node in inner]
    if len(found) > _MOST_NAMED:
        most = sum(count > MAJORITY * total for count in found)
        yield (
            f"The first split was found by {found[0]} of {total} chains, "
            f"and {most or 'none'} of the {len(found)} splits by more than half of them."
        )
    else:
        splits = "The split was" if len(found) == 1 else f"From the top, its {len(found)} splits were"
        yield f"{splits} found by {listed(found)} of {total} chains."
    if deepest == tree.height and not settled(snapshot, pool).all():
        yield "The chains nest the same leaves in more than one way, so do not read the depths above them."
    shallow = f", and {_percent(alike[deepest])} at depth {deepest}" * (0 < deepest < tree.height)
    yield f"Another seed should label {_percent(alike[-1])} of the steps alike{shallow}."


def _of_stretches(pool: Pool) -> Iterator[str]:
    """Of a leaf that holds nearly all of the first or the last part of the data, and next to nothing else."""
    shares = np.bincount(pool.labels) / len(pool.labels)
    for side, labels in (("first", pool.labels), ("last", pool.labels[::-1])):
        for leaf in np.flatnonzero((shares > _LONG_STRETCH) & (shares < 0.5)).tolist():
            if np.mean(labels[: round(shares[leaf] * len(labels))] == leaf) > _ALL_BUT:
                yield (
                    f"Leaf {leaf} holds the {side} {percent(shares[leaf])} of the steps and little else. "
                    "If the channels change over the session, as under bleaching, fit with a `drift`."
                )


def _percent(share: float) -> str:
    return "over 99%" if share > 0.99 else percent(share)


def _amount(value: float, unit: str) -> str:
    return f"{float(f'{abs(value):.3g}'):,g} {unit}" + ", growing" * bool(value < 0)


def _of_dynamics(snapshot: Snapshot, pool: Pool, depth: int) -> Iterator[str]:
    """Of each node's slowest rotation and slowest eigenvalue."""
    every, nodes = pool.tree.nodes_at(depth), in_use(pool, depth)
    found, rows, (step, unit) = (
        spectrum(snapshot, pool, "mean", tuple(every)),
        np.isin(every, nodes),
        time_unit(snapshot),
    )
    turns = (found.imag.point > 0) & (found.frequency.point > 0)
    slowest = np.arange(len(every)), turns.argmax(1)
    frequency_unit, time = ("Hz", "s") if unit == "seconds" else ("cycles a step", "steps")

    def sentence(what: str, which: Bools, firm: Bools, values: Floats, unit: str) -> str:
        sure, unsure = (np.array(every)[which & each].tolist() for each in (firm, ~firm))
        if not sure:
            return f"The {what} is not firm in {'any node' if len(unsure) > _MOST_NAMED else _nodes(pool, unsure)}."
        held = _nodes(pool, sure)
        if len(sure) <= _MOST_NAMED:
            held = listed([f"{_nodes(pool, [node])} ({_amount(values[every.index(node)], unit)})" for node in sure])
        return f"The {what} is firm in {held}" + (f", but not in {_nodes(pool, unsure)}." if unsure else ".")

    if (rotating := rows & turns.any(1)).any():
        hertz = found.frequency.point[slowest] / step
        yield sentence("slowest rotation", rotating, found.frequency_firm[slowest], hertz, frequency_unit)
    with np.errstate(divide="ignore"):
        yield sentence("longest time constant", rows, found.decay_firm[:, 0], step / found.decay.point[:, 0], time)


def _of_state(snapshot: Snapshot, pool: Pool) -> Iterator[str]:
    if snapshot.family.counts:
        return
    steps, spec, data = probe_steps(snapshot), snapshot.spec, snapshot.data
    if data.recordings is None:
        blocks = [Block(np.arange(len(steps)), np.arange(data.n_channels), data.values(steps))]
    else:
        blocks = [*data.recordings.load(steps).blocks()]
    held = held_share(blocks, data.input_values(steps), state_summary(snapshot, pool, steps).x_mean)
    if held < _MUCH_LESS:
        why = "it takes the rest for noise, which more latent dimensions might explain"
        if spec.lags:
            why = "the channels' lags have taken the rest. To keep it in the state, fit with `channel_lags=0`"
        yield f"The latent state holds only {held:.0%} of the variance that as many principal components hold: {why}."


def _of_mixing(figures: Table, fault: str) -> str:
    if fault:
        return f"The chains have not been shown to mix, so their pool is not the exact posterior: {fault}."
    return (
        f"The chains have mixed: R-hat is at most {figures.rhat.max():.3f}, and every quantity has at least "
        f"{int(min(figures.ess_bulk.min(), figures.ess_tail.min()))} effective draws."
    )


def _advice(snapshot: Snapshot, pool: Pool, figures: Table, deepest: int, has_unused: bool) -> str:
    """The one thing to do first."""
    count, usual, tree = len(snapshot.counts), Spec().chains, pool.tree
    if figures.behind:
        return "Let the fit finish, or resume it."
    if len(pool.independent) < usual // 2 and count < MAX_CHAINS:
        return f"Extend the fit to {min(count - len(pool.independent) + usual, MAX_CHAINS)} chains, and check again."
    if deepest == tree.height:
        fewer = " Fewer leaves would describe these data as well." * has_unused
        return f"Quote what `dynamics` marks as firm, with its interval. More chains make the rest steadier.{fewer}"
    supported = len(leaves := in_use(pool, tree.height)) > 1 and (pool.support[leaves] > MAJORITY).all()
    if supported and repeatability(snapshot, pool)[-1] >= _WITHIN_REACH and count < MAX_CHAINS:
        return f"Extend the fit to {min(4 * count, MAX_CHAINS)} chains, or give it a `target_repeatability`."
    smaller = "fit again with fewer leaves or fewer latent dimensions. Predictions do not need the leaves to repeat."
    if size := snapshot.store.attributes.get("repeating_size"):
        best = f"{snapshot.spec.latent_dim} dimensions predict best"
        smaller = f"fit again with `latent_dim={size}`, at which searches agreed best. Keep this fit too, since {best}."
    if deepest:
        return f"Read the results at depth {deepest}. For leaves that repeat, {smaller}"
    if _supported_leaves(pool):
        return f"Quote only the leaves that most chains found. For a whole tree that repeats, {smaller}"
    return f"One linear system may be all that these data show. To look for splits that repeat, {smaller}"
