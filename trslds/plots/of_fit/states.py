"""The nodes and the latent state over time, above the data."""

from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from trslds.arrays import Floats, Ints
from trslds.model.tree import Tree
from trslds.plots.canvas import AS_TEXT, INK, MUTED, SMALL, add_caption, add_legend, new_figure, tidy
from trslds.plots.choosing import named_channels, spread_trials, window
from trslds.plots.labels import basis, channel_name, clock, node_patches
from trslds.plots.options import StatesOptions
from trslds.plots.palette import node_colours
from trslds.posterior.estimates import point
from trslds.posterior.posterior import Posterior

_LEGIBLE_STEPS, _LEGIBLE_TRIALS, _LONG_TRIAL = 900, 6, 4000
_MOST_TRIALS, _MOST_VALUES, _MOST_CHANNELS = 20, 10_000_000, 1000
_MOST_LINES, _MOST_LATENTS, _MOST_NAMES, _MOST_DEPTHS = 16, 8, 30, 6


class _Timeline(NamedTuple):
    """Trials end to end."""

    time: Floats  # (step,)
    breaks: Ints  # the step at which each later trial begins
    limits: tuple[float, float]

    def broken(self, values: Floats) -> Floats:
        """So that no line joins one trial to the next."""
        return np.insert(values, self.breaks, np.nan, 0)


def draw(fit: Posterior, options: StatesOptions) -> Figure:
    data, tree, (step, unit) = fit.store.data, fit.spec.build_tree(), clock(fit)
    trials, stop = _window(fit, options)
    answer = fit.states(trials=trials.tolist(), start=options.start, stop=stop, mode=options.mode)
    exists = answer["z"].values >= 0
    x, x_sd, probability = (answer[name].values[exists] for name in ("x", "x_sd", "leaf_probability"))
    channels, rearranged = _channels(fit, options, tuple(answer.attrs["chains"]))
    y = data.values((data.offsets[trials, None] + answer["time"].values)[exists])[:, channels]
    time = step * (np.arange(len(x)) + options.start * (len(trials) == 1)).astype(np.float64)
    line = _Timeline(time, exists.sum(1).cumsum()[:-1], (time[0] - step / 2, time[-1] + step / 2))

    depths = list(range(min(tree.height, 1), tree.height + 1))
    depths = depths if len(depths) <= _MOST_DEPTHS else [*depths[: _MOST_DEPTHS - 1], depths[-1]]
    latents, as_lines = min(x.shape[1], _MOST_LATENTS), len(channels) <= _MOST_LINES and not _counts(fit)
    heights = [0.26 * len(depths), 0.5 + 0.42 * latents, 0.7 + min(len(channels) * (0.27 if as_lines else 0.16), 3.3)]
    figure = new_figure(10, sum(heights) + 0.9)
    top, middle, bottom = figure.subplots(3, 1, sharex=True, height_ratios=heights)
    _draw_nodes(top, line, tree, depths, probability)
    _draw_lines(middle, line, x[:, :latents] / 4.5, [f"latent {axis}" for axis in range(latents)])
    for axis in range(latents):
        band = (line.broken(x[:, axis] + side * x_sd[:, axis]) / 4.5 - axis for side in (-2, 2))
        middle.fill_between(line.broken(time), *band, color=MUTED, alpha=0.3, linewidth=0, rasterized=True)
    names = [channel_name(fit, channel) for channel in channels]
    if as_lines:
        _draw_lines(bottom, line, _standardised(y) / 5.5, names)
    else:
        _draw_image(bottom, line, y, names, _counts(fit))
    tidy(middle)
    tidy(bottom, f"time ({unit})" + ", trials end to end" * (len(trials) > 1), "channel")
    _mark_trials(figure.axes[:3], line, trials, step)
    add_legend(figure, node_patches(tree, depths), 0.9)
    if options.caption:
        add_caption(
            figure,
            "Top: the probability of each node, stacked. Middle: the latent state, ± 2 standard deviations"
            + f", in the first {latents} of its {x.shape[1]} dimensions" * (latents < x.shape[1])
            + ". Bottom: the data"
            + ", each channel on its own scale" * (not _counts(fit))
            + ", in the order of their loadings' angle in the first two latent axes" * rearranged
            + ".",
            f"It shows {len(channels)} of {data.n_channels} channels." * (len(channels) < data.n_channels),
            f"It stops at step {stop:,}." * bool(data.lengths[trials].max() > stop),
            basis(fit, answer),
        )
    return figure


def _counts(fit: Posterior) -> bool:
    return fit.spec.build_family().counts


