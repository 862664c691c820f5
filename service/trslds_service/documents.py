"""What the service says of data sets, jobs and fits. The client hands these same records to its caller."""

from datetime import datetime
from typing import Any, Generic, Literal, TypeVar

from pydantic import BaseModel, ConfigDict

from trslds.annotations import AnnotationInfo
from trslds.readers import Summary
from trslds.recordings import Channels

Item = TypeVar("Item")
State = Literal["queued", "running", "succeeded", "failed", "cancelled"]
JobKind = Literal["fit", "sweep", "surrogates"]
UNDER_WAY: tuple[State, ...] = ("queued", "running")


class Document(BaseModel):
    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True)


class Health(Document):
    status: Literal["ok"]
    version: str


class Combination(Document):
    """How a job joined several data sets."""

    datasets: list[str]
    channels: Channels
    align_by: str | None


class DatasetInfo(Summary):
    """A data set, and what was read from its file."""

    id: str
    name: str
    """The uploaded file's name, or the example's."""
    created: datetime
    disk_bytes: int
    combination: Combination | None = None
    """Only where a job made it of several."""


class Example(Document):
    """A simulated system, from which the service can make a data set."""

    name: str
    description: str
    trials: int
    steps: int
    latent_dim: int
    """The size of the true state."""


class ChainInfo(Document):
    state: State
    progress: float
    iteration: int
    """Iterations done, warm-up included."""
    iterations: int
    """Iterations to reach."""
    draws: int
    """Draws that are stored, and so open to queries."""


class FitInfo(Document):
    """One model of a job. It is listed once its store exists, and answers queries from its first draws on."""

    id: str
    latent_dim: int
    leaves: int
    lam: float
    fold: int | None
    """The split of a sweep whose held-out data it did not see; null for a fit of all the data."""
    surrogate: str | None = None
    """`shuffled` or `linear`, if it is a fit of such a surrogate and not of the data."""
    state: State
    progress: float
    error: str | None
    chains: list[ChainInfo]


class RecordingInfo(Document):
    name: str
    trials: int


class FitDetail(FitInfo):
    job: str
    options: dict[str, Any]
    """Every option, with `emission` settled."""
    location: str
    """The posterior's place in the service's store, for `trslds.open`."""
    annotations: list[AnnotationInfo] = []
    """The labels and values that `relate` can be asked about."""
    recordings: list[RecordingInfo] = []
    """The recordings that were combined, in the order of their trials; none for a single recording."""


class Status(Document):
    state: State = "queued"
    progress: float = 0.0
    """The share of the work that is done, from 0 to 1, with a sweep's scores and its last fit."""
    seconds_left: float | None = None
    """An estimate, or null while there is no pace to go by."""
    error: str | None = None
    """Why the job failed."""
    fits: list[FitInfo] = []
    best: str | None = None
    """The id of the fit of all the data: the only one, or a sweep's recommended model."""

    @property
    def ended(self) -> bool:
        return self.state not in UNDER_WAY


class JobInfo(Status):
    id: str
    kind: JobKind
    dataset: str
    created: datetime
    options: dict[str, Any]
    """Every option, defaults included. `draws` and `chains` count any extension."""
    disk_bytes: int
    """The size of its stores, as measured a few seconds ago at most."""


class Page(Document, Generic[Item]):
    """Newest first."""

    items: list[Item]
    next: int | None
    """Pass it as `cursor` for the next page. Null on the last."""
