"""Turning the sampler's numerical faults into one error that says where they happened."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from trslds.errors import NumericalError
from trslds.sampler.state import State


@contextmanager
def reported(place: str) -> Iterator[None]:
    try:
        yield
    except (FloatingPointError, np.linalg.LinAlgError) as error:
        raise NumericalError(f"{place}: {error}") from error


def check_finite(state: State) -> None:
    for name, value in state._asdict().items():
        if name != "z" and not np.isfinite(np.sum(value)):
            raise FloatingPointError(f"the draw of {name} is not finite")
