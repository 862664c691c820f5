"""How the nodes relate to an annotation: what each holds, how that compares with chance, and the steps themselves."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from trslds.arrays import Ints
from trslds.plots.canvas import AS_TEXT, INK, MUTED, SMALL, add_caption, add_legend, heading, new_figure, tidy
from trslds.plots.labels import basis, left_out, node_patches, of_all_recordings, shortened, shown_depth, with_data
from trslds.plots.options import AnnotationOptions, StatesOptions
from trslds.plots.palette import node_colours
from trslds.plots.timeline import Timeline, draw_nodes, mark_trials
from trslds.plots.trial_rows import TrialRows
from trslds.posterior.diagnostics.quantities import EMPTY
from trslds.posterior.posterior import Posterior
from trslds.posterior.relating.words import drift_warning
from trslds.posterior.results import node_name

_MOST_LABELS = 16


def draw(fit: Posterior, options: AnnotationOptions) -> Figure:
    fit.snapshot().require_draws()
    info, tree = fit.snapshot().annotation(options.annotation, "annotation"), fit.central_tree
    answer = fit.relate(info.name, shown_depth(fit, options.depth))
    nodes, depth, name = with_data(fit, answer["node"].values.tolist()), answer.attrs["depth"], shortened(info.name)
    labels = np.sort(np.argsort(-answer["label_share"].values)[:_MOST_LABELS]) if info.labels else np.empty(0, np.int64)
    below = 2.8 if info.per == "trial" else 1.1 + (0.19 * len(labels) or 1.2)
    heights = [1.2 + max(min(0.3 * (len(nodes) + 1), 10), 1.3), below]
    figure = new_figure(10, sum(heights))
    upper, lower = figure.subfigures(2, squeeze=False, height_ratios=heights)[:, 0]
    left, right = upper.subplots(1, 2, width_ratios=[2.2, 1])
    # A few steps would give an all but empty node the purest row.
    times, kept = answer["occupancy"].sel(node=nodes).values, ("share",) if info.labels else ("mean", "sd")
    shown = answer.assign({each: answer[each].where(answer["occupancy"] >= EMPTY) for each in kept}).sel(node=nodes)
    if info.labels:
        _draw_shares(left, shown.isel(label=labels), name)
    else:
        _draw_means(left, shown, name, [node_colours(tree)[node] for node in nodes])
    occupancy = fit.tree()["occupancy"].values
    names = [f"{node_name(tree, node)} ({occupancy[node]:.0%})" for node in nodes]
    names += ["overall"] * bool(info.labels)
    left.set_yticks(range(len(names)), names)
    draw_null(right, answer)
    if info.per == "trial":
        rows, axes = TrialRows.of(fit, info.name), lower.subplots()
        rows.draw_nodes(axes, depth)
        rows.name_rows(axes)
        sentences = ["Below is the most probable node at each step, one row a trial.", rows.left_out()]
    else:
        line = Timeline.of(fit, StatesOptions())
        strip, axes = lower.subplots(2, 1, sharex=True, height_ratios=[0.26, below - 0.9])
        draw_nodes(strip, line, tree, [depth], line.along("leaf_probability"))
        _draw_steps(axes, fit, line, answer, labels)
        tidy(axes, line.label, name)
        mark_trials([strip, axes], line)
        sentences = ["Below is the annotation over time, in the colour of the most probable node.", line.cut_short]
    add_legend(figure, node_patches(tree, [depth]), 0.9)
    if options.caption:
        tested = (
            f"Grey scores come from {answer.attrs['method']}." if np.isfinite(answer["p"]) else answer["summary"].item()
        )
        add_caption(
            figure,
            "Each row of the table adds up to 100%." * (0 < len(labels) == len(info.labels)),
            f"It shows the {len(labels)} commonest of {len(info.labels)} labels." * (len(labels) < len(info.labels)),
            "In brackets is each node's occupancy, as in the tree.",
            "Nodes with next to no data are left blank." * bool((times < EMPTY).any()),
            left_out(len(nodes), answer.sizes["node"]),
            tested,
            drift_warning(answer),
            *sentences,
            of_all_recordings(fit, "Occupancy counts"),
            basis(fit, answer),
        )
    return figure


def _draw_shares(axes: Axes, answer: xr.Dataset, name: str) -> None:
    shares = np.vstack([answer["share"].values, answer["label_share"].values])
    axes.imshow(shares, "Greys", aspect="auto", vmin=0, vmax=1, interpolation="nearest")
    for (row, column), share in np.ndenumerate(shares):
        if share >= 0.005:
            ink = "white" if share > 0.55 else INK
            axes.text(column, row, f"{100 * share:.0f}", ha="center", va="center", color=ink, fontsize=SMALL)
    axes.axhline(len(shares) - 1.5, color=INK, linewidth=0.8)
    labels = [shortened(label) for label in answer["label"].values]
    slanted: dict[str, Any] = (
        {"rotation": 35, "ha": "right", "rotation_mode": "anchor"} if len(labels) * max(map(len, labels)) > 70 else {}
    )
    tidy(axes, name)
    axes.set_xticks(range(len(labels)), labels, **slanted, **AS_TEXT)
    heading(axes, "% of each node's time, by label")


def _draw_means(axes: Axes, answer: xr.Dataset, name: str, colours: list[str]) -> None:
    mean, sd, rows = answer["mean"].values, answer["sd"].values, np.arange(len(colours))
    axes.hlines(rows, mean - sd, mean + sd, colors=colours, linewidth=2)
    axes.scatter(mean, rows, 50, colours)
    axes.set_ylim(len(rows) - 0.5, -0.5)
    tidy(axes, name)
    heading(axes, "mean in each node, ± 1 standard deviation")


def draw_null(axes: Axes, answer: xr.Dataset) -> None:
    score, p, null = answer["score"].item(), answer["p"].item(), answer["null"].values
    tidy(axes, f"held-out {answer.attrs['measure']}")
    axes.set_yticks([])
    axes.spines["left"].set_visible(False)
    if np.isnan(score):
        heading(axes, "no test")
        return
    low, high = min(null.min(), score) - 0.02, max(null.max(), score) + 0.02
    axes.hist(null, np.linspace(low, high, 40).tolist(), color=MUTED, alpha=0.5)
    axes.axvline(score, color=INK, linewidth=2)
    axes.xaxis.set_major_locator(MaxNLocator(5))
    if answer.attrs["measure"] != "R²":
        axes.xaxis.set_major_formatter(PercentFormatter(1, 0))
    heading(axes, f"score against chance: p = {p:.2g}")


def _draw_steps(axes: Axes, fit: Posterior, line: Timeline, answer: xr.Dataset, labels: Ints) -> None:
    snapshot, nodes = fit.snapshot(), answer["node"].values
    numbers = snapshot.data.annotations.load(snapshot.annotations[answer.attrs["annotation"]]).numbers[line.steps]
    node = nodes[(line.along("leaf_probability") @ fit.central_tree.membership[nodes].T).argmax(1)]
    colours = to_rgba_array(node_colours(fit.central_tree))[node]
    if not len(labels):
        axes.scatter(line.time, numbers, 4, colours, linewidths=0, rasterized=True)
        return
    image = np.where((numbers == labels[:, None])[..., None], colours, 1)
    axes.imshow(image, extent=(*line.limits, len(labels) - 0.5, -0.5), aspect="auto", interpolation="nearest")
    axes.set_yticks(range(len(labels)), [shortened(label) for label in answer["label"].values[labels]], **AS_TEXT)
