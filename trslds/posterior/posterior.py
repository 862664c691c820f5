"""The questions that a posterior answers. Each method checks its arguments and hands over to the file that answers.

Those files are imported on first use, so that sampling starts without xarray or ArviZ.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, TypeVar

from numpy.typing import ArrayLike

from trslds.options import Options
from trslds.posterior.queries import arguments as queries
from trslds.posterior.snapshot import Snapshot
from trslds.spec import Spec
from trslds.store import FitStore
from trslds.trials import Trials

if TYPE_CHECKING:
    import xarray as xr

Query = TypeVar("Query", bound=Options)
Indices = int | Sequence[int] | None


class Posterior:
    """The queries of `trslds.Fit`. Figures and sweeps ask them through this class."""

    def __init__(self, store: FitStore) -> None:
        self.store = store
        self._snapshot: Snapshot | None = None
        self._lock = threading.Lock()

    @property
    def spec(self) -> Spec:
        return self.store.spec

    @property
    def trials(self) -> Trials:
        """The data that was fitted."""
        return self.store.trials

    def states(
        self,
        *,
        trials: Indices = None,
        start: int = 0,
        stop: int | None = None,
        mode: int | None = None,
        chains: Indices = None,
    ) -> xr.Dataset:
        """The latent states `x` and `x_sd`, the most probable leaf `z` (-1 in padding) and `leaf_probability`."""
        from trslds.posterior.queries.states import states

        return self._ask(states, queries.StatesQuery, locals())

    def forecast(
        self,
        steps: int = 30,
        *,
        inputs: ArrayLike | Literal["mean"] | None = None,
        trials: Indices = None,
        level: float = 0.9,
        paths: int | None = None,
        seed: int = 0,
        mode: int | None = None,
        chains: Indices = None,
    ) -> xr.Dataset:
        """What follows each trial's end: the mean `y`, `y_median`, `y_lower` and `y_upper`.

        Paths that run away are left out of `y`, but not out of `y_untrimmed` or the quantiles. `escaped`, `trimmed`
        and `warning` say when that happened. A fit with inputs needs their future values.
        """
        from trslds.posterior.queries.forecast import forecast

        return self._ask(forecast, queries.ForecastQuery, locals())

    def dynamics(
        self,
        depth: int | None = None,
        *,
        estimate: queries.Estimate = "mean",
        level: float = 0.9,
        mode: int | None = None,
        chains: Indices = None,
    ) -> xr.Dataset:
        """Each node's dynamics at `depth` (the leaves, unless given), their spectrum and their fixed point."""
        from trslds.posterior.queries.dynamics import dynamics

        return self._ask(dynamics, queries.DynamicsQuery, locals())

    def vector_field(
        self,
        depth: int | None = None,
        *,
        estimate: queries.Estimate = "mean",
        grid: int = 25,
        plane: Sequence[int] | None = None,
        through: ArrayLike | None = None,
        limits: ArrayLike | None = None,
        inputs: ArrayLike | None = None,
        mode: int | None = None,
        chains: Indices = None,
    ) -> xr.Dataset:
        """The expected step `flow` and each node's `probability`, on a grid over a plane of the latent space."""
        from trslds.posterior.queries.vector_field import vector_field

        return self._ask(vector_field, queries.VectorFieldQuery, locals())

    def tree(
        self,
        *,
        estimate: queries.Estimate = "mean",
        level: float = 0.9,
        mode: int | None = None,
        chains: Indices = None,
    ) -> xr.Dataset:
        """Each node's parent, occupancy and dwell time, and each gate's hyperplane."""
        from trslds.posterior.queries.tree import tree

        return self._ask(tree, queries.TreeQuery, locals())

    def simulate(
        self,
        steps: int = 500,
        depth: int | None = None,
        *,
        n_trials: int = 1,
        noise: bool = True,
        initial_state: ArrayLike | None = None,
        inputs: ArrayLike | Literal["mean"] = "mean",
        estimate: queries.Estimate = "mean",
        seed: int = 0,
        mode: int | None = None,
        chains: Indices = None,
    ) -> xr.Dataset:
        """New trials `x`, `z` and `y`, under the dynamics at `depth`."""
        from trslds.posterior.queries.simulate import simulate

        return self._ask(simulate, queries.SimulateQuery, locals())

    def draws(
        self,
        name: queries.DrawName,
        *,
        start: int = 0,
        stop: int | None = None,
        thin: int = 1,
        aligned: bool = True,
        mode: int | None = None,
        chains: Indices = None,
    ) -> xr.Dataset:
        """One variable by (chain, draw, ...), with leaves matched. All chains, unless told; `mode` tells them apart."""
        from trslds.posterior.queries.draws import draws

        return self._ask(draws, queries.DrawsQuery, locals())

    def infer(
        self,
        new: Any,
        *,
        inputs: Any = None,
        lengths: ArrayLike | None = None,
        draws: int = 8,
        sweeps: int = 25,
        seed: int = 0,
        mode: int | None = None,
        chains: Indices = None,
    ) -> xr.Dataset:
        """As `states`, for new data, with the same leaf labels and latent frame."""
        from trslds.posterior.queries.infer import infer
        from trslds.readers import as_trials

        query = _checked(queries.InferQuery, locals())
        return infer(self.snapshot(), as_trials(new, inputs, lengths), query)

    def score(
        self,
        new: Any,
        *,
        inputs: Any = None,
        lengths: ArrayLike | None = None,
        horizon: int = 30,
        filters: int = 16,
        particles: int | None = None,
        seed: int = 0,
        mode: int | None = None,
        chains: Indices = None,
    ) -> xr.Dataset:
        """How well the fit predicts new data: `log_likelihood` by trial, `r2` by horizon, and variance explained."""
        from trslds.posterior.queries.score import ScoreQuery, score
        from trslds.readers import as_trials

        query = _checked(ScoreQuery, locals())
        return score(self.snapshot(), as_trials(new, inputs, lengths), query)

    def diagnostics(self, *, mode: int | None = None) -> xr.Dataset:
        """R-hat and effective sample sizes, each chain's `mode`, and a `verdict` on whether to trust the fit."""
        from trslds.posterior.queries.diagnostics import diagnostics

        return self._ask(diagnostics, queries.ModeQuery, locals())

    def to_arviz(self, *, mode: int | None = None, chains: Indices = None) -> Any:
        """All chains' draws with leaves matched: a `DataTree`, or `InferenceData` where ArviZ is older than 1.0."""
        from trslds.posterior.queries.draws import to_arviz

        return to_arviz(self.snapshot(), _checked(queries.ChainsQuery, locals()))

    def snapshot(self) -> Snapshot:
        """The draws committed by now, with all that has been worked out from them. For this package's own use."""
        counts = tuple(self.store.counts().tolist())
        with self._lock:
            if self._snapshot is None or self._snapshot.counts != counts:
                self._snapshot = Snapshot(self.store, counts)
            return self._snapshot

    def _ask(
        self, answer: Callable[[Snapshot, Query], xr.Dataset], kind: type[Query], arguments: Mapping[str, Any]
    ) -> xr.Dataset:
        query, snapshot = _checked(kind, arguments), self.snapshot()
        return snapshot.answer((kind, query.model_dump_json()), lambda: answer(snapshot, query))

    def __repr__(self) -> str:
        from trslds.posterior.diagnostics.summary import as_text

        return as_text(self.snapshot())

    def _repr_html_(self) -> str:
        from trslds.posterior.diagnostics.summary import as_html

        return as_html(self.snapshot())


def _checked(kind: type[Query], arguments: Mapping[str, Any]) -> Query:
    return kind.checked({name: arguments[name] for name in kind.model_fields})
