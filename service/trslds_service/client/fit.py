"""A fit on a service. Its queries take their signatures from `trslds.Fit`, so the two cannot drift apart."""

import inspect
import os
import weakref
import zipfile
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile
from typing import TYPE_CHECKING, Any, Concatenate, ParamSpec, TypeVar

import trslds
from trslds.errors import InputError
from trslds.fitted import Fit
from trslds.posterior import NoDrawsError
from trslds.readers import as_trials
from trslds.spec import Spec
from trslds.trials import Trials
from trslds_service.client.connection import Connection
from trslds_service.client.uploads import upload_trials
from trslds_service.documents import DatasetInfo, FitDetail
from trslds_service.errors import ServiceError

if TYPE_CHECKING:
    import xarray as xr

    from trslds.plots import Plots

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def _like(
    method: Callable[Concatenate[Fit, Arguments], Result], answer: Callable[["RemoteFit", str, dict[str, Any]], Any]
) -> Callable[Concatenate["RemoteFit", Arguments], Result]:
    """A method with the signature and the docstring of `method`, which `answer` carries out."""

    @wraps(method)
    def query(self: "RemoteFit", /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        _, *given = inspect.signature(method).bind(self, *args, **kwargs).arguments.items()
        try:
            result: Result = answer(self, method.__name__, dict(given))
        except ServiceError as error:
            if error.status == 409:
                raise NoDrawsError(str(error)) from None
            raise
        return result

    return query


class RemoteFit:
    """It answers the queries of `trslds.Fit` with the same results, while it runs too."""

    def __init__(self, connection: Connection, fit_id: str) -> None:
        self._connection = connection
        self.id = fit_id
        self._copy: tuple[list[int], Fit] | None = None

    def _get(self, name: str, given: dict[str, Any]) -> "xr.Dataset":
        variable = [given.pop("name")] if name == "draws" else []
        return self._connection.ask("fits", self.id, name.replace("_", "-"), *variable, query=given)

    def _post(self, name: str, given: dict[str, Any]) -> "xr.Dataset":
        return self._connection.ask("fits", self.id, name, body=given)

    def _post_data(self, name: str, given: dict[str, Any]) -> "xr.Dataset":
        """`new` may also be a data set on the service, or its id. Other data are uploaded for this one call."""
        new = given.pop("new")
        if isinstance(new, DatasetInfo | str):
            return self._post(name, given | {"dataset": getattr(new, "id", new)})
        dataset = upload_trials(self._connection, as_trials(new, given.pop("inputs", None), given.pop("lengths", None)))
        try:
            return self._post(name, given | {"dataset": dataset.id})
        finally:
            self._connection.send("DELETE", "datasets", dataset.id)

    def _locally(self, name: str, given: dict[str, Any]) -> Any:
        return getattr(self._local(), name)(**given)

    states = _like(Fit.states, _get)
    dynamics = _like(Fit.dynamics, _get)
    vector_field = _like(Fit.vector_field, _get)
    tree = _like(Fit.tree, _get)
    draws = _like(Fit.draws, _get)
    diagnostics = _like(Fit.diagnostics, _get)
    forecast = _like(Fit.forecast, _post)
    simulate = _like(Fit.simulate, _post)
    infer = _like(Fit.infer, _post_data)
    score = _like(Fit.score, _post_data)
    to_arviz = _like(Fit.to_arviz, _locally)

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
        """A temporary copy, fetched anew when there are more draws."""
        counts = [chain.draws for chain in self.info().chains]
        if self._copy is None or self._copy[0] != counts:
            folder = TemporaryDirectory(prefix="trslds-fit-")
            self._copy = counts, self.download(Path(folder.name, "fit"))
            weakref.finalize(self._copy[1], folder.cleanup)
        return self._copy[1]

    def _rows(self) -> dict[str, str]:
        info, diagnostics = self.info(), self.diagnostics()
        sizes = [f"{name} {info.options[name]}" for name in ("leaves", "latent_dim", "lam", "emission")]
        return {
            "model": ", ".join([info.options["model"], *sizes]),
            "state": f"{info.state}, {info.progress:.0%}",
            "draws": ", ".join(str(chain.draws) for chain in info.chains) + " by chain",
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
