"""Each split in the plane of its own normal, where its boundary is a straight line in any number of dimensions."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure

from trslds.arrays import Floats, Ints
from trslds.errors import InputError
from trslds.model.transition import expected_next
from trslds.plots.canvas import INK, MUTED, SMALL, add_caption, add_legend, heading, new_figure, tidy
from trslds.plots.labels import basis, node_patches
from trslds.plots.options import FigureOptions
from trslds.plots.palette import node_colours
from trslds.posterior.estimates import choose_whole, point_parameters
from trslds.posterior.inputs import mean_input
from trslds.posterior.posterior import Posterior
from trslds.posterior.probe import probe_steps
from trslds.posterior.queries.states import state_summary
from trslds.posterior.results import node_name
from trslds.spec import Spec

_MOST_PANELS, _MOST_STEPS = 15, 6000
_CELLS, _FEWEST_STEPS = 12, 5


class _Steps(NamedTuple):
    x: Floats  # (step, latent): where each began
    motion: Floats  # (step, latent): as the model expects it
    child: Ints  # (step,): the node that the split gave it to


def has_splits(spec: Spec) -> bool:
    return spec.recurrent and spec.leaves > 1 and spec.latent_dim > 1


def draw(fit: Posterior, options: FigureOptions) -> Figure:
    snapshot = fit.snapshot()
    tree, chains = snapshot.tree, choose_whole(snapshot, options.mode).chains
    if not has_splits(fit.spec):
        raise InputError("splits needs two leaves or more that are chosen by a state of two dimensions or more")
    p, u, steps = point_parameters(snapshot, chains, "mean"), mean_input(snapshot), probe_steps(snapshot)
    states = state_summary(snapshot, chains, steps)
    starts = np.flatnonzero((np.diff(steps) == 1) & ~np.isin(steps[1:], snapshot.data.offsets))
    starts = np.random.default_rng(0).permutation(starts)[:_MOST_STEPS]
    x, leaf = states.x_mean[starts], states.leaf_probability[starts + 1].argmax(1)
    motion = expected_next(tree, p, leaf, x, np.tile(u, (len(x), 1))) - x

    gates = sorted(range(tree.n_gates), key=lambda gate: tree.depths[tree.gates[gate][0]])[:_MOST_PANELS]
    columns = min(len(gates), 3)
    rows, colours = -(-len(gates) // columns), to_rgba_array(node_colours(tree))
    figure = new_figure(max(3.4 * columns, 5), 3.5 * rows + 0.2)
    panels = figure.subplots(rows, columns, squeeze=False).ravel()
    for axes, gate in zip(panels, gates, strict=False):
        node, rank = tree.gates[gate]
        children = np.array(tree.children[node][rank:])
        under = tree.membership[children][:, leaf]
        own = under.any(0)
        tidy(axes, "distance from the boundary", "the direction of most motion along it")
        rest = node_name(tree, children[1]) if len(children) == 2 else "the rest"
        title = f"{rest} | {node_name(tree, children[0])}"
        if own.sum() < _FEWEST_STEPS or not p.R[gate].any():
            heading(axes, f"{title}: next to no data")
            continue
        offsets = p.r[gate] + p.W[gate] @ u + p.V[gate]
        found = _Steps(x[own], motion[own], children[under.argmax(0)[own]])
        heading(axes, f"{title}\n{_draw_split(axes, found, p.R[gate], offsets, children[0], colours)}")
        axes.title.set_fontsize(SMALL)
    for axes in panels[len(gates) :]:
        axes.remove()
    add_legend(figure, node_patches(tree, list(range(1, tree.height + 1))))
    if options.caption:
        add_caption(
            figure,
            "Dots are fitted states, in the colour of the side that took their next step.",
            "Arrows are the model's mean step from the states nearby, on one scale within a panel.",
            "The previous leaf moves the boundary, within the grey band." * fit.spec.markov,
            "Inputs are held at their mean." * bool(len(u)),
            f"It shows the top {len(gates)} of {tree.n_gates} splits." * (len(gates) < tree.n_gates),
            basis(fit, fit.tree(mode=options.mode)),
        )
    return figure


def _draw_split(axes: Axes, steps: _Steps, weights: Floats, offsets: Floats, first: int, colours: Floats) -> str:
    """`offsets` holds the logit's constant after each leaf. Gives what the panel shows of the whole, in words."""
    sharpness = np.linalg.norm(weights)
    normal, edges = weights / sharpness, -np.array([offsets.max(), offsets.min()]) / sharpness
    along = np.linalg.svd(normal[None]).Vh[1:]
    sideways = steps.motion @ along.T
    plane = np.column_stack([normal, np.linalg.eigh(sideways.T @ sideways).eigenvectors[:, -1] @ along])
    at, motion = steps.x @ plane - [edges.mean(), 0], steps.motion @ plane
    size = float(np.clip(6000 / len(at), 2, 12))
    axes.scatter(at[:, 0], at[:, 1], size, colours[steps.child], linewidths=0, alpha=0.7, rasterized=True)
    view = axes.get_xlim()
    axes.axvspan(*(edges - edges.mean()), color=MUTED, alpha=0.15, linewidth=0, zorder=0)
    axes.axvline(0, color=INK, linewidth=0.8)
    axes.set_xlim(min(view[0], -0.1), max(view[1], 0.1))
    _draw_arrows(axes, at, motion)
    held = (motion**2).sum() / ((steps.motion**2).sum() or 1)
    sided = ((at[:, 0] > 0) == (steps.child == first)).mean()
    return f"{sided:.0%} of the states lie on their side\nthe plane holds {held:.0%} of the motion"


def _draw_arrows(axes: Axes, at: Floats, motion: Floats) -> None:
    """One for each cell of a grid that holds enough states."""
    cell = np.where(np.ptp(at, axis=0) > 0, np.ptp(at, axis=0), 1) / _CELLS
    _, which, counts = np.unique(np.floor(at / cell) @ [1, 4 * _CELLS], return_inverse=True, return_counts=True)
    means = np.array([np.bincount(which, values) / counts for values in (*at.T, *motion.T)])[:, counts >= _FEWEST_STEPS]
    if means[2:].any():
        longest = np.hypot(*(means[2:] / cell[:, None])).max()
        axes.quiver(*means, angles="xy", scale_units="xy", scale=longest / 1.3, color=INK, width=0.005)
