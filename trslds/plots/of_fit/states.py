"""The nodes and the latent state over time, above the data."""

import numpy as np
from matplotlib.figure import Figure

from trslds.arrays import Ints
from trslds.plots.canvas import MUTED, add_caption, add_legend, new_figure, tidy
from trslds.plots.choosing import named_channels
from trslds.plots.labels import basis, channel_name, node_patches
from trslds.plots.options import StatesOptions
from trslds.plots.timeline import (
    MOST_LINES,
    MOST_NAMES,
    Timeline,
    draw_channels,
    draw_lines,
    draw_nodes,
    mark_trials,
)
from trslds.posterior.consensus.pool import pool_of
from trslds.posterior.estimates import standardised, summarised
from trslds.posterior.posterior import Posterior

_MOST_CHANNELS, _MOST_LATENTS, _MOST_DEPTHS = 1000, 8, 6


def draw(fit: Posterior, options: StatesOptions) -> Figure:
    data, tree, counts = fit.store.data, fit.central_tree, fit.spec.build_family().counts
    line = Timeline.of(fit, options)
    x, x_sd = line.along("x"), line.along("x_sd")
    channels, rearranged = _channels(fit, options)
    y = data.values(line.steps, channels)

    depths = list(range(min(tree.height, 1), tree.height + 1))
    depths = depths if len(depths) <= _MOST_DEPTHS else [*depths[: _MOST_DEPTHS - 1], depths[-1]]
    latents, as_lines = min(x.shape[1], _MOST_LATENTS), len(channels) <= MOST_LINES and not counts
    heights = [0.26 * len(depths), 0.5 + 0.42 * latents, 0.7 + min(len(channels) * (0.27 if as_lines else 0.16), 3.3)]
    figure = new_figure(10, sum(heights) + 0.9)
    top, middle, bottom = figure.subplots(3, 1, sharex=True, height_ratios=heights)
    draw_nodes(top, line, tree, depths, line.along("leaf_probability"))
    draw_lines(middle, line, x[:, :latents] / 4.5, [f"latent {axis}" for axis in range(latents)])
    for axis in range(latents):
        band = (line.broken(x[:, axis] + side * x_sd[:, axis]) / 4.5 - axis for side in (-2, 2))
        middle.fill_between(line.broken(line.time), *band, color=MUTED, alpha=0.3, linewidth=0, rasterized=True)
    names = [channel_name(fit, channel) for channel in channels]
    if as_lines:
        draw_lines(bottom, line, standardised(y) / 5.5, names)
    elif counts:
        draw_channels(bottom, line, y, names, counts, "count")
    else:
        draw_channels(bottom, line, standardised(y), names, counts, "standard deviations")
    tidy(middle)
    tidy(bottom, line.label, "channel")
    mark_trials([top, middle, bottom], line)
    add_legend(figure, node_patches(tree, depths), 0.9)
    if options.caption:
        add_caption(
            figure,
            "Top: the probability of each node, stacked. Middle: the latent state, ± 2 standard deviations"
            + f", in the first {latents} of its {x.shape[1]} dimensions" * (latents < x.shape[1])
            + ". Bottom: the data"
            + ", each channel on its own scale" * (not counts)
            + ", in the order of their loadings' angle in the first two latent axes" * rearranged
            + ".",
            f"It shows {len(channels)} of {data.n_channels} channels." * (len(channels) < data.n_channels),
            line.cut_short,
            basis(fit, line.states),
        )
    return figure


def _channels(fit: Posterior, options: StatesOptions) -> tuple[Ints, bool]:
    """And whether they were rearranged, so that alike channels lie together."""
    if options.channels is not None:
        return named_channels(fit, options.channels, _MOST_CHANNELS), False
    if fit.store.data.n_channels <= MOST_NAMES or fit.spec.latent_dim < 2:
        return np.arange(fit.store.data.n_channels), False
    loadings = summarised(fit.snapshot(), pool_of(fit.snapshot()), "mean", "C").point
    return np.argsort(np.arctan2(loadings[:, 1], loadings[:, 0])), True
