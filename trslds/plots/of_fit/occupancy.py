"""Each node's share of the trials over the time in a trial, by condition."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter

from trslds.arrays import Floats
from trslds.plots.canvas import NORMAL, add_caption, add_legend, condition_colours, heading, new_figure, tidy
from trslds.plots.labels import basis, clock, node_patches, shortened, shown_depth, stops_early, with_data
from trslds.plots.options import AnnotationOptions
from trslds.plots.palette import ink_on, node_colours
from trslds.posterior.posterior import Posterior
from trslds.posterior.results import node_name

_MOST_CONDITIONS, _MOST_PANELS, _MOST_STEPS, _MOST_VALUES = 16, 16, 20_000, 10_000_000
# A few long trials would otherwise pass for all.
_ENOUGH = 0.25


def draw(fit: Posterior, options: AnnotationOptions) -> Figure:
    snapshot, name, (step, unit) = fit.snapshot(), options.annotation, clock(fit)
    groups = 1 if name is None else max(len(snapshot.annotation(name, "annotation").labels), 1)
    stop = min(_MOST_STEPS, _MOST_VALUES // (groups * fit.spec.leaves))
    answer = fit.occupancy(name, shown_depth(fit, options.depth), stop=stop)
    tree, colours, sizes = fit.central_tree, node_colours(fit.central_tree), answer["n_trials"].values.max(1)
    conditions = np.sort(np.argsort(-sizes, kind="stable")[:_MOST_CONDITIONS])
    shown = answer[["occupancy", "occupancy_se"]].where(answer["n_trials"] >= _ENOUGH * answer["n_trials"].max("time"))
    time = answer.attrs["origin"] + step * answer["time"].values
    nodes = with_data(fit, answer["node"].values.tolist())
    if name is None:
        figure = new_figure(8, 3)
        panels = [figure.subplots()]
        for node in nodes:
            _draw_curve(panels[0], time, shown.sel(node=node).isel(label=0), colours[node])
        add_legend(figure, node_patches(tree, [answer.attrs["depth"]]), 0.9)
    else:
        nodes = nodes[:_MOST_PANELS]
        figure, panels = _panels(len(nodes))
        inks = condition_colours(len(conditions))
        for axes, node in zip(panels, nodes, strict=True):
            for condition, ink in zip(conditions, inks, strict=True):
                _draw_curve(axes, time, shown.sel(node=node).isel(label=condition), ink)
            box = {"boxstyle": "round,pad=0.25", "facecolor": colours[node], "linewidth": 0}
            heading(axes, node_name(tree, node), color=ink_on(colours[node]), bbox=box)
        keys = [f"“{shortened(answer['label'].values[at])}” ({sizes[at]:,} trials)" for at in conditions]
        handles = [Line2D([], [], color=ink, label=key) for ink, key in zip(inks, keys, strict=True)]
        add_legend(figure, handles, 0.6 + 0.075 * max(map(len, keys)), shortened(name))
    for axes in panels:
        tidy(axes, f"time in the trial ({unit})")
        axes.set_ylim(0, 1.02)
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    panels[0].set_ylabel("share of the trials", fontsize=NORMAL)
    if options.caption:
        add_caption(
            figure,
            "Each node's probability, averaged over trials; bands are ± 1 standard error across trials.",
            "A curve stops where fewer than a quarter of its trials are running.",
            f"It shows the {len(conditions)} commonest of {len(sizes)} conditions." * (len(conditions) < len(sizes)),
            f"It shows {len(nodes)} of {answer.sizes['node']} nodes." * (len(nodes) < answer.sizes["node"]),
            stops_early(fit, np.arange(snapshot.data.n_trials), stop),
            basis(fit, answer),
        )
    return figure


def _panels(count: int) -> tuple[Figure, list[Axes]]:
    rows = -(-count // 4)
    columns = -(-count // rows)
    figure = new_figure(max(2.5 * columns, 6), 2.3 * rows + 0.2)
    panels = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).ravel().tolist()
    for axes in panels[count:]:
        axes.remove()
    return figure, panels[:count]


def _draw_curve(axes: Axes, time: Floats, curve: xr.Dataset, colour: str) -> None:
    share, error = curve["occupancy"].values, curve["occupancy_se"].values
    axes.fill_between(time, share - error, share + error, color=colour, alpha=0.22, linewidth=0, rasterized=True)
    axes.plot(time, share, color=colour, linewidth=1.5, marker="o" * (len(time) == 1))
