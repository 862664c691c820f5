"""The data beside the signal that the model finds in them, under the leaves."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure, SubFigure

from trslds.arrays import Ints
from trslds.plots.canvas import add_caption, add_legend, heading, new_figure, tidy
from trslds.plots.channels import best_explained, contrast, fitted_signal, steps_of
from trslds.plots.choosing import named_channels
from trslds.plots.labels import basis, channel_name, explained, node_patches
from trslds.plots.options import SignalOptions
from trslds.plots.timeline import (
    MOST_LINES,
    Timeline,
    draw_channels,
    draw_heat,
    draw_lines,
    draw_nodes,
    mark_trials,
)
from trslds.plots.trial_rows import TrialRows
from trslds.posterior.estimates import standardised
from trslds.posterior.posterior import Posterior
from trslds.posterior.results import padded

_LEGIBLE_CHANNELS, _MOST_CHANNELS = 300, 1000
_FEWEST_ROWS, _CHANNELS_BY_TRIAL, _VALUES_AT_ONCE = 12, 2, 1 << 22
_DATA = "#a9b1ba"


def draw(fit: Posterior, options: SignalOptions) -> Figure:
    data, tree, line = fit.store.data, fit.central_tree, Timeline.of(fit, options)
    loadings = fit.loadings()
    as_traces = len(options.channels or data.channel_names) <= MOST_LINES and not fit.spec.build_family().counts
    if options.channels is not None:
        channels = named_channels(fit, options.channels, _MOST_CHANNELS)
    else:
        channels = np.arange(data.n_channels) if as_traces else best_explained(loadings, _LEGIBLE_CHANNELS)
    each = float(np.clip(0.016 * len(channels), np.clip(0.3 + 0.15 * len(channels), 1.15, 2.4), 3.6))
    panels = [0.26, 0.5 + 0.4 * len(channels)] if as_traces else [0.26, each, each]
    by_trial = options.trials is None and (data.lengths > options.start).sum() >= _FEWEST_ROWS
    heights = [sum(panels) + 1, *[float(np.clip(0.016 * data.n_trials + 0.9, 2.8, 4.6))] * int(by_trial)]
    figure = new_figure(10, sum(heights))
    parts = figure.subfigures(len(heights), squeeze=False, height_ratios=heights)[:, 0]
    _draw_in_time(parts[0], panels, fit, line, channels)
    sentences = [
        "The signal is what the latent state explains: the model's expected value, without any channel's own noise.",
        "It is drawn on top of each channel's slow drift." * fit.spec.drifts,
        explained(fit, loadings),
        "Compare quick changes only: each channel's noise can drift, so the signal's slow level may be far off."
        * bool(fit.spec.lags),
        "Each channel has its own scale, with the data in grey and the signal in black." * as_traces,
        "Channels are grouped by the leaf in which they are highest." * (options.channels is None and not as_traces),
        f"It shows {len(channels)} of {data.n_channels} channels." * (len(channels) < data.n_channels),
        line.cut_short,
    ]
    if by_trial:
        rows = TrialRows.of(fit, options.annotation, None, options.start, options.stop)
        _draw_by_trial(parts[1], rows, _most_telling(loadings) if options.channels is None else channels)
        which = "the channels that differ most between leaves" if options.channels is None else "the first channels"
        sentences += [f"Below, each row is a trial, for {which}; each panel has its own scale.", rows.left_out()]
    add_legend(figure, node_patches(tree, [tree.height]), 0.9)
    if options.caption:
        add_caption(figure, *sentences, basis(fit, line.states))
    return figure


def _draw_in_time(part: SubFigure, heights: list[float], fit: Posterior, line: Timeline, channels: Ints) -> None:
    tree, counts = fit.central_tree, fit.spec.build_family().counts
    y, signal = fit.store.data.values(line.steps, channels), fitted_signal(fit, line.states, channels)
    y, signal = (y, signal) if counts else (standardised(y), standardised(signal, y))
    names = [channel_name(fit, channel) for channel in channels]
    top, *below = part.subplots(len(heights), 1, sharex=True, height_ratios=heights)
    draw_nodes(top, line, tree, [tree.height], line.along("leaf_probability"))
    top.set_yticks([0], ["leaves"])
    if len(below) == 1:
        draw_lines(below[0], line, y / 5, names, _DATA)
        draw_lines(below[0], line, signal / 5, names)
        tidy(below[0], line.label, "channel")
    else:
        units = ("count", "expected count") if counts else ("standard deviations",) * 2
        for axes, values, title, unit in zip(below, (y, signal), ("data", "signal"), units, strict=True):
            draw_channels(axes, line, values, names, counts, unit)
            tidy(axes, line.label * (axes is below[-1]), f"{title},\nby channel")
    mark_trials([top, *below], line)


def _most_telling(loadings: xr.Dataset) -> Ints:
    """The channel whose activity differs most between leaves, and then those least like it."""
    profiles = np.nan_to_num(contrast(loadings))
    first = int(np.ptp(profiles, axis=1).argmax())
    others = np.argsort(profiles @ profiles[first], kind="stable")
    return np.array([first, *others[others != first]])


def _draw_by_trial(part: SubFigure, rows: TrialRows, channels: Ints) -> None:
    fit, channels, exists = rows.fit, channels[:_CHANNELS_BY_TRIAL], rows.states["z"].values >= 0
    data, counts, steps = fit.store.data, fit.spec.build_family().counts, steps_of(fit, rows.states)
    pieces = np.array_split(steps, len(steps) * data.n_channels // _VALUES_AT_ONCE + 1)
    y, signal = (
        np.concatenate([data.values(piece, channels) for piece in pieces]),
        fitted_signal(fit, rows.states, channels),
    )
    y, signal = (y, signal) if counts else (standardised(y), standardised(signal, y))
    leaves, *panels = part.subplots(1, 1 + 2 * len(channels))
    rows.draw_nodes(leaves, None)
    heading(leaves, "leaves")
    for place, axes in enumerate(panels):
        values, title = (
            (signal, "its signal") if place % 2 else (y, f"channel {channel_name(fit, channels[place // 2])}")
        )
        image = draw_heat(axes, rows.lined_up(padded(values[:, place // 2], exists), np.nan), rows.limits, counts)
        # What follows a trial's end is blank, where a missing value is yellow.
        image.set_alpha(rows.lined_up(exists * 1.0, 0))
        heading(axes, title)
    rows.name_rows(leaves, *panels)
