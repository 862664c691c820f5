"""The response to a kick or a pulse: of the state, the leaves and the channels."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from trslds.arrays import Floats
from trslds.plots.canvas import AS_TEXT, FAINT, INK, SMALL, add_caption, heading, new_figure, tidy
from trslds.plots.labels import basis, channel_name, clock
from trslds.plots.options import PerturbOptions
from trslds.plots.palette import CHAINS, node_colours
from trslds.posterior.posterior import Posterior

_MOST_CURVES = 6


def draw(fit: Posterior, options: PerturbOptions) -> Figure:
    found, (step, unit) = fit.perturb(**options.model_dump(exclude={"caption"})), clock(fit)
    figure, time, tree = new_figure(10, 5.4), step * found["step"].values, fit.central_tree
    of_state, of_distance, of_leaves, of_channels = panels = figure.subplots(2, 2, sharex=True).ravel()
    for at, ink in zip(_largest(found["x"]), CHAINS, strict=False):
        _draw_response(of_state, time, found.isel(latent=at), "x", ink, f"axis {at}")
    for at, ink in zip(_largest(found["y"]), CHAINS, strict=False):
        _draw_response(of_channels, time, found.isel(channel=at), "y", ink, channel_name(fit, at))
    for at in _largest(found["occupancy"]):
        _draw_response(
            of_leaves, time, found.isel(leaf=at), "occupancy", node_colours(tree)[tree.leaf_nodes[at]], f"leaf {at}"
        )
    _draw_response(of_distance, time, found, "distance", INK, "")
    of_leaves.yaxis.set_major_formatter(PercentFormatter(1))
    titles = ["change in the state", "distance between matched paths (standard deviations)"]
    titles += ["change in each leaf's probability", "change in the channels that respond most"]
    for axes, title in zip(panels, titles, strict=True):
        axes.axhline(0, color=FAINT, linewidth=1, zorder=0)
        tidy(axes, f"time since the perturbation ({unit})" * (axes in (of_leaves, of_channels)))
        heading(axes, title)
        if axes is not of_distance:
            legend = axes.legend(frameon=False, fontsize=SMALL, loc="upper left", bbox_to_anchor=(1, 1), handlelength=1)
            for text in legend.get_texts():
                text.set(**AS_TEXT)
    if options.caption:
        add_caption(figure, _what(found, options), found["warning"].item(), basis(fit, found))
    return figure


def _what(found: xr.Dataset, options: PerturbOptions) -> str:
    def numbers(values: Floats | list[float]) -> str:
        return ", ".join(f"{value:.3g}" for value in values)

    parts = [f"a kick of ({numbers(found['kick'].values)})"] * bool(found["kick"].any() or not options.pulse)
    parts += [f"a pulse of ({numbers(options.pulse)}) up to step {options.duration}"] if options.pulse else []
    where = (
        "at fitted states from all over the trials" if options.time is None else f"at step {options.time} of the trials"
    )
    where = f"at the state ({numbers(options.state)})" if options.state else where
    return (
        f"The response to {' and '.join(parts)}, {where}, against paths that meet the same noise without it. "
        f"Bands hold {options.level:.0%} of the posterior draws."
    )


def _largest(response: xr.DataArray) -> list[int]:
    return sorted(np.argsort(-np.fmax.reduce(np.abs(response.values)))[:_MOST_CURVES].tolist())


def _draw_response(axes: Axes, time: Floats, own: xr.Dataset, name: str, ink: str, label: str) -> None:
    axes.fill_between(time, own[f"{name}_lower"], own[f"{name}_upper"], color=ink, alpha=0.15, linewidth=0)
    # A legend passes over a label that begins with an underscore.
    axes.plot(time, own[name], color=ink, linewidth=1.5, label=f" {label}")
