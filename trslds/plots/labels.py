"""The words on a fit's figures."""

from collections.abc import Iterable

import numpy as np
import xarray as xr
from matplotlib.patches import Patch

from trslds.arrays import Ints
from trslds.model.tree import Tree
from trslds.notes import printable
from trslds.plots.palette import MOST_COLOURS, groups, node_colours
from trslds.posterior.consensus.halves import repeatability, settled
from trslds.posterior.consensus.pool import pool_of
from trslds.posterior.diagnostics.quantities import EMPTY
from trslds.posterior.posterior import Posterior
from trslds.posterior.recordings.members import Members
from trslds.posterior.recordings.pinning import mixed_frames
from trslds.posterior.results import listed, node_name, nodes_at, percent

_LONGEST_NAME = 28
_MOST_KEYS = 15
_MOST_NAMED = 30
_MOST_ROWS = 47


def node_patches(tree: Tree, depths: list[int]) -> list[Patch]:
    """The nodes at these depths, or only those at the last where all would crowd the legend, or else their groups."""
    colours, nodes = node_colours(tree), list(dict.fromkeys(node for at in depths for node in tree.nodes_at(at)))
    nodes = nodes if len(nodes) <= _MOST_KEYS else tree.nodes_at(depths[-1])
    if len(nodes) > _MOST_KEYS:
        return [Patch(color=colours[node], label=_with_leaves(tree, node)) for node in groups(tree)]
    nodes = [node for node in nodes if tree.children[node]] + [node for node in tree.leaf_nodes if node in nodes]
    return [Patch(color=colours[node], label=node_name(tree, node)) for node in nodes]


def _with_leaves(tree: Tree, node: int) -> str:
    leaves = _in_ranges(np.flatnonzero(tree.membership[node]))
    return node_name(tree, node) + f" (leaves {listed(leaves)})" * bool(tree.children[node])


def _in_ranges(numbers: Ints) -> list[str]:
    """Three or more in a row become one item, as "4–7"."""
    runs = np.split(ordered := np.sort(numbers), np.flatnonzero(np.diff(ordered) > 1) + 1)
    return [item for run in runs for item in ([f"{run[0]}–{run[-1]}"] if len(run) > 2 else map(str, run))]


def which_trials(fit: Posterior, trials: Ints) -> str:
    """A sentence that names them, and any recording that has none among them. Empty if they are all."""
    data, names = fit.store.data, _in_ranges(trials)
    if len(trials) == data.n_trials:
        return ""
    members, some = Members.of(data), listed(names)
    if len(names) > _MOST_NAMED:
        some = f"{', '.join(names[:4])} and so on, up to {trials.max()}"
    absent = [f"“{shortened(members.names[at])}”" for at in np.setdiff1d(members.of_trial, members.of_trial[trials])]
    missing = f" None is of {listed(absent) if len(absent) <= 6 else f'{len(absent)} recordings'}." if absent else ""
    return f"It shows {len(trials):,} of {data.n_trials:,} trials: {'number ' * (len(trials) == 1)}{some}.{missing}"


def channel_name(fit: Posterior, channel: int) -> str:
    return shortened(fit.store.data.channel_names[channel])


def shortened(words: object) -> str:
    """A user's words on one line, and short enough to leave room for the data."""
    name, half = printable(str(words)), _LONGEST_NAME // 2
    return name if len(name) <= _LONGEST_NAME else f"{name[:half]}…{name[1 - half :]}"


def stops_early(fit: Posterior, trials: Ints, stop: int) -> str:
    return f"It stops at step {stop:,}." * bool(fit.store.data.lengths[trials].max() > stop)


def clock(fit: Posterior) -> tuple[float, str]:
    """The length of a step, and its unit."""
    width = fit.store.data.bin_width
    return (1.0, "steps") if width is None else (width, "s")


def recorded_time(fit: Posterior) -> float:
    """Of all trials together, in the clock's unit."""
    return clock(fit)[0] * fit.store.data.n_steps


