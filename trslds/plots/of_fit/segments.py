"""The most probable node at each step, one row a trial."""

import numpy as np
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure

from trslds.plots.canvas import add_caption, add_legend, new_figure, tidy
from trslds.plots.choosing import window
from trslds.plots.labels import basis, clock, node_patches
from trslds.plots.options import SegmentsOptions
from trslds.plots.palette import node_colours
from trslds.posterior.posterior import Posterior
from trslds.posterior.results import nodes_at

_MOST_TRIALS, _MOST_VALUES = 500, 8_000_000


def draw(fit: Posterior, options: SegmentsOptions) -> Figure:
    data, tree, (step, unit) = fit.store.data, fit.spec.build_tree(), clock(fit)
    depth, nodes = nodes_at(fit.snapshot(), options.depth)
    most_steps = _MOST_VALUES // (fit.spec.leaves + 2 * fit.spec.latent_dim)
    trials, stop = window(
        fit, options.trials, options.start, options.stop, most_trials=_MOST_TRIALS, most_steps=most_steps
    )
    answer = fit.states(trials=trials.tolist(), start=options.start, stop=stop, mode=options.mode)
    node = (answer["leaf_probability"].values @ tree.membership[nodes].T).argmax(-1)
    image = np.where(answer["z"].values[..., None] >= 0, to_rgba_array(node_colours(tree))[nodes][node], 1)

    figure = new_figure(10, 0.9 + min(0.3 * len(trials), 4.2))
    axes = figure.subplots()
    extent = (step * (options.start - 0.5), step * (stop - 0.5), len(trials) - 0.5, -0.5)
    axes.imshow(np.uint8(np.round(255 * image)), extent=extent, aspect="auto", interpolation="nearest")
    if len(trials) <= 40:
        axes.hlines(np.arange(1, len(trials)) - 0.5, *extent[:2], color="white", linewidth=1.5)
    rows = range(0, len(trials), -(-len(trials) // 15))
    axes.set_yticks(rows, [str(trials[row]) for row in rows])
    tidy(axes, f"time ({unit})", "trial")
    add_legend(figure, node_patches(tree, [depth]), 0.9)
    if options.caption:
        add_caption(
            figure,
            "The most probable node at each step.",
            f"It shows {len(trials)} of {data.n_trials} trials." * (len(trials) < data.n_trials),
            f"It stops at step {stop:,}." * bool(data.lengths[trials].max() > stop),
            basis(fit, answer),
        )
    return figure
