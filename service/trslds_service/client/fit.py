"""A fit on a service. Its queries are the very methods of `trslds.Fit`, so the two cannot drift apart."""

import os
import weakref
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile
from typing import TYPE_CHECKING, Any, Self

import xarray as xr

import trslds
from trslds.annotations import Annotation
from trslds.annotations.matching import as_lists, by_name
from trslds.errors import InputError
from trslds.fitted import Fit
from trslds.posterior import NoDrawsError
from trslds.posterior.queries.arguments import OneOrMore
from trslds.posterior.queries.declaration import Query
from trslds.posterior.queries.methods import Queries
from trslds.readers import as_trials
from trslds.spec import Spec
from trslds.trials import Trials
from trslds_service.client.connection import Connection
from trslds_service.client.uploads import upload_trials
from trslds_service.documents import DatasetInfo, FitDetail
from trslds_service.errors import ServiceError

if TYPE_CHECKING:
    from trslds.plots import Plots


class RemoteFit(Queries):
    """It answers the queries of `trslds.Fit` with the same results, while it runs too."""

    def __init__(self, connection: Connection, fit_id: str) -> None:
        self._connection = connection
        self.id = fit_id
        self._copy: tuple[object, Fit] | None = None

    def _ask(self, query: Query, given: dict[str, Any]) -> xr.Dataset:
        path = ("fits", self.id, query.slug, *(str(given.pop(name)) for name in query.required))
        try:
            if "POST" not in query.verbs:
                return self._connection.ask(*path, query=given)
            with self._sent(given) as body:
                return self._connection.ask(*path, body=body)
        except ServiceError as error:
            if error.status == 409:
                raise NoDrawsError(str(error)) from None
            raise

    @contextmanager
    def _sent(self, given: dict[str, Any]) -> Iterator[dict[str, Any]]:
        """`new` may also be a data set on the service, or its id. Other data are uploaded for this one call."""
        new = given.pop("new", None)
        if new is None or isinstance(new, DatasetInfo | str):
            yield given if new is None else given | {"dataset": getattr(new, "id", new)}
            return
        trials = as_trials(new, given.pop("inputs", None), given.pop("lengths", None))
        dataset = upload_trials(self._connection, trials if given.get("align_by") else trials.with_annotations({}))
        try:
            yield given | {"dataset": dataset.id}
        finally:
            self._connection.send("DELETE", "datasets", dataset.id)

    def to_arviz(self, *, chains: OneOrMore | None = None) -> Any:
        """As `trslds.Fit.to_arviz`, from a temporary download."""
        return self._local().to_arviz(chains=chains)

    def recording(self, name: int | str) -> "Fit":
        """As `trslds.Fit.recording`, from a temporary download."""
        return self._local().recording(name)

    def annotate(self, annotations: Mapping[str, Any]) -> Self:
        """As `trslds.Fit.annotate`."""
        body = {key: data if data is None else as_lists(key, data) for key, data in by_name(annotations).items()}
        self._connection.send("POST", "fits", self.id, "annotations", body={"annotations": body})
        return self

    @property
    def annotations(self) -> dict[str, Annotation]:
        """As `trslds.Fit.annotations`, from a temporary download. `info` lists them without one."""
        return self._local().annotations

    def info(self) -> FitDetail:
        """Its state, progress and options."""
        return FitDetail.model_validate_json(self._connection.send("GET", "fits", self.id).content)

    @property
    def spec(self) -> Spec:
        return Spec.checked(self.info().options)

    @property
    def trials(self) -> Trials:
        """The data that was fitted."""
        return self._local().trials

    @property
    def plot(self) -> "Plots":
        return self._local().plot

    def download(self, folder: str | os.PathLike[str]) -> Fit:
        """Copy the posterior so far into a new folder, and open it."""
        target = Path(folder).expanduser()
        if target.exists():
            raise InputError(f"{folder} exists already; give a new place", "folder")
        target.parent.mkdir(parents=True, exist_ok=True)
        # Unpacked beside the target and then renamed, so that a broken download leaves nothing.
        with TemporaryDirectory(dir=target.parent) as work, TemporaryFile(dir=work) as packed:
            self._connection.download("fits", self.id, "download", into=packed)
            with zipfile.ZipFile(packed) as archive:
                archive.extractall(Path(work, "fit"))
            Path(work, "fit").rename(target)
        return trslds.open(target)

    def _local(self) -> Fit:
        """A temporary copy, fetched anew when there are more draws or other annotations."""
        info = self.info()
        content = [chain.draws for chain in info.chains], info.annotations
        if self._copy is None or self._copy[0] != content:
            folder = TemporaryDirectory(prefix="trslds-fit-")
            self._copy = content, self.download(Path(folder.name, "fit"))
            # One of its recordings may outlive the fit, but holds on to the store.
            weakref.finalize(self._copy[1].store, folder.cleanup)
        return self._copy[1]

    def _rows(self) -> dict[str, str]:
        info, diagnostics = self.info(), self.diagnostics()
        sizes = [f"{name} {info.options[name]}" for name in ("leaves", "latent_dim", "lam", "emission")]
        return {
            "model": ", ".join([info.options["model"], *sizes]),
            "state": f"{info.state}, {info.progress:.0%}",
            "draws": f"{sum(chain.draws for chain in info.chains):,} in all, from {len(info.chains)} chains",
            "store": info.location,
            "verdict": str(diagnostics.verdict.item()),
            "next": str(diagnostics.advice.item()),
        }

    def __repr__(self) -> str:
        head = f"<trslds_service.RemoteFit {self.id} at {self._connection.url}>"
        try:
            return "\n".join([head, *(f"  {name:<10} {text}" for name, text in self._rows().items())])
        except ServiceError as error:
            return f"{head}\n  {error}"
