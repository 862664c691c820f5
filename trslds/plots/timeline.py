"""Panels that share one axis of time, on which a few trials lie end to end."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.image import AxesImage
from matplotlib.ticker import MaxNLocator

from trslds.arrays import Floats, Ints
from trslds.model.tree import Tree
from trslds.plots.canvas import AS_TEXT, INK, MUTED, SMALL, tidy
from trslds.plots.channels import steps_of
from trslds.plots.choosing import some_trials, window
from trslds.plots.labels import clock, shortened, stops_early, which_trials
from trslds.plots.options import StatesOptions
from trslds.plots.palette import node_colours
from trslds.posterior.posterior import Posterior
from trslds.posterior.recordings.members import Members

MOST_LINES, MOST_NAMES = 16, 30
_LEGIBLE_STEPS, _LEGIBLE_TRIALS, _LONG_TRIAL = 900, 6, 4000
_MOST_TRIALS, _MOST_VALUES, _MOST_TICKS = 20, 10_000_000, 16
_LETTERS_ACROSS = 110


class Timeline(NamedTuple):
    states: xr.Dataset  # the query's answer
    steps: Ints  # (step,): among all the data's
    time: Floats  # (step,)
    own_time: Floats  # (step,): on each trial's own clock
    breaks: Ints  # the step at which each later trial begins
    limits: tuple[float, float]
    label: str
    cut_short: str  # for the caption
    recordings: list[str]  # each trial's, if they were combined

    @classmethod
    def of(cls, fit: Posterior, options: StatesOptions) -> "Timeline":
        (step, unit), (trials, stop) = clock(fit), _window(fit, options)
        states = fit.states(trials=trials.tolist(), start=options.start, stop=stop)
        exists, steps = states["z"].values >= 0, steps_of(fit, states)
        own = (fit.store.data.origins[trials, None] + step * states["time"].values)[exists]
        time = own[0] + step * np.arange(len(steps))
        limits = time[0] - step / 2, time[-1] + step / 2
        label = f"time ({unit})" + ", trials end to end" * (len(trials) > 1)
        breaks = exists.sum(1).cumsum()[:-1]
        members, left_out = Members.of(fit.store.data), f"{which_trials(fit, trials)} {stops_early(fit, trials, stop)}"
        recordings = [shortened(members.names[at]) for at in members.of_trial[trials] if len(members.names) > 1]
        return cls(states, steps, time, own, breaks, limits, label, left_out.strip(), recordings)

    def along(self, name: str) -> Floats:
        """(step, ...) of one of the states' variables."""
        return np.asarray(self.states[name].values[self.states["z"].values >= 0])

    def broken(self, values: Floats) -> Floats:
        """So that no line joins one trial to the next."""
        return np.insert(values, self.breaks, np.nan, 0)


