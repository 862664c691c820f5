"""The recordings side by side: each one's share of the time and dwell time in each node, and the groups'."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter

from trslds.arrays import Bools, Floats, Ints
from trslds.model.tree import Tree
from trslds.plots.canvas import (
    AS_TEXT,
    FAINT,
    INK,
    add_caption,
    add_legend,
    condition_colours,
    heading,
    new_figure,
    plain_log_ticks,
    tidy,
)
from trslds.plots.choosing import check_count
from trslds.plots.labels import basis, clock, node_patches, shortened, shown_depth
from trslds.plots.options import ByRecordingOptions
from trslds.plots.palette import node_colours
from trslds.posterior.posterior import Posterior
from trslds.posterior.recordings.groups import label_of_recordings
from trslds.posterior.recordings.members import Members
from trslds.posterior.results import node_name

_MOST_RECORDINGS, MOST_GROUPS = 60, 12


def draw(fit: Posterior, options: ByRecordingOptions) -> Figure:
    snapshot, time_unit = fit.snapshot(), clock(fit)[1]
    answer = fit.by_recording(shown_depth(fit, options.depth), group=options.group, unit=options.unit)
    count = answer.sizes["recording"]
    group, heights = np.full(count, -1), [0.9 + 0.3 * min(count, _MOST_RECORDINGS)]
    if options.group is not None:
        check_count(answer.sizes["group"], MOST_GROUPS, "group")
        codes, labels = label_of_recordings(snapshot, Members.of(snapshot.data), options.group, "group")
        for at, label in enumerate(answer["group"].values):
            group[(codes >= 0) & (labels[codes] == label)] = at
        heights.append(1.2 + min(0.2 * (1 + answer.sizes["group"]) * answer.sizes["node"], 12))
    shown = np.linspace(0, count - 1, min(count, _MOST_RECORDINGS)).round().astype(np.int64)
    rows = np.argsort(group, kind="stable")[shown]
    figure = new_figure(10, sum(heights))
    parts = figure.subfigures(len(heights), squeeze=False, height_ratios=heights)[:, 0]
    pinned = answer["pinned"].values[rows]
    _draw_recordings(parts[0], fit.central_tree, answer.isel(recording=rows), group[rows], pinned, time_unit)
    sentences = [
        "Dwell is the time in a node over the times that it was left, so a node that was never left has no dot.",
        f"It shows {len(rows)} of {count} recordings." * (len(rows) < count),
    ]
    if options.group is not None:
        _draw_groups(parts[1], fit.central_tree, answer, group, time_unit, options.group)
        sentences += [
            f"Below, a dot is a recording, and a bar its group's mean. The test takes each “{answer.attrs['unit']}” as "
            "one case, and its p allows for testing every node.",
        ]
    add_legend(figure, node_patches(fit.central_tree, [answer.attrs["depth"]]), 0.9)
    if options.caption:
        add_caption(figure, *sentences, answer["warning"].item(), basis(fit, answer, frames=False))
    return figure


def _draw_recordings(part: SubFigure, tree: Tree, answer: xr.Dataset, group: Ints, pinned: Bools, unit: str) -> None:
    shares, dwell = np.nan_to_num(answer["occupancy"].values), answer["dwell"].values
    panels, rows, colours = _panels(part, dwell, unit), np.arange(len(group)), node_colours(tree)
    for at, (node, lift) in enumerate(zip(answer["node"].values, _lifts(answer.sizes["node"]), strict=True)):
        panels[0].barh(rows, shares[:, at], 0.75, shares[:, :at].sum(1), color=colours[node])
        panels[1].plot(dwell[:, at], rows + 0.7 * lift, "o", color=colours[node], markersize=5)
    names = [
        shortened(name) + (f" ({shortened(answer['group'].values[own])})" if own >= 0 else "") + ", not pinned" * loose
        for name, own, loose in zip(answer["recording"].values, group, (~pinned).tolist(), strict=True)
    ]
    panels[0].set_xlim(0, 1)
    _name_rows(panels[0], names)
    heading(panels[0], "by recording")
    for axes in panels:
        for row in rows[1:]:
            axes.axhline(row - 0.5, color=INK if group[row] != group[row - 1] else FAINT, linewidth=0.6)


def _draw_groups(part: SubFigure, tree: Tree, answer: xr.Dataset, group: Ints, unit: str, name: str) -> None:
    panels, rows = _panels(part, answer["dwell"].values, unit), np.arange(answer.sizes["node"])
    inks = condition_colours(answer.sizes["group"])
    for axes, measure in zip(panels, ("occupancy", "dwell"), strict=True):
        for at, (ink, lift) in enumerate(zip(inks, _lifts(len(inks)), strict=True)):
            axes.plot(answer[measure].values[group == at].T, rows + lift, "o", color=ink, markersize=4, alpha=0.6)
            axes.plot(answer[f"group_{measure}"].values[at], rows + lift, "|", color=ink, markersize=12, mew=2)
        for row, p in enumerate(answer[f"p_{measure}"].values):
            axes.axhline(row + 0.5, color=FAINT, linewidth=0.6)
            words = f"p = {p:.2g}" if np.isfinite(p) else "no test"
            axes.text(1.01, row, words, transform=axes.get_yaxis_transform(), va="center", fontsize=8)
    panels[0].set_xlim(left=0)
    _name_rows(panels[0], [node_name(tree, node) for node in answer["node"].values])
    heading(panels[0], f"by {shortened(name)}")
    sizes = zip(answer["group"].values, answer["n_units"].values, strict=True)
    keys = [f"“{shortened(label)}” (n = {size})" for label, size in sizes]
    handles = [Line2D([], [], color=ink, marker="o", label=key) for ink, key in zip(inks, keys, strict=True)]
    add_legend(part, handles, 0.6 + 0.075 * max(map(len, keys)))


def _panels(part: SubFigure, dwell: Floats, unit: str) -> list[Axes]:
    """For occupancy and for dwell times, with the same rows."""
    left, right = part.subplots(1, 2, sharey=True)
    known = dwell[np.isfinite(dwell)] if np.isfinite(dwell).any() else np.ones(1)
    low, high = known.min() / 1.5, known.max() * 1.5
    left.xaxis.set_major_formatter(PercentFormatter(1, 0))
    right.set(xscale="log", xlim=(low, high))
    plain_log_ticks(right.xaxis, low, high)
    tidy(left, "share of the time")
    tidy(right, f"dwell time ({unit})")
    return [left, right]


def _lifts(count: int) -> Floats:
    """Places within a row, so that its marks do not hide one another."""
    return np.linspace(-0.5, 0.5, count + 2, dtype=np.float64)[1:-1]


def _name_rows(axes: Axes, names: list[str]) -> None:
    axes.set_yticks(range(len(names)), names, **AS_TEXT)
    axes.set_ylim(len(names) - 0.5, -0.5)
