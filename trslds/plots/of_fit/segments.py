"""The most probable node at each step, one row a trial."""

from matplotlib.figure import Figure

from trslds.plots.canvas import add_caption, add_legend, new_figure
from trslds.plots.labels import basis, node_patches, shown_depth
from trslds.plots.options import SegmentsOptions
from trslds.plots.trial_rows import TrialRows
from trslds.posterior.posterior import Posterior
from trslds.posterior.results import nodes_at


def draw(fit: Posterior, options: SegmentsOptions) -> Figure:
    depth = nodes_at(fit.central_tree, shown_depth(fit, options.depth))[0]
    rows = TrialRows.of(fit, options.annotation, options.trials, options.start, options.stop)
    figure = new_figure(10, 0.9 + min(0.3 * len(rows.trials), 4.2))
    axes = figure.subplots()
    rows.draw_nodes(axes, depth)
    rows.name_rows(axes)
    add_legend(figure, node_patches(fit.central_tree, [depth]), 0.9)
    if options.caption:
        add_caption(
            figure,
            "The most probable node at each step.",
            rows.left_out(),
            basis(fit, rows.states.assign_attrs(depth=depth)),
        )
    return figure