def _window(fit: Posterior, options: StatesOptions) -> tuple[Ints, int]:
    data, start, trials = fit.store.data, options.start, options.trials
    spans = np.minimum(data.lengths, min(options.stop or data.n_steps, data.n_steps)) - min(start, data.n_steps)
    if trials is None and (spans > 0).any():
        room = np.clip(_LEGIBLE_STEPS // spans[spans > 0].mean(), 1, _LEGIBLE_TRIALS)
        trials = some_trials(fit, np.flatnonzero(spans > 0), int(room), _MOST_TRIALS)
    most_steps = max(_MOST_VALUES // max(data.n_channels, 100), _MOST_TRIALS)
    if options.stop is None:
        most_steps = min(most_steps, _LONG_TRIAL * min(len(trials or [0]), _MOST_TRIALS if options.trials else 3))
    return window(fit, trials, start, options.stop, most_trials=_MOST_TRIALS, most_steps=most_steps)


def draw_nodes(axes: Axes, line: Timeline, tree: Tree, depths: list[int], probability: Floats) -> None:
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


def draw_lines(axes: Axes, line: Timeline, values: Floats, names: list[str], colour: str = INK) -> None:
    rows = -np.arange(len(names))
    axes.plot(line.broken(line.time), line.broken(values) + rows, color=colour, linewidth=0.8)
    # A value between two missing ones makes no line.
    gaps = np.pad(np.isnan(values), ((1, 1), (0, 0)), constant_values=True)
    step, column = np.nonzero(gaps[:-2] & gaps[2:] & ~gaps[1:-1])
    axes.plot(line.time[step], values[step, column] - column, ".", color=colour, markersize=2)
    axes.set_yticks(rows, names, **AS_TEXT)


def draw_heat(axes: Axes, values: Floats, extent: tuple[float, float], counts: bool) -> AxesImage:
    """(row, time) counts or rates, or else standardised values."""
    seen = values[values > 0]
    low, high = (0.0, float(np.quantile(seen, 0.99, method="higher")) if seen.size else 1.0) if counts else (-3.0, 3.0)
    # Neither scale is blue or orange, which belong to the leaves.
    scale = colormaps["Greys" if counts else "PRGn_r"].with_extremes(bad="#f3e9b5")
    # Where a pixel holds several cells, picking one would drop spikes.
    sharp = "nearest" if values.shape[1] < 1200 and len(values) < 300 else "antialiased"
    box = (*extent, len(values) - 0.5, -0.5)
    return axes.imshow(values, scale, aspect="auto", extent=box, vmin=low, vmax=high, interpolation=sharp)


def draw_channels(axes: Axes, line: Timeline, values: Floats, names: list[str], counts: bool, unit: str) -> None:
    """(step, channel) as a heat map, with its names and its scale."""
    image = draw_heat(axes, values.T, line.limits, counts)
    rows = range(0, len(names), -(-len(names) // (MOST_NAMES if len(names) <= MOST_NAMES else 18)))
    axes.set_yticks(rows, [names[row] for row in rows], **AS_TEXT)
    ticks = MaxNLocator(4, integer=unit == "count")
    bar = axes.figure.colorbar(image, cax=axes.inset_axes((1.01, 0, 0.012, 1)), ticks=ticks)
    bar.set_label(unit + " (yellow: missing)" * bool(np.isnan(values).any()), fontsize=SMALL)
    bar.ax.tick_params(labelsize=SMALL)


def _ticks(line: Timeline) -> tuple[list[float], list[str]]:
    """Round times of each trial's own, with room left before the next trial's first."""
    places: list[float] = []
    names, room = [], (line.limits[1] - line.limits[0]) / _MOST_TICKS
    for shown, own in zip(np.split(line.time, line.breaks), np.split(line.own_time, line.breaks), strict=True):
        rounded = MaxNLocator(max(int((own[-1] - own[0]) / room), 1), min_n_ticks=1).tick_values(own[0], own[-1])
        inside = [time for time in np.round(rounded, 9) if round(own[0], 9) <= time <= round(own[-1], 9)]
        for time in inside or [own[0]]:
            if not places or shown[0] + time - own[0] - places[-1] > room / 2:
                places.append(float(shown[0] + time - own[0]))
                names.append(f"{time + 0.0:.12g}".replace("-", "−"))
    return places, names


def mark_trials(panels: list[Axes], line: Timeline) -> None:
    trials = line.states["trial"].values
    edges = line.limits[0] + line.time[np.r_[0, line.breaks]] - line.time[0]
    above, letters = panels[0].get_xaxis_transform(), _LETTERS_ACROSS // len(trials)
    for at, (trial, edge) in enumerate(zip(trials, edges, strict=True)):
        name = f"trial {trial}" if len(trials) <= 10 else str(trial)
        if line.recordings and len(line.recordings[at]) <= letters:
            name = f"{line.recordings[at]}\n{name}"
        panels[0].text(edge, 1.04, name, va="bottom", fontsize=SMALL, transform=above, **AS_TEXT)
    if len(trials) > 1:
        panels[-1].set_xticks(*_ticks(line))
    for edge in edges[1:]:
        panels[0].axvline(edge, color="white", linewidth=2.5)
        for axes in panels[1:]:
            axes.axvline(edge, color=MUTED, linewidth=0.7, linestyle="--")
