"""Whose time each node holds, and how far each animal's own dynamics lie from the shared ones."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from trslds.plots.canvas import AS_TEXT, INK, MUTED, SMALL, add_caption, heading, new_figure, tidy
from trslds.plots.labels import basis, left_out, shortened, with_data
from trslds.plots.options import SharingOptions
from trslds.posterior.posterior import Posterior
from trslds.posterior.queries.recordings.sharing import MOST_UNITS
from trslds.posterior.relating.words import SIGNIFICANT
from trslds.posterior.results import node_name

_MOST_WRITTEN = 16


def draw(fit: Posterior, options: SharingOptions) -> Figure:
    found = fit.sharing(options.depth, unit=options.unit)
    shown = found.sel(node=with_data(fit, found["node"].values.tolist()))
    shown = shown.isel(unit=np.sort(np.argsort(-shown["share"].fillna(0).values.max(1))[:MOST_UNITS]))
    share, rows = shown["share"].values, np.arange(shown.sizes["unit"])
    figure = new_figure(10, 1.2 + max(0.22 * len(rows), 1.2))
    left, right = figure.subplots(1, 2, sharey=True, width_ratios=[1.4, 1])
    left.imshow(share, "Greys", aspect="auto", vmin=0, vmax=1, interpolation="nearest")
    for (row, column), value in np.ndenumerate(share if share.shape[1] <= _MOST_WRITTEN else np.empty((0, 0))):
        if value >= 0.005:
            ink = "white" if value > 0.55 else INK
            left.text(column, row, f"{100 * value:.0f}", ha="center", va="center", color=ink, fontsize=SMALL)
    tidy(left, "", shortened(found.attrs["unit"]))
    names = [node_name(fit.central_tree, node) for node in shown["node"].values]
    left.set_xticks(range(len(names)), names, rotation=90 * (len(names) > 8))
    left.set_yticks(rows, [*map(shortened, shown["unit"].values)], **AS_TEXT)
    heading(left, "% of each node's time")
    faces = [MUTED if p < SIGNIFICANT else "white" for p in shown["p"].values]
    right.barh(rows, shown["difference"].fillna(0), 0.6, color=faces, edgecolor=MUTED)
    right.set_xlim(left=0)
    right.locator_params("x", nbins=5)
    right.xaxis.set_major_formatter(PercentFormatter(1))
    tidy(right, "share of the flow")
    heading(right, "own dynamics against the shared ones" if shown["p"].notnull().any() else "no test")
    if options.caption:
        add_caption(
            figure,
            found["summary"].item(),
            f"A bar is filled where p < {SIGNIFICANT}.",
            f"It shows {len(rows)} of {found.sizes['unit']} rows." * (len(rows) < found.sizes["unit"]),
            left_out(shown.sizes["node"], found.sizes["node"]),
            basis(fit, found, frames=False),
        )
    return figure
