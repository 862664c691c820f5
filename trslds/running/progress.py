"""The progress bar of a fit that runs in this process."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from tqdm import tqdm

from trslds.running.local import Report


@contextmanager
def progress_bar(shown: bool) -> Iterator[Report]:
    bar: Any = None

    def report(done: int, wanted: int) -> None:
        nonlocal bar
        if bar is None:
            # Made at the first report, so that the iterations of a resumed fit do not count towards its pace.
            bar = tqdm(desc="Sampling", total=wanted, initial=done, disable=not shown, smoothing=0.05, mininterval=0.2)
        bar.total = wanted
        bar.update(done - bar.n)

    try:
        yield report
    finally:
        if bar is not None:
            bar.close()
