"""The fitted states on the flow's figure: single trials, and the mean of each condition."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke

from trslds.arrays import Floats, Ints
from trslds.plots.canvas import INK, condition_colours
from trslds.plots.choosing import check_count, some_trials, window
from trslds.plots.labels import shortened
from trslds.plots.trial_rows import TrialRows
from trslds.posterior.estimates import ratio
from trslds.posterior.posterior import Posterior
from trslds.posterior.queries.findings.occupancy import conditions

_LEGIBLE_STEPS, _LEGIBLE_TRIALS, _MOST_STEPS, _MOST_TRIALS, _MOST_CONDITIONS = 3500, 24, 50_000, 500, 16


class Mean(NamedTuple):
    name: str
    colour: str
    x: Floats  # (time, latent)

    def key(self) -> Line2D:
        return Line2D([], [], color=self.colour, linewidth=2.4, label=self.name)


def single_trials(fit: Posterior, given: list[int] | None) -> xr.Dataset:
    lengths, most = fit.store.data.lengths, _MOST_STEPS if given else 3 * _LEGIBLE_STEPS
    legible = min(int(_LEGIBLE_STEPS / lengths.mean()) + 1, _LEGIBLE_TRIALS)
    given = given or some_trials(fit, np.arange(len(lengths)), legible, _MOST_TRIALS)
    trials, stop = window(fit, given, 0, None, most_trials=_MOST_TRIALS, most_steps=most)
    return fit.states(trials=trials.tolist(), stop=stop)


def condition_means(fit: Posterior, annotation: str) -> list[Mean]:
    """Each runs while at least half of its trials do."""
    rows, (codes, labels) = TrialRows.of(fit, annotation), conditions(fit.snapshot(), annotation)
    x, codes = rows.lined_up(rows.states["x"].values, np.nan), codes[rows.trials]
    present, means = np.unique(codes[codes >= 0]), []
    check_count(len(present), _MOST_CONDITIONS, "annotation")
    for code, colour in zip(present, condition_colours(len(present)), strict=True):
        own = x[codes == code]
        running = np.isfinite(own).sum(0)
        path = ratio(np.nansum(own, 0), running)[2 * running[:, 0] >= running.max()]
        means.append(Mean(f"“{shortened(labels[code])}” ({len(own):,} trials)", colour, path))
    return means


def draw_trials(axes: Axes, x: Floats, shades: Floats, faint: bool) -> None:
    """From (trial, time, 2) states, and the (trial, time, 4) colour of the step to each."""
    steps = np.stack([x[:, :-1], x[:, 1:]], 2)
    exists = np.isfinite(steps).all((2, 3))
    # The more ground the paths cover, the finer and paler they are drawn, so that the arrows stand out.
    spans = [np.ptp(axes.get_xlim()), np.ptp(axes.get_ylim())]
    fineness = 4 / np.sqrt(np.linalg.norm(np.diff(steps[exists], axis=1) / spans, axis=-1).sum() + 1)
    width, alpha = float(np.clip(fineness, 0.55, 1.6)), float(np.clip(fineness, 0.7, 1)) * (0.6 if faint else 1)
    colours = shades[:, 1:][exists]
    axes.add_collection(LineCollection(list(steps[exists]), colors=colours, lw=width, alpha=alpha, rasterized=True))


def draw_means(axes: Axes, means: list[Mean], plane: list[int]) -> None:
    halo = [withStroke(linewidth=4, foreground="white")]
    for mean in means:
        axes.plot(*mean.x[:, plane].T, color=mean.colour, linewidth=2.4, path_effects=halo, zorder=3.5)
        mark_starts(axes, mean.x[:1, plane], mean.colour, 6)


def mark_starts(axes: Axes, x: Floats, colour: str = INK, size: float = 3) -> Line2D:
    return axes.plot(*x.T, "s", mfc="white", mec=colour, ms=size, mew=size / 4, zorder=3.6, label="start")[0]


def number_leaves(axes: Axes, x: Floats, leaf: Ints) -> None:
    """Amid each leaf's (step, 2) states, where colours alone cannot tell so many apart."""
    halo = [withStroke(linewidth=2, foreground="white")]
    for own in np.unique(leaf[leaf >= 0]):
        across, up = np.median(x[leaf == own], 0)
        axes.text(across, up, str(own), ha="center", va="center", fontsize=6.5, color=INK, path_effects=halo, zorder=5)
