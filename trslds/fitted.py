"""The fitted model as users hold it."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Self

from trslds.annotations.matching import all_matched, by_name
from trslds.errors import InputError
from trslds.finishing import Cores, run_fit
from trslds.posterior.posterior import Posterior
from trslds.posterior.snapshot import Snapshot
from trslds.running.progress import progress_bar
from trslds.spec import Chains, Draws
from trslds.store import FitStore

if TYPE_CHECKING:
    from trslds.plots import Plots


class _Extension(Cores):
    draws: Draws | None
    chains: Chains | None
    progress: bool


class Fit(Posterior):
    """A posterior, finished or still being drawn. Each query answers from the draws committed so far.

    Each chain has its own tree. A query pools all the chains unless `chains` names some, and gives the nodes of the
    tree that is central among them. Threads may share a `Fit`. Its pickle names its store, or holds the draws if they
    are in memory.
    """

    def __reduce__(self) -> tuple[Any, ...]:
        store = self.store
        if store.location is None:
            return _in_memory, (store.objects, store.attributes, store.trials)
        return open, (store.location,)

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

    def extend(
        self, draws: int | None = None, *, chains: int | None = None, progress: bool = True, threads: int | None = None
    ) -> Self:
        """Go on in this process until there are `chains` in all, each with `draws` in all, as if it had begun so.

        A fit that was stopped early is finished, even if it was to have more than is asked for here.
        """
        extension = _Extension.checked({"draws": draws, "chains": chains, "progress": progress, "threads": threads})
        self.store.check_extension(extension.draws, extension.chains)
        self.store.extend(extension.draws, extension.chains)
        with progress_bar(extension.progress) as report:
            run_fit(self.store, threads=extension.threads, report=report)
        return self


class _OneRecording(Fit):
    def __init__(self, snapshot: Snapshot) -> None:
        super().__init__(snapshot.store)
        self._fixed = snapshot

    def __reduce__(self) -> tuple[Any, ...]:
        return Fit.recording, (Fit(self._fixed.whole.store), self._fixed.recording)

    def snapshot(self) -> Snapshot:
        return self._fixed

    def annotate(self, annotations: Mapping[str, Any]) -> Self:
        raise InputError("this is one recording of a fit; annotate the whole fit", "annotations")

    def extend(
        self, draws: int | None = None, *, chains: int | None = None, progress: bool = True, threads: int | None = None
    ) -> Self:
        raise InputError("this is one recording of a fit; extend the whole fit", "draws")


def _in_memory(*parts: Any) -> Fit:
    return Fit(FitStore(*parts))


def open(location: str | os.PathLike[str]) -> Fit:
    """The fit in a folder or at an s3:// address. It may still be running."""
    return Fit(FitStore.open(os.fspath(location)))
