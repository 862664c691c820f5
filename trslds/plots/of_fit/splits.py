"""Each split in the plane of its own normal, where its boundary is a straight line in any number of dimensions."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure

from trslds.arrays import Bools, Floats, Ints
from trslds.errors import InputError
from trslds.model.parameters import Parameters
from trslds.model.tree import Tree
from trslds.plots.canvas import INK, add_caption, add_legend, heading, new_figure, tidy
from trslds.plots.contents import has_splits
from trslds.plots.labels import basis, node_patches, with_data
from trslds.plots.options import FigureOptions
from trslds.plots.palette import MOST_COLOURS, groups, node_colours
from trslds.posterior.consensus.pool import pool_of
from trslds.posterior.diagnostics.quantities import dividing
from trslds.posterior.estimates import summarised
from trslds.posterior.flow import flow_of_nodes
from trslds.posterior.inputs import mean_input
from trslds.posterior.posterior import Posterior
from trslds.posterior.probe import probe_steps
from trslds.posterior.queries.states import state_summary
from trslds.posterior.results import node_name

_MOST_PANELS, _MOST_STEPS = 15, 6000
_CELLS, _FEWEST_STEPS = 12, 5


class _Steps(NamedTuple):
    x: Floats  # (step, latent): where each began
    motion: Floats  # (step, latent): as the model expects it
    child: Ints  # (step,): the node that the split gave it to
    previous: Ints  # (step,): the leaf of the step before


def draw(fit: Posterior, options: FigureOptions) -> Figure:
    snapshot = fit.snapshot()
    tree = (pool := pool_of(snapshot)).tree
    if not has_splits(fit.spec):
        raise InputError("splits needs two leaves or more that are chosen by a state of two dimensions or more")
    p = Parameters(**{name: summarised(snapshot, pool, "mean", name).point for name in "RrWV"})
    u, steps = mean_input(snapshot), probe_steps(snapshot)
    states = state_summary(snapshot, pool, steps)
    starts = np.flatnonzero((np.diff(steps) == 1) & ~np.isin(steps[1:], snapshot.data.offsets))
    starts = np.random.default_rng(0).permutation(starts)[:_MOST_STEPS]
    x, leaf = states.x_mean[starts], states.leaf_probability[starts + 1].argmax(1)
    previous = states.leaf_probability[starts].argmax(1)
    motion = flow_of_nodes(snapshot, pool, "mean", tuple(tree.leaf_nodes.tolist()), np.eye(tree.n_leaves)[leaf], x, u)

    used = np.isin(tree.leaf_nodes, with_data(fit, tree.leaf_nodes))
    gates = np.flatnonzero(dividing(tree, used)).tolist() or [0]
    gates = sorted(gates, key=lambda gate: tree.depths[tree.gates[gate][0]])[:_MOST_PANELS]
    columns = min(len(gates), 3)
    rows = -(-len(gates) // columns)
    figure = new_figure(max(3.4 * columns, 5), (3.5 + 0.15 * fit.spec.markov) * rows + 0.2)
    panels = figure.subplots(rows, columns, squeeze=False).ravel()
    for axes, gate in zip(panels, gates, strict=False):
        node, rank = tree.gates[gate]
        children = np.array(tree.children[node][rank:])
        under = tree.membership[children][:, leaf]
        own = under.any(0)
        tidy(axes, "across the boundary", "along it, where most motion is")
        rest = node_name(tree, children[1]) if len(children) == 2 else "the rest"
        title = f"{rest} | {node_name(tree, children[0])}"
        if min(under[0].sum(), under[1:].sum()) < _FEWEST_STEPS or not p.R[gate].any():
            heading(axes, f"{title}\nnext to no data on one side")
            axes.set_axis_off()
            continue
        offsets = p.r[gate] + p.W[gate] @ u + p.V[gate]
        found = _Steps(x[own], motion[own], children[under.argmax(0)[own]], previous[own])
        heading(axes, f"{title}\n{_draw_split(axes, found, p.R[gate], offsets, children[0], tree)}")
    for axes in panels[len(gates) :]:
        axes.remove()
    add_legend(figure, node_patches(tree, list(range(1, tree.height + 1))))
    if options.caption:
        add_caption(
            figure,
            "Dots are fitted states, in the colour of the side that took their next step; strays may be out of view.",
            "Where both sides share a colour, the left one is grey." * (tree.n_leaves > MOST_COLOURS),
            "Arrows are the model's mean step from the states nearby, on one scale within a panel.",
            "The previous leaf moves the boundary: a dashed line is where it lies after that leaf, if in view."
            * fit.spec.markov,
            "Inputs are held at their mean." * bool(len(u)),
            f"Of {tree.n_gates} splits, it shows the top {len(gates)} that divide data." * (len(gates) < tree.n_gates),
            basis(fit, fit.tree()),
        )
    return figure


def _draw_split(axes: Axes, steps: _Steps, weights: Floats, offsets: Floats, first: int, tree: Tree) -> str:
    """`offsets` holds the logit's constant after each leaf. Gives what the panel shows of the whole, in words."""
    sharpness, colours, moves = np.linalg.norm(weights), to_rgba_array(node_colours(tree)), bool(np.ptp(offsets))
    normal, edges = weights / sharpness, -offsets / sharpness
    along = np.linalg.svd(normal[None]).Vh[1:]
    sideways = steps.motion @ along.T
    plane = np.column_stack([normal, np.linalg.eigh(sideways.T @ sideways).eigenvectors[:, -1] @ along])
    origin = 0 if moves else edges[0]
    at, motion, edges = steps.x @ plane - [origin, 0], steps.motion @ plane, edges - origin
    size = float(np.clip(6000 / len(at), 2, 12))
    view, taken = _without_strays(at[:, 0]), steps.child == first
    # Within a group, the two sides would be shades of one colour.
    alike = any((tree.membership[steps.child] <= tree.membership[node]).all() for node in groups(tree))
    inks = colours[np.where(taken | (not alike), steps.child, 0)]
    axes.scatter(at[:, 0], at[:, 1], size, inks, linewidths=0, alpha=0.7, rasterized=True)
    sided = f"{((at[:, 0] > edges[steps.previous]) == taken).mean():.0%} of the states lie on their side"
    if moves:
        for leaf in np.unique(steps.previous):
            axes.axvline(edges[leaf], color=colours[tree.leaf_nodes[leaf]], linewidth=1.2, linestyle="--")
        axes.set_xlim(view)
        sided += f",\n{_best_cut(at[:, 0], taken):.0%} without the previous leaf"
    else:
        axes.axvline(0, color=INK, linewidth=0.8)
        axes.set_xlim(min(view[0], -0.1), max(view[1], 0.1))
    in_view = (view[0] <= at[:, 0]) & (at[:, 0] <= view[1])
    _draw_arrows(axes, at[in_view], motion[in_view])
    return f"{sided}\nthe plane holds {(motion**2).sum() / ((steps.motion**2).sum() or 1):.0%} of the motion"


