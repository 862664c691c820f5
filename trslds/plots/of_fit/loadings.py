"""One row a channel: the latent axes that it carries, what it does in each leaf, and how well it is explained."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from trslds.arrays import Floats
from trslds.plots.canvas import AS_TEXT, FAINT, MUTED, SMALL, add_caption, heading, new_figure, tidy
from trslds.plots.channels import best_explained, contrast
from trslds.plots.choosing import named_channels
from trslds.plots.labels import basis, channel_name, explained, of_all_recordings
from trslds.plots.options import LoadingsOptions
from trslds.plots.palette import node_colours
from trslds.posterior.diagnostics.quantities import EMPTY
from trslds.posterior.estimates import ratio
from trslds.posterior.posterior import Posterior

_LEGIBLE_CHANNELS, _MOST_CHANNELS = 40, 300


def draw(fit: Posterior, options: LoadingsOptions) -> Figure:
    answer, tree, counts = fit.loadings(), fit.central_tree, fit.spec.build_family().counts
    sd, shares_explained = answer["channel_sd"].values, answer["channel_variance_explained"].values
    weights = answer["C"].values if counts else ratio(answer["C"].values, sd[:, None])
    if options.channels is not None:
        rows = named_channels(fit, options.channels, _MOST_CHANNELS)
    elif len(sd) > _LEGIBLE_CHANNELS:
        rows = best_explained(answer, _LEGIBLE_CHANNELS)
    else:
        rows = np.arange(len(sd))

    heights = [0.7, 0.5 + 0.15 * len(rows)]
    figure = new_figure(10, sum(heights) + 1.6)
    top, bottom = figure.subplots(2, 3, sharex="col", height_ratios=heights, width_ratios=[3, 2.4, 1.5])
    top[0].bar(answer["latent"], answer["latent_variance_explained"], color=MUTED)
    heading(top[0], "variance that is lost without the axis")
    shares = fit.tree()["occupancy"].values[tree.leaf_nodes]
    top[1].bar(answer["leaf"], shares, color=[node_colours(tree)[node] for node in tree.leaf_nodes])
    heading(top[1], "time in each leaf")
    for axes in top[:2]:
        tidy(axes)
        axes.yaxis.set_major_formatter(lambda share, _: f"{100 * share:.3g}%")
    top[2].set_axis_off()

    _draw_table(bottom[0], weights[rows], "latent axis", "loading" + " (standard deviations)" * (not counts))
    sure = (answer["C_lower"].values > 0) | (answer["C_upper"].values < 0)
    bottom[0].plot(*np.nonzero(~sure[rows])[::-1], ".", color=MUTED, markersize=2.5)
    bottom[0].set_yticks(range(len(rows)), [channel_name(fit, row) for row in rows], **AS_TEXT)
    # A few steps would give an all but empty leaf the strongest colours.
    activity = np.where(shares >= EMPTY, contrast(answer)[rows], np.nan)
    _draw_table(bottom[1], activity, "leaf", "activity less its mean (standard deviations)")
    bottom[2].barh(range(len(rows)), shares_explained[rows], color=MUTED)
    bottom[2].set(xlim=(0, 1), ylim=(len(rows) - 0.5, -0.5), yticks=[])
    bottom[2].xaxis.set_major_formatter(PercentFormatter(1))
    tidy(bottom[2], "variance explained")
    if options.caption:
        how = ": the best explained, grouped by the leaf in which they are highest" * (options.channels is None)
        add_caption(
            figure,
            explained(fit, answer),
            "Axes can offset one another, so their bars need not add up to that.",
            "Loadings act on the log rate or the log odds." * counts,
            "A dot marks a loading whose 90% interval holds zero; grey is unknown.",
            f"It shows {len(rows)} of {len(sd)} channels{how}." * (len(rows) < len(sd)),
            of_all_recordings(fit, "The time in each leaf counts"),
            basis(fit, answer),
        )
    return figure


def _draw_table(axes: Axes, values: Floats, across: str, label: str) -> None:
    reach = float(np.abs(np.nan_to_num(values)).max()) or 1.0
    # Neither blue nor orange, which belong to the leaves.
    scale = colormaps["PRGn_r"].with_extremes(bad=FAINT)
    image = axes.imshow(values, scale, aspect="auto", vmin=-reach, vmax=reach, interpolation="nearest")
    tidy(axes, across)
    axes.set_yticks([])
    axes.xaxis.set_major_locator(MaxNLocator(12, integer=True, min_n_ticks=1))
    bar = axes.figure.colorbar(image, ax=axes, location="bottom", aspect=30, pad=0.02)
    bar.set_label(label, fontsize=SMALL)
    bar.ax.tick_params(labelsize=SMALL)
