"""Panels with a row for each trial and its time across."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from numpy.typing import NDArray

from trslds.arrays import Ints
from trslds.plots.canvas import AS_TEXT, INK, tidy
from trslds.plots.choosing import some_trials, window
from trslds.plots.labels import clock, shortened, stops_early, which_trials
from trslds.plots.palette import node_colours
from trslds.posterior.posterior import Posterior
from trslds.posterior.queries.findings.occupancy import conditions
from trslds.posterior.results import nodes_at

_MOST_TRIALS, _MOST_VALUES, _MOST_TICKS = 500, 8_000_000, 15


class TrialRows(NamedTuple):
    fit: Posterior
    states: xr.Dataset  # the query's answer, with the trials in the rows' order
    annotation: str | None  # that they are sorted by

    @classmethod
    def of(
        cls,
        fit: Posterior,
        annotation: str | None = None,
        given: list[int] | None = None,
        start: int = 0,
        stop: int | None = None,
    ) -> "TrialRows":
        if annotation is not None and given is None:
            labelled = np.flatnonzero(conditions(fit.snapshot(), annotation)[0] >= 0)
            given = some_trials(fit, labelled, _MOST_TRIALS, _MOST_TRIALS) or None
        most_steps = _MOST_VALUES // (fit.spec.leaves + 2 * fit.spec.latent_dim)
        trials, stop = window(fit, given, start, stop, most_trials=_MOST_TRIALS, most_steps=most_steps)
        if annotation is not None:
            trials = trials[np.argsort(conditions(fit.snapshot(), annotation)[0][trials], kind="stable")]
        return cls(fit, fit.states(trials=trials.tolist(), start=start, stop=stop), annotation)

    @property
    def trials(self) -> Ints:
        return np.asarray(self.states["trial"].values)

    @property
    def limits(self) -> tuple[float, float]:
        step, time, (shifts, origin) = clock(self.fit)[0], self.states["time"].values, self.fit.store.data.lineup
        own = shifts[self.trials]
        return origin + step * (own.min() + time[0] - 0.5), origin + step * (own.max() + time[-1] + 0.5)

    def lined_up(self, rows: NDArray[Any], fill: float) -> NDArray[Any]:
        """(trial, time, ...) with each row moved to its place between the `limits`."""
        shifts = self.fit.store.data.lineup.shifts[self.trials]
        shifts, (count, steps, *rest) = shifts - shifts.min(), rows.shape
        moved = np.full((count, steps + shifts.max(), *rest), fill, rows.dtype)
        moved[np.arange(count)[:, None], shifts[:, None] + np.arange(steps)] = rows
        return moved

    def left_out(self) -> str:
        """For the caption."""
        early = stops_early(self.fit, self.trials, int(self.states["time"][-1]) + 1)
        return f"{which_trials(self.fit, self.trials)} {early}".strip()

    def draw_nodes(self, axes: Axes, depth: int | None) -> None:
        tree, nodes = self.fit.central_tree, nodes_at(self.fit.central_tree, depth)[1]
        node = (self.states["leaf_probability"].values @ tree.membership[nodes].T).argmax(-1)
        image = np.where(self.states["z"].values[..., None] >= 0, to_rgba_array(node_colours(tree))[nodes][node], 1)
        extent = (*self.limits, len(node) - 0.5, -0.5)
        axes.imshow(
            np.uint8(np.round(255 * self.lined_up(image, 1))), extent=extent, aspect="auto", interpolation="nearest"
        )
        if len(node) <= 40:
            axes.hlines(np.arange(1, len(node)) - 0.5, *self.limits, color="white", linewidth=1.5)

    def name_rows(self, *panels: Axes) -> None:
        """The first panel gets the names, and all get the lines between conditions."""
        rows: NDArray[Any] = np.arange(0, len(self.trials), -(-len(self.trials) // _MOST_TICKS))
        names, title = [str(trial) for trial in self.trials[rows]], "trial"
        if self.annotation is not None:
            codes, labels = conditions(self.fit.snapshot(), self.annotation)
            present, firsts, counts = np.unique(codes[self.trials], return_index=True, return_counts=True)
            some, title = slice(None, None, -(-len(present) // _MOST_TICKS)), f"trials by {shortened(self.annotation)}"
            rows = (firsts + (counts - 1) / 2)[some]
            names = [shortened(labels[code]) if code >= 0 else "no label" for code in present[some]]
            for axes in panels if len(present) <= _MOST_TICKS else ():
                axes.hlines(firsts[1:] - 0.5, *self.limits, color=INK, linewidth=1)
        for axes in panels:
            tidy(axes, f"time ({clock(self.fit)[1]})", title * (axes is panels[0]))
            axes.set_yticks([])
        panels[0].set_yticks(rows, names, **AS_TEXT)