def _without_strays(position: Floats) -> tuple[float, float]:
    """Limits of the view. A few glitches would otherwise squeeze all other states against the boundary."""
    low, high = np.quantile(position, [0.02, 0.98])
    near = position[np.abs(position - (low + high) / 2) <= high - low]
    margin = 0.05 * float(np.ptp(near)) or 0.1
    return float(near.min()) - margin, float(near.max()) + margin


def _best_cut(position: Floats, taken: Bools) -> float:
    """The share that one boundary for all can put on their side."""
    gained = np.where(taken[np.argsort(position)], -1, 1).cumsum()
    return float((taken.sum() + gained.max(initial=0)) / len(taken))


def _draw_arrows(axes: Axes, at: Floats, motion: Floats) -> None:
    """One for each cell of a grid that holds enough states."""
    cell = np.where(np.ptp(at, axis=0) > 0, np.ptp(at, axis=0), 1) / _CELLS
    _, which, counts = np.unique(np.floor(at / cell) @ [1, 4 * _CELLS], return_inverse=True, return_counts=True)
    means = np.array([np.bincount(which, values) / counts for values in (*at.T, *motion.T)])[:, counts >= _FEWEST_STEPS]
    if means[2:].any():
        longest = np.hypot(*(means[2:] / cell[:, None])).max()
        axes.quiver(*means, angles="xy", scale_units="xy", scale=longest / 1.3, color=INK, width=0.005)
