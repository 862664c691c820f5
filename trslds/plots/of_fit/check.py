"""The data beside simulations from the posterior, with a panel for each statistic of the check."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter

from trslds.arrays import Floats
from trslds.plots.canvas import (
    INK,
    MUTED,
    add_caption,
    add_legend,
    condition_colours,
    heading,
    new_figure,
    plain_log_ticks,
    tidy,
)
from trslds.plots.labels import basis, clock, shortened
from trslds.plots.options import CheckOptions
from trslds.posterior.checking.words import NOUNS, worst_entry
from trslds.posterior.posterior import Posterior

_FAILED = "#b42318"


def draw(fit: Posterior, options: CheckOptions) -> Figure:
    found, (step, unit) = fit.check(options.annotation, level=options.level), clock(fit)
    names = [name for name in found["statistic"].values.tolist() if name != "range"]
    rows = -(-(1 + len(names)) // 3)
    figure = new_figure(10, 2.8 * rows)
    overview, *panels = figure.subplots(rows, 3, squeeze=False).ravel()
    _draw_distances(overview, found)
    inks = condition_colours(found.sizes.get("label", 0))
    for axes, name in zip(panels, names, strict=False):
        own = found.isel(channel=worst_entry(found, name).get("channel", []), missing_dims="ignore")
        if name == "trial_average":
            time = found.attrs["origin"] + step * found["time"].values
            for label, ink in enumerate(inks):
                _draw_curves(axes, time, own.isel(label=label), name, ink)
            tidy(axes, f"time in the trial ({unit})", f"channel {shortened(own['channel'].item())}")
        elif name == "autocorrelation":
            _draw_curves(axes, step * found["lag"].values, own, name)
            tidy(axes, f"lag ({unit})", f"channel {shortened(own['channel'].item())}")
        elif name == "bout_length":
            _draw_curves(axes, lengths := step * found["length"].values, found, name)
            axes.set_xscale("log")
            plain_log_ticks(axes.xaxis, lengths[0], lengths[-1])
            axes.yaxis.set_major_formatter(PercentFormatter(1, 0))
            tidy(axes, f"duration ({unit})", "time in bouts so long or more")
        else:
            _draw_against(axes, found, name)
        passed = found["passed"].sel(statistic=name).item()
        heading(axes, NOUNS[name] + ": missed" * (not passed), color=INK if passed else _FAILED)
    for axes in panels[len(names) :]:
        axes.remove()
    band = Patch(color=MUTED, alpha=0.25, label=f"{options.level:.0%} of the simulations")
    labels = found["label"].values.tolist() if len(inks) > 1 else []
    keys = [Line2D([], [], color=ink, label=f"“{shortened(label)}”") for ink, label in zip(inks, labels, strict=False)]
    add_legend(figure, [Line2D([], [], color=INK, marker=".", label="the data"), band, *keys], 2)
    if options.caption:
        escaped = found["model"].sel(statistic="range").item()
        add_caption(
            figure,
            f"{found.attrs['simulations']} data sets were simulated from the posterior, from the fitted first states.",
            "A statistic is missed where the data lie further from the mean simulation than the bar allows.",
            "Curves show the channel that is furthest off, and dots every channel or pair.",
            f"Colours are the labels of “{shortened(found.attrs['annotation'])}”." * (found.sizes.get("label", 0) > 1),
            f"A typical simulation runs away for {escaped:.2%} of its steps." * (escaped > 0),
            basis(fit, found),
        )
    return figure


def _draw_distances(axes: Axes, found: xr.Dataset) -> None:
    shown = found.drop_sel(statistic="range")
    places = np.arange(shown.sizes["statistic"])
    axes.barh(places, shown["model_upper"], 0.6, color=MUTED, alpha=0.25)
    axes.scatter(shown["data"], places, 30, [INK if passed else _FAILED for passed in shown["passed"].values], zorder=3)
    axes.set_yticks(places, [name.replace("_", " ") for name in shown["statistic"].values])
    axes.invert_yaxis()
    tidy(axes, "distance (standard deviations)")
    passed = bool(found["passed"].all())
    heading(axes, f"the model {'passes' if passed else 'fails'}", color=INK if passed else _FAILED)


def _draw_curves(axes: Axes, along: Floats, own: xr.Dataset, name: str, ink: str = INK) -> None:
    axes.fill_between(along, own[f"{name}_lower"], own[f"{name}_upper"], color=ink, alpha=0.2, linewidth=0)
    axes.plot(along, own[f"{name}_data"], color=ink, linewidth=1.2, marker=".", markersize=4)


def _draw_against(axes: Axes, found: xr.Dataset, name: str) -> None:
    data, model, lower, upper = (found[f"{name}_{side}"].values.ravel() for side in ("data", "model", "lower", "upper"))
    known = np.isfinite(data + model)
    axes.vlines(model[known], lower[known], upper[known], color=MUTED, alpha=0.2, rasterized=True)
    axes.scatter(model[known], data[known], 9 if known.sum() < 200 else 2, INK, linewidths=0, zorder=3, rasterized=True)
    if name == "variance" and known.any():
        axes.set(xscale="log", yscale="log")
        plain_log_ticks(axes.xaxis, *axes.get_xlim())
        plain_log_ticks(axes.yaxis, *axes.get_ylim())
    tidy(axes, "in a typical simulation", "in the data")
