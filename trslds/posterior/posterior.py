"""A store's draws, and the answers to queries about them."""

import threading
from typing import Any

import xarray as xr

from trslds.annotations import Annotation
from trslds.model.tree import Tree
from trslds.posterior.consensus.pool import pool_of
from trslds.posterior.diagnostics.summary import as_html, as_text
from trslds.posterior.queries.arguments import ChainsQuery, OneOrMore
from trslds.posterior.queries.declaration import Query
from trslds.posterior.queries.draws import to_arviz
from trslds.posterior.queries.methods import Queries
from trslds.posterior.snapshot import Snapshot
from trslds.spec import Spec
from trslds.store import FitStore
from trslds.trials import Trials


class Posterior(Queries):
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
        """The data that was fitted, with its annotations."""
        return self.store.data.annotated_trials()

    @property
    def annotations(self) -> dict[str, Annotation]:
        """The labels and values that are stored with the data, by name."""
        return self.store.data.annotations.load_all()

    @property
    def central_tree(self) -> Tree:
        """The tree whose nodes the queries give."""
        return pool_of(self.snapshot()).tree

    def to_arviz(self, *, chains: OneOrMore | None = None) -> Any:
        """All chains' draws with leaves matched: a `DataTree`, or `InferenceData` where ArviZ is older than 1.0."""
        return to_arviz(self.snapshot(), ChainsQuery.checked({"chains": chains}).chains)

    def snapshot(self) -> Snapshot:
        """The draws committed by now, with all that has been worked out from them. For this package's own use."""
        self.store.refresh()
        counts, annotations = tuple(self.store.counts().tolist()), self.store.data.annotations.index()
        with self._lock:
            held = self._snapshot
            if held is None or (held.counts, held.annotations, held.spec) != (counts, annotations, self.store.spec):
                held = self._snapshot = Snapshot(self.store, counts, annotations)
            return held

    def _ask(self, query: Query, given: dict[str, Any]) -> xr.Dataset:
        return query.answer(self.snapshot(), given)

    def __repr__(self) -> str:
        return as_text(self.snapshot())

    def _repr_html_(self) -> str:
        return as_html(self.snapshot())
