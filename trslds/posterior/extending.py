"""Drawing more for a fit, in this process."""

from typing import Annotated

from pydantic import Field

from trslds.errors import InputError
from trslds.running.local import Cores, run_fit
from trslds.running.progress import progress_bar
from trslds.spec import Number
from trslds.store import FitStore


class Extension(Cores):
    draws: Annotated[int, Field(ge=1, le=1_000_000), Number]
    progress: bool


def extend(store: FitStore, extension: Extension) -> None:
    """A fit that was stopped early is finished, even if `draws` is fewer than it was to have."""
    if extension.draws <= (fewest := int(store.counts().min())):
        raise InputError(f"draws is the new total for each chain, and must be above the {fewest} they have", "draws")
    store.extend(extension.draws)
    with progress_bar(extension.progress) as report:
        run_fit(store, threads=extension.threads, report=report)
