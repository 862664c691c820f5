"""How long each node's bouts last."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from trslds.plots.canvas import FAINT, INK, add_caption, heading, new_figure, plain_log_ticks, tidy
from trslds.plots.durations import typical
from trslds.plots.labels import basis, clock, left_out, shown_depth, with_data
from trslds.plots.options import BoutsOptions
from trslds.plots.palette import node_colours
from trslds.posterior.posterior import Posterior
from trslds.posterior.results import node_name

_MOST_DOTS = 400


def draw(fit: Posterior, options: BoutsOptions) -> Figure:
    tree, (step, unit), answer = fit.central_tree, clock(fit), fit.bouts(shown_depth(fit, options.depth))
    nodes, colours = with_data(fit, every := tree.nodes_at(answer.attrs["depth"])), node_colours(tree)
    by_node = {node: answer.isel(bout=answer["node"].values == node) for node in nodes}
    figure = new_figure(8, 1.0 + max(min(0.42 * len(nodes), 14), 1.4))
    axes, low, high = figure.subplots(), step / 1.5, 1.5 * float(answer["duration"].max())
    axes.set(xscale="log", xlim=(low, high), ylim=(len(nodes) - 0.5, -0.5), axisbelow=True)
    for row, (node, own) in enumerate(by_node.items()):
        _draw_durations(axes, row, own, colours[node])
    plain_log_ticks(axes.xaxis, low, high)
    axes.set_yticks(range(len(nodes)), [f"{node_name(tree, n)} ({own.sizes['bout']:,})" for n, own in by_node.items()])
    axes.grid(axis="x", color=FAINT, linewidth=0.6)
    tidy(axes, f"duration ({unit})")
    heading(axes, "bouts of each node, and their number")
    if options.caption:
        add_caption(
            figure,
            "A bout is an unbroken run of the most probable node, and each dot is one; the bar is their median.",
            "Brief flickers pull that down, so the diamond marks the duration above which half the node's time lies.",
            "A hollow dot touches an end of its trial, so it may have lasted longer.",
            f"At most {_MOST_DOTS} are drawn a node." * any(own.sizes["bout"] > _MOST_DOTS for own in by_node.values()),
            left_out(len(nodes), len(every)),
            basis(fit, answer),
        )
    return figure


def _draw_durations(axes: Axes, row: int, bouts: xr.Dataset, colour: str) -> None:
    if not (count := bouts.sizes["bout"]):
        return
    shown = bouts.isel(bout=slice(None, None, -(-count // _MOST_DOTS)))
    heights = row + np.random.default_rng(row).uniform(-0.28, 0.28, shown.sizes["bout"])
    faces = [colour if complete else "white" for complete in shown["complete"].values]
    axes.scatter(shown["duration"], heights, 12, facecolors=faces, edgecolors=colour, linewidths=0.7, alpha=0.8)
    axes.plot([float(bouts["duration"].median())] * 2, [row - 0.38, row + 0.38], color=INK, linewidth=2)
    axes.scatter(typical(bouts["duration"].values), row, 36, "white", marker="D", edgecolors=INK)
