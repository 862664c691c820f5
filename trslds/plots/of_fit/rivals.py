"""The segments of the trees that the chains and the searches found, one above the other."""

import numpy as np
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure

from trslds.arrays import Ints
from trslds.model.agreement import best_names
from trslds.plots.canvas import FAINT, INK, add_caption, add_legend, new_figure, tidy
from trslds.plots.choosing import spread_trials, window
from trslds.plots.labels import clock, doubt, node_patches, stops_early
from trslds.plots.options import RivalsOptions
from trslds.plots.palette import node_colours
from trslds.posterior.alignment.modes import choose, modes
from trslds.posterior.diagnostics.settling import searches
from trslds.posterior.posterior import Posterior
from trslds.posterior.probe import probe_steps
from trslds.posterior.queries.states import state_summary
from trslds.posterior.results import named
from trslds.trials import times_in_trials

_LEGIBLE_STEPS, _MOST_STEPS, _MOST_TRIALS, _MOST_MODES = 1500, 20_000, 50, 8


def draw(fit: Posterior, options: RivalsOptions) -> Figure:
    snapshot, (step, unit) = fit.snapshot(), clock(fit)
    data, tree, first, found = snapshot.data, snapshot.tree, choose(snapshot, options.mode).mode, modes(snapshot)
    numbers = [first, *(number for number in range(len(found)) if number != first)][:_MOST_MODES]
    room = min(int(_LEGIBLE_STEPS / data.lengths.mean()) + 1, _MOST_TRIALS)
    given = options.trials or spread_trials(np.arange(data.n_trials), room)
    trials, stop = window(fit, given, 0, None, most_trials=_MOST_TRIALS, most_steps=_MOST_STEPS)
    spans = np.minimum(data.lengths[trials], stop)
    shown = data.offsets[trials].repeat(spans) + times_in_trials(spans)

    def leaves(steps: Ints) -> Ints:
        summaries = (state_summary(snapshot, found[number].chains, steps) for number in numbers)
        return np.array([summary.leaf_probability.argmax(1) for summary in summaries])

    # Where the chains made their own starts, the searches are the modes over again.
    apart = [search for search in searches(snapshot) if not np.isnan(search.score)]
    known = apart[0].steps if apart else probe_steps(snapshot)
    everywhere = np.array([*leaves(known), *(search.labels for search in apart)])
    at = np.searchsorted(known, shown).clip(max=len(known) - 1)
    labels = np.concatenate([leaves(shown), everywhere[len(numbers) :, at]])
    renamed = np.array([best_names(own, everywhere[0], tree.n_leaves) for own in everywhere])
    everywhere, labels = (np.take_along_axis(renamed, each, 1) for each in (everywhere, labels))
    alike = everywhere == everywhere[0]
    colours = to_rgba_array(node_colours(tree))[tree.leaf_nodes]
    image = np.concatenate([colours[labels], to_rgba_array([FAINT, INK])[(labels == labels[0]).all(0)[None] * 1]])
    image[len(numbers) :, (known[at] != shown) & bool(apart)] = 0

    figure = new_figure(10, 0.9 + 0.36 * len(image))
    axes = figure.subplots()
    axes.imshow(image, extent=(0, step * len(shown), len(image) - 0.5, -0.5), aspect="auto", interpolation="nearest")
    axes.hlines(np.arange(1, len(image)) - 0.5, 0, step * len(shown), color="white", linewidth=3)
    axes.vlines(step * spans.cumsum()[:-1], -0.5, len(image) - 0.5, color="white", linewidth=1.5)
    names = [*(f"mode {number}" for number in numbers), *(f"search {number}" for number in range(len(apart)))]
    names = [f"{name}: {share:.0%}" for name, share in zip(names, alike.mean(1), strict=True)]
    axes.set_yticks(range(len(image)), [f"mode {first}", *names[1:], f"all agree: {alike.all(0).mean():.0%}"])
    tidy(axes, f"time ({unit})" + ", trials end to end" * (len(trials) > 1))
    add_legend(figure, node_patches(tree, [tree.height]), 0.9)
    if options.caption:
        add_caption(
            figure,
            f"The most probable leaf under each tree, in the colour of the leaf of mode {first} that it best matches.",
            f"Each share is of the recording's steps that are labelled as in mode {first}.",
            "Black marks the steps on which all agree: believe those first.",
            "The searches ran apart from one another, and a gap is a part that they did not see." * bool(apart),
            f"It shows {named('trial', 'trials', trials.tolist())}." * (len(trials) < data.n_trials),
            stops_early(fit, trials, stop),
            f"It shows {len(numbers)} of {len(found)} trees." * (len(numbers) < len(found)),
            doubt(fit),
        )
    return figure
