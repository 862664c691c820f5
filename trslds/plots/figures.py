"""The figures as users ask for them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from trslds.plots.drawing import draw_fit
from trslds.plots.options import FIT_FIGURES
from trslds.plots.palette import node_colours
from trslds.writing import write_whole

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

    from trslds.plots.hosting import Place
    from trslds.posterior.posterior import Posterior
from trslds.posterior.queries.arguments import OneOrMore

Channels = str | int | Sequence[str | int] | None


class Plots:
    """What `fit.plot` gives. A figure shows the pooled chains, and `savefig` writes it.

    With `ax`, which is axes or a subfigure of a figure of your own, a method draws there and gives that figure.
    """

    def __init__(self, fit: Posterior) -> None:
        self._fit = fit

    def tree(
        self, depth: int | None = None, *, level: float = 0.9, caption: bool = True, ax: Place | None = None
    ) -> Figure:
        """The tree, with each node's support, occupancy, typical bout, dwell time, time constants and periods."""
        return self._draw("tree", locals())

    def vector_field(
        self,
        depth: int | None = None,
        *,
        plane: Sequence[int] | None = None,
        through: ArrayLike | None = None,
        trials: OneOrMore | None = None,
        annotation: str | None = None,
        starts: bool = False,
        caption: bool = True,
        ax: Place | None = None,
    ) -> Figure:
        """The flow over the partition, with trajectories and fixed points: at `depth`, or from coarse to fine.

        An `annotation` of trials adds each condition's mean path, and `starts` marks where each trial begins.
        """
        return self._draw("vector-field", locals())

    def splits(self, *, caption: bool = True, ax: Place | None = None) -> Figure:
        """Each split in the plane of its own normal, with the states that it divides and their flow."""
        return self._draw("splits", locals())

    def states(
        self,
        *,
        trials: OneOrMore | None = None,
        start: int = 0,
        stop: int | None = None,
        channels: Channels = None,
        caption: bool = True,
        ax: Place | None = None,
    ) -> Figure:
        """The nodes and the latent state over time, above the data."""
        return self._draw("states", locals())

    def segments(
        self,
        depth: int | None = None,
        *,
        trials: OneOrMore | None = None,
        start: int = 0,
        stop: int | None = None,
        annotation: str | None = None,
        caption: bool = True,
        ax: Place | None = None,
    ) -> Figure:
        """The most probable node at each step, one row a trial, sorted by an `annotation` if one is given."""
        return self._draw("segments", locals())

    def bouts(self, depth: int | None = None, *, caption: bool = True, ax: Place | None = None) -> Figure:
        """How long each node's bouts last."""
        return self._draw("bouts", locals())

    def loadings(self, *, channels: Channels = None, caption: bool = True, ax: Place | None = None) -> Figure:
        """The latent axes that each channel carries, what it does in each leaf, and how well it is explained."""
        return self._draw("loadings", locals())

    def signal(
        self,
        *,
        trials: OneOrMore | None = None,
        start: int = 0,
        stop: int | None = None,
        channels: Channels = None,
        annotation: str | None = None,
        caption: bool = True,
        ax: Place | None = None,
    ) -> Figure:
        """The data beside the model's signal, under the leaves: by channel, and with many trials, by trial too."""
        return self._draw("signal", locals())

    def relate(
        self, annotation: str | None = None, depth: int | None = None, *, caption: bool = True, ax: Place | None = None
    ) -> Figure:
        """How the nodes relate to an annotation, the first unless given, and how that compares with chance."""
        return self._draw("relate", locals())

    def occupancy(
        self, annotation: str | None = None, depth: int | None = None, *, caption: bool = True, ax: Place | None = None
    ) -> Figure:
        """Each node's share of the trials over the time in a trial, for each condition of an annotation."""
        return self._draw("occupancy", locals())

    def by_recording(
        self,
        depth: int | None = None,
        *,
        group: str | None = None,
        unit: str | None = None,
        caption: bool = True,
        ax: Place | None = None,
    ) -> Figure:
        """Each combined recording's occupancy and dwell times side by side, and with `group`, the groups' too."""
        return self._draw("by-recording", locals())

    def forecast(
        self,
        steps: int = 30,
        *,
        trial: int = 0,
        channels: Channels = None,
        level: float = 0.9,
        caption: bool = True,
        ax: Place | None = None,
    ) -> Figure:
        """A trial's end and what follows it, with bands. It holds any inputs at their mean."""
        return self._draw("forecast", locals())

    def traces(
        self, quantities: str | Sequence[str] | None = None, *, caption: bool = True, ax: Place | None = None
    ) -> Figure:
        """Each chain's draws of the log joint and of the quantities that mix worst, or of those named."""
        return self._draw("traces", locals())

    def check(
        self, annotation: str | None = None, *, level: float = 0.9, caption: bool = True, ax: Place | None = None
    ) -> Figure:
        """The data beside simulations from the posterior, and which of their statistics the model misses."""
        return self._draw("check", locals())

    def decode(
        self, annotation: str | None = None, *, filtered: bool = False, caption: bool = True, ax: Place | None = None
    ) -> Figure:
        """How well the latent state tells an annotation, the first unless given: by time or lag, and against chance."""
        return self._draw("decode", locals())

    def perturb(
        self,
        steps: int = 30,
        *,
        kick: ArrayLike | None = None,
        pulse: ArrayLike | None = None,
        duration: int = 1,
        time: int | None = None,
        trials: OneOrMore | None = None,
        state: ArrayLike | None = None,
        level: float = 0.9,
        caption: bool = True,
        ax: Place | None = None,
    ) -> Figure:
        """The response of the state, the leaves and the channels to a kick or a pulse of input, with bands."""
        return self._draw("perturb", locals())

    def sharing(
        self, depth: int | None = None, *, unit: str | None = None, caption: bool = True, ax: Place | None = None
    ) -> Figure:
        """Each animal's share of each node's time, and how far its own dynamics lie from the shared ones."""
        return self._draw("sharing", locals())

    def report(
        self,
        path: str | PathLike[str],
        *,
        ranking: xr.Dataset | None = None,
        title: str | None = None,
        new: Any = None,
    ) -> None:
        """Write every figure, with the verdict, a sweep's `ranking` and a score on `new`, as one HTML file."""
        from trslds.plots.report import as_html

        write_whole(path, as_html(self._fit, ranking, title, new).encode())

    def _draw(self, name: str, arguments: Mapping[str, Any]) -> Figure:
        given = {field: arguments[field] for field in FIT_FIGURES[name].model_fields}
        return draw_fit(self._fit, name, given, arguments.get("ax"))


def leaf_colours(fit: Posterior) -> list[str]:
    """Each leaf's colour as "#rrggbb", for figures of one's own."""
    tree = fit.central_tree
    colours = node_colours(tree)
    return [colours[node] for node in tree.leaf_nodes]
