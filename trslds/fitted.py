"""The fitted model as users hold it."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import Field

from trslds.annotations.matching import all_matched, by_name
from trslds.errors import InputError
from trslds.finishing import run_fit
from trslds.options import Number
from trslds.posterior.posterior import Posterior
from trslds.posterior.snapshot import Snapshot
from trslds.running.local import Cores
from trslds.running.progress import progress_bar
from trslds.store import FitStore

if TYPE_CHECKING:
    from trslds.plots import Plots


class _Extension(Cores):
    draws: Annotated[int, Field(ge=1, le=1_000_000), Number]
    progress: bool


class Fit(Posterior):
    """A posterior, finished or still being drawn. Each query answers from the draws committed so far.

    Chains that found different trees are different modes. A query takes the best of them, mode 0, unless `mode` or
    `chains` says otherwise; forecasts and scores pool them. Threads may share a `Fit`.
    """

    @property
    def plot(self) -> "Plots":
        from trslds.plots import Plots

        return Plots(self)

    def recording(self, name: int | str) -> "Fit":
        """One of the recordings that `trslds.combine` joined, by name or place, with its own trials and channels.

        Every query, figure and report works on it, with the whole fit's tree, labels and frame, as they are now.
        """
        from trslds.posterior.recordings.view import snapshot_of_recording

        return _OneRecording(snapshot_of_recording(self.snapshot(), name))

    def annotate(self, annotations: Mapping[str, Any]) -> Self:
        """Add labels or values for each trial or step, by name, as in `fit.annotate({"behaviour": labels})`.

        One of the same name is replaced, and None removes it. The draws stay as they are, and chains may be running.
        """
        given = by_name(annotations)
        added = all_matched({key: data for key, data in given.items() if data is not None}, self.store.data.lengths)
        self.store.data.annotations.save({key: None for key, data in given.items() if data is None} | added)
        return self

    def extend(self, draws: int, *, progress: bool = True, threads: int | None = None) -> Self:
        """Go on in this process until each chain has `draws` in all, exactly as if it had never stopped.

        A fit that was stopped early is finished, even if `draws` is fewer than it was to have.
        """
        extension = _Extension.checked({"draws": draws, "progress": progress, "threads": threads})
        if extension.draws <= (fewest := int(self.store.counts().min())):
            raise InputError(
                f"draws is the new total for each chain, and must be above the {fewest} they have", "draws"
            )
        self.store.extend(extension.draws)
        with progress_bar(extension.progress) as report:
            run_fit(self.store, threads=extension.threads, report=report)
        return self


class _OneRecording(Fit):
    def __init__(self, snapshot: Snapshot) -> None:
        super().__init__(snapshot.store)
        self._fixed = snapshot

    def snapshot(self) -> Snapshot:
        return self._fixed

    def annotate(self, annotations: Mapping[str, Any]) -> Self:
        raise InputError("this is one recording of a fit; annotate the whole fit", "annotations")

    def extend(self, draws: int, *, progress: bool = True, threads: int | None = None) -> Self:
        raise InputError("this is one recording of a fit; extend the whole fit", "draws")


def open(location: str | os.PathLike[str]) -> Fit:
    """The fit in a folder or at an s3:// address. It may still be running."""
    return Fit(FitStore.open(os.fspath(location)))