def _window(fit: Posterior, options: StatesOptions) -> tuple[Ints, int]:
    data, start, trials = fit.store.data, options.start, options.trials
    spans = np.minimum(data.lengths, min(options.stop or data.n_steps, data.n_steps)) - min(start, data.n_steps)
    if trials is None and (spans > 0).any():
        room = np.clip(_LEGIBLE_STEPS // spans[spans > 0].mean(), 1, _LEGIBLE_TRIALS)
        trials = spread_trials(np.flatnonzero(spans > 0), int(room))
    most_steps = max(_MOST_VALUES // max(data.n_channels, 100), _MOST_TRIALS)
    if options.stop is None:
        most_steps = min(most_steps, _LONG_TRIAL * len(trials or [0]))
    return window(fit, trials, start, options.stop, most_trials=_MOST_TRIALS, most_steps=most_steps)


def _channels(fit: Posterior, options: StatesOptions, chains: tuple[int, ...]) -> tuple[Ints, bool]:
    """And whether they were rearranged, so that alike channels lie together."""
    if options.channels is not None:
        return named_channels(fit, options.channels, _MOST_CHANNELS), False
    if fit.store.data.n_channels <= _MOST_NAMES or fit.spec.latent_dim < 2:
        return np.arange(fit.store.data.n_channels), False
    loadings = point(fit.snapshot(), chains, "mean", "C")
    return np.argsort(np.arctan2(loadings[:, 1], loadings[:, 0])), True


def _standardised(y: Floats) -> Floats:
    known = np.ma.masked_invalid(y)
    centred = known - known.mean(0)
    return np.asarray((centred / np.where(known.std(0).filled(0) > 0, known.std(0), 1)).filled(np.nan))


def _draw_nodes(axes: Axes, line: _Timeline, tree: Tree, depths: list[int], probability: Floats) -> None:
    """A strip for each depth, of which each node fills its share."""
    colours, levels = to_rgba_array(node_colours(tree)), (np.arange(16) + 0.5) / 16
    for row, depth in enumerate(depths):
        nodes = tree.nodes_at(depth)
        ends = (probability @ tree.membership[nodes].T).cumsum(1)[:, :-1]
        strip = colours[nodes][np.array([(ends < level).sum(1) for level in levels])]
        axes.imshow(strip, extent=(*line.limits, row + 0.44, row - 0.44), aspect="auto", interpolation="nearest")
    tidy(axes)
    axes.set_yticks(range(len(depths)), [f"depth {depth}" for depth in depths])
    axes.set(xlim=line.limits, ylim=(len(depths) - 0.5, -0.5), frame_on=False)
    axes.tick_params(length=0)


def _draw_lines(axes: Axes, line: _Timeline, values: Floats, names: list[str]) -> None:
    rows = -np.arange(len(names))
    axes.plot(line.broken(line.time), line.broken(values) + rows, color=INK, linewidth=0.8)
    # A value between two missing ones makes no line.
    gaps = np.pad(np.isnan(values), ((1, 1), (0, 0)), constant_values=True)
    step, column = np.nonzero(gaps[:-2] & gaps[2:] & ~gaps[1:-1])
    axes.plot(line.time[step], values[step, column] - column, ".", color=INK, markersize=2)
    axes.set_yticks(rows, names, **AS_TEXT)


def _draw_image(axes: Axes, line: _Timeline, y: Floats, names: list[str], counts: bool) -> None:
    if counts:
        seen = y[y > 0]
        shown, low, high = y, 0.0, float(np.quantile(seen, 0.99, method="higher")) if seen.size else 1.0
    else:
        shown, low, high = _standardised(y), -3.0, 3.0
    # Neither scale is blue or orange, which belong to the leaves.
    scale = colormaps["Greys" if counts else "PRGn_r"].with_extremes(bad="#f3e9b5")
    extent = (*line.limits, len(names) - 0.5, -0.5)
    sharp = "nearest" if len(y) < 1200 and len(names) < 300 else "antialiased"
    image = axes.imshow(shown.T, scale, aspect="auto", extent=extent, vmin=low, vmax=high, interpolation=sharp)
    rows = range(0, len(names), -(-len(names) // (_MOST_NAMES if len(names) <= _MOST_NAMES else 18)))
    axes.set_yticks(rows, [names[row] for row in rows], **AS_TEXT)
    bar = axes.figure.colorbar(image, cax=axes.inset_axes((1.01, 0, 0.012, 1)), ticks=MaxNLocator(4, integer=True))
    label = "count" if counts else "standard deviations"
    bar.set_label(label + " (yellow: missing)" * bool(np.isnan(y).any()), fontsize=SMALL)
    bar.ax.tick_params(labelsize=SMALL)


def _mark_trials(panels: list[Axes], line: _Timeline, trials: Ints, step: float) -> None:
    edges = [line.limits[0], *(line.time[line.breaks] - step / 2)]
    for trial, edge in zip(trials, edges, strict=True):
        name = f"trial {trial}" if len(trials) <= 10 else str(trial)
        panels[0].text(edge, 1.04, name, va="bottom", fontsize=SMALL, transform=panels[0].get_xaxis_transform())
    for edge in edges[1:]:
        panels[0].axvline(edge, color="white", linewidth=2.5)
        for axes in panels[1:]:
            axes.axvline(edge, color=MUTED, linewidth=0.7, linestyle="--")
