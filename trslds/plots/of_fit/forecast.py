"""A trial's end and what follows it."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from trslds.arrays import Floats, Ints
from trslds.errors import InputError
from trslds.plots.canvas import INK, MUTED, add_caption, add_legend, heading, new_figure, tidy
from trslds.plots.channels import fitted_signal
from trslds.plots.choosing import named_channels
from trslds.plots.labels import channel_name, clock, doubt
from trslds.plots.options import ForecastOptions
from trslds.posterior.posterior import Posterior

_USUAL_CHANNELS, _MOST_CHANNELS = 6, 24
_FORECAST, _BAND, _COUNTS = "#117733", "#cfe4d6", "#b4bac1"
_BOUNDS: dict[str, Any] = {"color": _FORECAST, "linewidth": 1, "linestyle": ":"}


def draw(fit: Posterior, options: ForecastOptions) -> Figure:
    data, trial, (step, unit) = fit.store.data, options.trial, clock(fit)
    if trial >= data.n_trials:
        raise InputError(f"there is no trial {trial}: they run from 0 to {data.n_trials - 1}", "trial")
    length = int(data.lengths[trial])
    before = np.arange(max(length - max(2 * options.steps, 40), 0), length)
    past = data.values(data.offsets[trial] + before)
    channels = _liveliest(past) if options.channels is None else named_channels(fit, options.channels, _MOST_CHANNELS)
    inputs = "mean" if data.n_inputs else None
    answer = fit.forecast(options.steps, trials=trial, level=options.level, inputs=inputs)
    states = fit.states(trials=trial, start=int(before[0]))
    fitted, then = fitted_signal(fit, states), data.origins[trial] + step * before
    after, counts = then[-1] + step * answer["step"].values, fit.spec.build_family().counts

    columns = 1 if len(channels) <= 2 else 2
    rows = -(-len(channels) // columns)
    figure = new_figure(10 if columns > 1 else 8, 1.6 * rows + 0.7)
    panels = figure.subplots(rows, columns, sharex=True, squeeze=False).ravel()
    for place, (axes, channel) in enumerate(zip(panels, channels, strict=False)):
        _draw_channel(axes, then, past[:, channel], after, answer.isel(trial=0, channel=channel), counts)
        # With noise of their own that lasts, channels go on from the data and not from the signal.
        if not fit.spec.lags:
            axes.plot(then, fitted[:, channel], color=_FORECAST, linewidth=1.2, linestyle="--")
        lowest = place + columns >= len(channels)
        tidy(axes, f"time in trial {trial} ({unit})" * lowest, "count" * (counts and place % columns == 0))
        axes.tick_params(labelbottom=lowest)
        name = channel_name(fit, channel)
        heading(axes, f"channel {name}" if name.isdigit() else name)
    for axes in panels[len(channels) :]:
        axes.remove()
    interval = f"{100 * options.level:g}% interval"
    keys = [
        Patch(color=_COUNTS, label="data") if counts else Line2D([], [], color=INK, linewidth=1, label="data"),
        *[Line2D([], [], color=_FORECAST, linewidth=1.2, linestyle="--", label="signal")] * (not fit.spec.lags),
        Line2D([], [], color=_FORECAST, linewidth=1.8, label="predictive mean"),
        Line2D([], [], label=interval, **_BOUNDS) if counts else Patch(color=_BAND, label=interval),
    ]
    add_legend(figure, keys, 1.4)
    if options.caption:
        chosen = options.channels is None and len(channels) < data.n_channels
        add_caption(
            figure,
            f"From {answer.attrs['paths']:,} simulated paths, observation noise included.",
            f"These are the {len(channels)} of {data.n_channels} channels that vary most here." * chosen,
            "Inputs are held at their mean." * bool(data.n_inputs),
            _escapes(answer),
            doubt(fit),
        )
    return figure


def _escapes(forecast: xr.Dataset) -> str:
    share = float(forecast["escaped"].max())
    return f"Up to {share:.0%} of the paths leave the range of the fitted states and start afresh." * (share >= 0.01)


def _liveliest(past: Floats) -> Ints:
    spread = np.ma.masked_invalid(past).std(0).filled(0)
    return np.sort(np.argsort(-spread, kind="stable")[:_USUAL_CHANNELS])


def _draw_channel(axes: Axes, before: Floats, past: Floats, after: Floats, forecast: xr.Dataset, counts: bool) -> None:
    mean, lower, upper = (forecast[name].values for name in ("y", "y_lower", "y_upper"))
    if counts:
        axes.vlines(before, 0, past, color=_COUNTS, linewidth=min(170 / len(past), 4))
        axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    else:
        axes.plot(before, past, color=INK, linewidth=1, marker=".", markersize=2.5 * (len(past) < 200))
    if counts:
        # Filled from zero, the interval would look like more bars.
        axes.plot(after, np.c_[lower, upper], drawstyle="steps-mid", marker="_" * (len(after) == 1), **_BOUNDS)
    else:
        axes.fill_between(after, lower, upper, color=_BAND)
    axes.plot(after, mean, color=_FORECAST, linewidth=1.8, marker="o" * (len(after) == 1))
    axes.axvline(before[-1], color=MUTED, linewidth=0.7, linestyle="--")
    # A band that runs away may leave the panel, so that the data are not squeezed to a line.
    near = np.concatenate([past, lower[:3], upper[:3]])
    if (near := near[np.isfinite(near)]).size and (span := np.ptp(near)) > 0:
        low, high = axes.get_ylim()
        axes.set_ylim(max(low, -0.1 * span if counts else near.min() - 6 * span), min(high, near.max() + 6 * span))
    axes.margins(x=0.01)
