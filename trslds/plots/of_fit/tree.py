"""The tree, one row a node, with what each node does beside it."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter

from trslds.arrays import Floats
from trslds.model.tree import Tree
from trslds.plots.canvas import (
    FAINT,
    INK,
    MUTED,
    SMALL,
    add_caption,
    add_legend,
    heading,
    new_figure,
    plain_log_ticks,
    tidy,
)
from trslds.plots.durations import UNSURE, Duration, intervals, node_dynamics, periods, time_constants, typical_bouts
from trslds.plots.labels import basis, clock, of_all_recordings, outline, recorded_time
from trslds.plots.options import TreeOptions
from trslds.plots.palette import faded, ink_on, node_colours
from trslds.posterior.consensus.halves import MAJORITY
from trslds.posterior.diagnostics.quantities import EMPTY
from trslds.posterior.posterior import Posterior
from trslds.posterior.results import node_name


def draw(fit: Posterior, options: TreeOptions) -> Figure:
    shape, answer = fit.central_tree, fit.tree(level=options.level)
    (height, nodes, omitted), support, unit = outline(fit, options.depth), answer["support"].values, clock(fit)[1]
    order = [node for node in _in_order(shape, 0) if node in nodes]
    colours = node_colours(shape)
    shades = [faded(colour) if share <= MAJORITY else colour for colour, share in zip(colours, support, strict=True)]
    dynamics, bouts = node_dynamics(fit, height, options.level), typical_bouts(fit, height)
    # The dynamics of a node without data are its prior's, and would only stretch the axes.
    used = [node for node in order if answer["occupancy"][node] >= EMPTY]
    columns = {
        f"stays ({unit})": {node: _stays(answer.isel(node=node), bouts[node]) for node in used if node},
        f"time constants ({unit})": {node: time_constants(dynamics[node]) for node in used},
        f"periods ({unit})": {node: periods(dynamics[node]) for node in used},
    }
    row_inches = 0.38 if len(order) < 32 else 0.26
    widths = [min(0.75 + 0.62 * height, 7), 0.75, 1.7, 1.6, 2.3, 1.9]
    figure = new_figure(sum(widths) + 0.3, 0.75 + row_inches * max(len(order), 2))
    branches, supports, shares, *rest = figure.subplots(1, len(widths), width_ratios=widths, sharey=True)
    rows = {node: row for row, node in enumerate(order)}
    for axes in (supports, shares, *rest):
        _rule(axes, len(rows))
    _draw_branches(branches, shape, rows, shades, answer["occupancy"].values)
    _draw_support(supports, support[order])
    _draw_occupancy(shares, answer.isel(node=order), [shades[node] for node in order])
    for axes, (title, durations) in zip(rest, columns.items(), strict=True):
        heading(axes, title)
        _draw_durations(axes, durations, rows, colours)
    longest = recorded_time(fit)
    for axes in (beyond := [axes for axes in rest if axes.lines and axes.get_xlim()[1] > longest]):
        axes.set_autoscalex_on(False)
        axes.axvspan(longest, axes.get_xlim()[1], fill=False, hatch="///", edgecolor="#c4cad1", linewidth=0)
    keys = [("s", MUTED, "typical bout"), ("|", MUTED, "dwell time"), ("o", MUTED, "decays"), ("^", "white", "grows")]
    keys.append((UNSURE, "white", "may do either"))
    add_legend(
        figure, [Line2D([], [], ls="", marker=mark, mec=MUTED, mfc=face, label=label) for mark, face, label in keys]
    )
    if options.caption:
        add_caption(
            figure,
            "Support is the share of the chains that found the node. Those that half or fewer found are pale.",
            "Faint marks are not firm: halves of the chains do not agree on them.",
            f"Lines are {100 * options.level:g}% intervals; one that runs to the right edge has no upper bound.",
            "A bout is a run of the most probable node, as in the segments: half the time lies in bouts longer than",
            "the typical one. The dwell time comes from single draws, which flicker where the node is in doubt.",
            "A trial's end cuts a bout short, but does not count as an exit.",
            "Hatched times are longer than the recording, which cannot have measured them." * bool(beyond),
            "A time constant belongs to one eigenvalue, or to one complex pair, which has a period too.",
            "A negative eigenvalue flips the state at every step, so its period is two steps.",
            omitted,
            "Nodes with next to no data are left blank." * (len(used) < len(order)),
            of_all_recordings(fit, "Occupancy and dwell time count"),
            basis(fit, answer),
        )
    return figure


def _stays(node: xr.Dataset, bout: float) -> list[Duration]:
    return [Duration(bout, bout, bout, mark="s"), Duration(*intervals(node, "dwell_time")[0])._replace(mark="|")]


def _in_order(tree: Tree, node: int) -> list[int]:
    """Each node between its children."""
    below = [_in_order(tree, child) for child in tree.children[node]]
    below.insert(len(below) // 2, [node])
    return [each for part in below for each in part]


def _rule(axes: Axes, rows: int) -> None:
    tidy(axes)
    axes.spines["left"].set_visible(False)
    axes.set(yticks=[], ylim=(rows - 0.5, -0.5), axisbelow=True)
    axes.grid(axis="x", color=FAINT, linewidth=0.6)
    for row in range(0, rows, 2):
        axes.axhspan(row - 0.5, row + 0.5, color="#f4f5f7", linewidth=0, zorder=0)


def _draw_branches(axes: Axes, tree: Tree, rows: dict[int, int], colours: list[str], shares: Floats) -> None:
    for node, row in rows.items():
        depth, colour = tree.depths[node], colours[node]
        if node:
            corners = [depth - 1, depth - 1, depth], [rows[tree.parents[node]], row, row]
            layer = 2 - abs(rows[tree.parents[node]] - row) / len(rows)
            axes.plot(*corners, color=colour, linewidth=0.8 + 6 * shares[node], solid_joinstyle="round", zorder=layer)
        box = {"boxstyle": "round,pad=0.35", "facecolor": colour, "linewidth": 0}
        axes.text(
            depth, row, node_name(tree, node), ha="center", va="center", color=ink_on(colour), fontsize=SMALL, bbox=box
        )
    height = tree.depths[[*rows]].max()
    axes.set_xlim(-0.5, height + 0.6)
    tidy(axes)
    heading(axes, "depth")
    axes.set_xticks(range(height + 1))
    axes.spines[["left", "bottom"]].set_visible(False)
    axes.tick_params(length=0)


def _draw_support(axes: Axes, support: Floats) -> None:
    for row, share in enumerate(support):
        words, colour = "–" if np.isnan(share) else f"{share:.0%}", INK if share > MAJORITY else MUTED
        axes.text(0.5, row, words, ha="center", va="center", fontsize=SMALL, color=colour)
    axes.set(xlim=(0, 1), xticks=[])
    axes.spines["bottom"].set_visible(False)
    heading(axes, "support")


def _draw_occupancy(axes: Axes, nodes: xr.Dataset, colours: list[str]) -> None:
    (share, lower, upper), rows = intervals(nodes, "occupancy").T, np.arange(len(colours))
    axes.barh(rows, share, height=0.6, color=colours)
    axes.hlines(rows, lower, upper, color=INK, linewidth=1.2)
    for row, (value, end) in enumerate(zip(share, np.maximum(share, upper), strict=True)):
        axes.text(end + 0.03, row, f"{value:.{int(0 < value < 0.01)}%}", va="center", fontsize=SMALL, color=INK)
    axes.set(xlim=(0, 1.32), xticks=[0, 0.5, 1])
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    heading(axes, "occupancy")


def _draw_durations(axes: Axes, durations: dict[int, list[Duration]], rows: dict[int, int], colours: list[str]) -> None:
    shown = {node: [each for each in found if 0 < each.value < np.inf] for node, found in durations.items()}
    values = np.array([each[:3] for found in shown.values() for each in found]).reshape(-1, 3)
    if not len(values):
        axes.set_xticks([])
        axes.text(0.5, 0.5, "none", ha="center", va="center", color=MUTED, fontsize=SMALL, transform=axes.transAxes)
        return
    known = values[(values > 0) & np.isfinite(values)]
    low, high = max(known.min(), values[:, 0].min() / 10) / 1.7, min(known.max(), values[:, 0].max() * 10) * 1.7
    axes.set(xscale="log", xlim=(low, high))
    plain_log_ticks(axes.xaxis, low, high)
    for node, found in shown.items():
        gap, colour = min(0.24, 0.8 / max(len(found), 1)), colours[node]
        for rank, each in enumerate(found):
            y = rows[node] + gap * (rank - (len(found) - 1) / 2)
            alpha = 1 if each.firm else 0.4
            axes.plot(np.clip([each.lower, each.upper], low, high), [y, y], color=colour, linewidth=1.3, alpha=alpha)
            mark = "^" if each.grows and each.mark != UNSURE else each.mark
            face = "white" if mark in ("^", UNSURE) else colour
            axes.plot(
                each.value, y, marker=mark, ms=6 if len(found) < 5 else 4, mec=colour, mfc=face, mew=1.3, alpha=alpha
            )
