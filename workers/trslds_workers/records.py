"""What the scheduler is given, and what it tells."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from trslds.spec import Spec

if TYPE_CHECKING:
    import xarray as xr

    from trslds.selection.options import SweepOptions

State = Literal["queued", "running", "succeeded", "failed", "cancelled"]


@dataclass(frozen=True)
class Plan:
    """A job. All its progress lies in stores below `location`, so submitting it again resumes it."""

    dataset: str  # where `save_trials` put the data
    location: str
    spec: Spec
    sweep: "SweepOptions | None" = None
    draws: int | None = None  # extends the fit, or a sweep's best fit, to this many draws a chain
    chains: int | None = None  # and to this many chains


@dataclass(frozen=True)
class ChainStatus:
    state: State
    iteration: int  # warm-up included
    iterations: int  # the number that it is to reach
    draws: int  # committed, and so open to queries


@dataclass(frozen=True)
class FitStatus:
    """A fit is listed once its store can be opened."""

    id: str  # the job's id, a hyphen and a name of letters and digits
    location: str
    latent_dim: int
    leaves: int
    lam: float
    fold: int | None  # None for a fit of all the data
    state: State
    progress: float
    error: str | None
    chains: tuple[ChainStatus, ...]
    surrogate: str | None = None  # the kind that it is fitted to, in place of the data


@dataclass(frozen=True)
class JobStatus:
    state: State = "queued"
    progress: float = 0.0
    seconds_left: float | None = None
    error: str | None = None
    fits: tuple[FitStatus, ...] = ()
    best: str | None = None  # the id of the fit of all the data: the only one, or a sweep's recommended model
    ranking: "xr.Dataset | None" = None  # or the comparison with surrogates; `read_ranking` gives it after a restart

    @property
    def ended(self) -> bool:
        return self.state not in ("queued", "running")


@dataclass(frozen=True)
class Load:
    """The scheduler's state, for readiness and metrics."""

    problem: str | None = "Ray is starting"  # why no chain can run now
    cpus: int = 0
    actors: int = 0
    running: int = 0  # tasks: searches, chains, scores and checks of the targets
    waiting: int = 0
    retries: int = 0  # since the start
    restarts: int = 0  # of Ray, or of the connection to it
