"""How well the latent state tells an annotation: over time or lag, and against chance."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from trslds.plots.canvas import INK, MUTED, add_caption, heading, new_figure, tidy
from trslds.plots.labels import basis, clock, shortened
from trslds.plots.of_fit.relate import draw_null
from trslds.plots.options import DecodeOptions
from trslds.posterior.posterior import Posterior


def draw(fit: Posterior, options: DecodeOptions) -> Figure:
    fit.snapshot().require_draws()
    info, (step, unit) = fit.snapshot().annotation(options.annotation, "annotation"), clock(fit)
    found, figure = fit.decode(info.name, filtered=options.filtered), new_figure(10, 3)
    axes, right = figure.subplots(1, 2, width_ratios=[2.2, 1])
    if info.per == "trial":
        along, label = found.attrs["origin"] + step * found["time"].values, f"time in the trial ({unit})"
        line, mark = found["threshold"].item(), found["latency"].item()
        meaning = "By chance, the curve would pass the dashed line anywhere one time in twenty."
    else:
        along, label = step * found["lag"].values, f"time by which the state leads the annotation ({unit})"
        line, mark, meaning = found["chance"].item(), 0.0, "The dashed line is chance."
    axes.plot(along, found["timed_score"], color=INK, linewidth=1.5, marker=".", markersize=4)
    if np.isfinite(line):
        axes.axhline(line, color=MUTED, linewidth=1, linestyle="--")
    if np.isfinite(mark):
        axes.axvline(mark, color=MUTED, linewidth=0.8)
    tidy(axes, label, f"held-out {found.attrs['measure']}")
    heading(axes, f"“{shortened(info.name)}”, read from the {'filtered' if options.filtered else 'latent'} state")
    draw_null(right, found)
    if info.labels:
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    if options.caption:
        add_caption(figure, found["summary"].item(), meaning, basis(fit, found, frames=False))
    return figure
