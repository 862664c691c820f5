"""The progress bar of a fit that runs in this process."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from tqdm import tqdm

from trslds.numerics.sources import compiling

# What is done, what is wanted, and the name of the work.
Report = Callable[[int, int, str], None]
_COMPILING = "compiling, for the first use only"


@contextmanager
def progress_bar(shown: bool) -> Iterator[Report]:
    bar: Any = None

    def report(done: int, wanted: int, work: str) -> None:
        nonlocal bar
        if not shown:
            return
        if bar is not None and bar.desc != work:
            bar.close()
            bar = None
        if bar is None:
            # Made at the first report, so that the iterations of a resumed fit do not count towards its pace.
            bar = tqdm(desc=work, total=wanted, initial=done, smoothing=0.05, mininterval=0.2)
        bar.total = wanted
        if (bar.postfix or "") != (waiting := _COMPILING * bool(compiling)):
            bar.set_postfix_str(waiting)
        bar.update(done - bar.n)

    try:
        yield report
    finally:
        if bar is not None:
            bar.close()
