"""R² by horizon, beside the baselines'."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from trslds.plots.canvas import FAINT, INK, MUTED, SMALL, add_caption, new_figure, tidy
from trslds.posterior.scoring.comparison import baselines_in

_LOWEST_R2 = -1.0
_BASELINE_LOOKS = ((MUTED, "x"), (INK, "+"))


def score_by_horizon(score: xr.Dataset) -> Figure:
    figure = new_figure(8.5, 3.6)
    axes = figure.subplots()
    axes.plot(score["step"], score["r2"], linewidth=2.8, marker="o" * (score.sizes["step"] == 1), label="the model")
    label = "R² on data that the fit has seen" if score["was_fitted"].any() else "R² on held-out data"
    add_caption(figure, finish_r2(axes, score, label))
    return figure


def finish_r2(axes: Axes, result: xr.Dataset, label: str) -> str:
    """Add the baselines of a score or a ranking to the models' curves. Gives the words for the caption."""
    baselines, every = baselines_in(result), -(-result.sizes["step"] // 15)
    for (name, r2), (colour, mark) in zip(baselines.items(), _BASELINE_LOOKS, strict=False):
        axes.plot(result["step"], r2, color=colour, linewidth=0.9, marker=mark, markevery=every, ms=5, label=name)
    tidy(axes, "steps ahead", label)
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    axes.grid(axis="y", color=FAINT, linewidth=0.6)
    low, high = axes.get_ylim()
    if cut := bool(low < _LOWEST_R2 < np.fmax.reduce(result["r2"].values, None)):
        best = np.nanmax(np.vstack([result["r2"].values, *baselines.values()]))
        axes.set_ylim(_LOWEST_R2, min(high, float(best) + 0.05))
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=SMALL, handlelength=3)
    return "At 0, a forecast does no better than each trial's own mean." + f" The axis stops at {_LOWEST_R2:g}." * cut
