"""A store at one moment, so that all parts of an answer rest on the same draws and none is worked out twice."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import wraps
from typing import TYPE_CHECKING, Any, Concatenate, ParamSpec, TypeVar

import numpy as np
from numpy.typing import NDArray

from trslds import interruption
from trslds.annotations import AnnotationInfo
from trslds.arrays import Ints
from trslds.errors import InputError
from trslds.posterior.cache import Cache
from trslds.store import FitStore

if TYPE_CHECKING:
    import xarray as xr

Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")

_CACHE_BYTES = 64 << 20


class NoDrawsError(InputError):
    """The question needs draws that no chain has committed yet."""


class Snapshot:
    """Parameters are read up to `counts`. A running chain's summaries of the states may be a commit ahead."""

    def __init__(
        self,
        store: FitStore,
        counts: tuple[int, ...],
        annotations: Mapping[str, AnnotationInfo] | None = None,
        recording: int | str | None = None,
        whole: Snapshot | None = None,
    ) -> None:
        self.store = store
        self.counts = counts
        self.annotations = annotations or {}
        self.recording = recording  # its name, if this is one recording of a combined fit
        self._whole = whole
        self.spec = store.spec
        self.data = store.data
        self.family = store.spec.build_family()
        self.parameter_names = store.layout.parameters
        self.drawn = tuple(chain for chain, count in enumerate(counts) if count)
        self.provisional = min(counts) < store.wanted  # more draws are to come
        # Apart, so that large answers do not push out what every answer needs.
        self.workings = Cache(_CACHE_BYTES)
        self._answers = Cache(_CACHE_BYTES)

    @property
    def whole(self) -> Snapshot:
        """Of the fit that this is one recording of, or else itself."""
        return self._whole or self

    def answer(self, key: Hashable, compute: Callable[[], xr.Dataset]) -> xr.Dataset:
        """A copy, which the caller may change."""
        found = self._answers.get(key, compute)
        # No cache keeps an array past its limit, so that needs no copy.
        own = {name: each.values if each.nbytes > _CACHE_BYTES else each.values.copy() for name, each in found.items()}
        return found.copy(deep=True, data=own)

    def annotation(self, name: str | None, field: str) -> AnnotationInfo:
        """The one of this name, or else the first."""
        if not self.annotations:
            raise InputError(
                "this fit has no annotations; give them to `fit` or `read`, or add them with `annotate`", field
            )
        if name is not None and name not in self.annotations:
            known = ", ".join(f"{known!r:.60}" for known in list(self.annotations)[:20])
            raise InputError(f"there is no annotation {name!r:.100}; this fit has {known}", field)
        return self.annotations[name or next(iter(self.annotations))]

    def require_draws(self) -> None:
        if not self.drawn:
            raise NoDrawsError("this fit has no draws yet: its chains are still warming up, or stopped before the end")

    def read(self, names: Sequence[str], chain: int, draws: Ints | None = None) -> dict[str, NDArray[Any]]:
        """(draw, ...) of each variable, with the chain's own labels."""
        interruption.check()
        rows = np.arange(self.counts[chain]) if draws is None else draws
        return {name: values[0] for name, values in self.store.read_many(names, [chain], rows).items()}


def remembered(
    function: Callable[Concatenate[Snapshot, Arguments], Value],
) -> Callable[Concatenate[Snapshot, Arguments], Value]:
    """Keep the function's results with the snapshot. Callers must leave them unchanged."""

    @wraps(function)
    def recall(snapshot: Snapshot, /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Value:
        key = (function, args, tuple(kwargs.items()))
        return snapshot.workings.get(key, lambda: function(snapshot, *args, **kwargs))

    return recall


def remembered_of_whole(
    function: Callable[Concatenate[Snapshot, Arguments], Value],
) -> Callable[Concatenate[Snapshot, Arguments], Value]:
    """As `remembered`, but one recording gets the whole fit's result. Its own could differ from another's."""
    recall = remembered(function)
    return wraps(function)(lambda snapshot, /, *args, **kwargs: recall(snapshot.whole, *args, **kwargs))


def indices(chosen: int | Sequence[int] | None, count: int, what: str) -> Ints:
    """The chosen ones of `count` trials or chains, checked; all of them for None."""
    if chosen is None:
        return np.arange(count)
    chosen = [chosen] if isinstance(chosen, int) else chosen
    if max(chosen) >= count:
        raise InputError(f"there is no {what} {max(chosen)}: they run from 0 to {count - 1}", f"{what}s")
    if len(set(chosen)) < len(chosen):
        raise InputError(f"{what}s names a {what} twice", f"{what}s")
    return np.array(chosen, np.int64)