def basis(fit: Posterior, answer: xr.Dataset, frames: bool = True) -> str:
    """What a summary rests on. A picture is passed on alone, so it carries its own warnings, of loose `frames` too."""
    facts = answer.attrs
    alone = "" if (name := fit.snapshot().recording) is None else f"Recording “{shortened(name)}” of a combined fit. "
    chains = f"{len(facts['chains'])} chain{'s' * (len(facts['chains']) > 1)}"
    loose = mixed_frames(fit.snapshot(), pool_of(fit.snapshot())) if frames else ""
    return " ".join(
        filter(None, [f"{alone}{facts['draws']:,} draws of {chains}.", doubt(fit, facts.get("depth")), loose])
    )


def of_all_recordings(fit: Posterior, what: str) -> str:
    """Draws hold each leaf's time and exits only in total, so one recording's figure must say so."""
    return f"{what} all the recordings together." * (fit.snapshot().recording is not None)


def explained(fit: Posterior, loadings: xr.Dataset) -> str:
    share = loadings["variance_explained"].item()
    if not np.isfinite(share):
        return ""
    own_past = " that each channel's own past leaves open" * bool(fit.spec.lags)
    if share <= 0:
        return f"The signal explains none of the variance{own_past}."
    return f"In the fitted data, the signal explains {share:.0%} of the variance{own_past}."


def doubt(fit: Posterior, depth: int | None = None) -> str:
    """Of the nodes at `depth`, or else the leaves."""
    snapshot, at = fit.snapshot(), -1 if depth is None else depth
    pool = pool_of(snapshot)
    if len(pool.independent) < 2:
        return "Without independent chains, nothing shows that this would repeat: see the diagnostics."
    if not depth and (depth == 0 or not pool.tree.height):
        return ""
    alike = f"Another seed should label {percent(repeatability(snapshot, pool)[at])} of the steps alike"
    return (
        f"{alike}."
        if settled(snapshot, pool)[at]
        else f"{alike}, but these nodes are not settled: see the diagnostics."
    )


def shown_depth(fit: Posterior, asked: int | None) -> int:
    """Unless another is asked for, the deepest that is settled, or else the deepest whose colours differ."""
    if asked is not None:
        return asked
    tree, snapshot = fit.central_tree, fit.snapshot()
    most = _MOST_KEYS if tree.n_leaves <= _MOST_KEYS else MOST_COLOURS
    legible = (depth for depth in range(tree.height + 1) if depth <= 1 or len(tree.nodes_at(depth)) <= most)
    return int(np.flatnonzero(settled(snapshot, pool_of(snapshot)))[-1]) or max(legible)


def with_data(fit: Posterior, nodes: Iterable[int]) -> list[int]:
    """All of them in a small tree. Most of a large one's nodes can be empty, and would crowd out the rest."""
    if fit.spec.leaves <= _MOST_KEYS:
        return [*nodes]
    occupancy = fit.tree()["occupancy"].values
    return [node for node in nodes if occupancy[node] >= EMPTY]


def left_out(shown: int, count: int) -> str:
    return f"It leaves out {count - shown} node{'s' * (count - shown > 1)} with next to no data." * (shown < count)


def outline(fit: Posterior, asked: int | None) -> tuple[int, list[int], str]:
    """How deep to list the tree, which fits a page unless asked; its nodes; and words for what is left out."""
    tree, nodes = fit.central_tree, np.array(with_data(fit, range(fit.central_tree.n_nodes)))
    fitting = int((np.bincount(tree.depths[nodes], minlength=tree.height + 1).cumsum() <= _MOST_ROWS).sum()) - 1
    depth = max(fitting, min(tree.height, 1)) if asked is None else nodes_at(tree, asked)[0]
    nodes, stops = (
        nodes[tree.depths[nodes] <= depth],
        f"It stops at depth {depth} of {tree.height}." * (depth < tree.height),
    )
    return depth, nodes.tolist(), f"{stops} {left_out(len(nodes), int((tree.depths <= depth).sum()))}".strip()
