"""Drawing more for a fit, in this process."""

from typing import Annotated

from pydantic import Field

from trslds.errors import InputError
from trslds.fitting import _progress_bar
from trslds.running.local import run_fit
from trslds.spec import Number, Options
from trslds.store import FitStore


class Extension(Options):
    draws: Annotated[int, Field(ge=1, le=1_000_000), Number]
    progress: bool
    threads: Annotated[int, Field(ge=1, le=4096), Number] | None


def extend(store: FitStore, extension: Extension) -> None:
    """A fit that was stopped early is finished, even if `draws` is fewer than it was to have."""
    if extension.draws <= (fewest := int(store.counts().min())):
        raise InputError(f"draws is the new total for each chain, and must be above the {fewest} they have", "draws")
    store.extend(extension.draws)
    with _progress_bar(extension.progress) as report:
        run_fit(store, threads=extension.threads, report=report)
