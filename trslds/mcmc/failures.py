"""Turning the sampler's numerical faults into one error that says where they happened."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from trslds.errors import NumericalError
from trslds.model.state import State


@contextmanager
def reported(place: str) -> Iterator[None]:
    try:
        yield
    except (FloatingPointError, np.linalg.LinAlgError) as error:
        raise NumericalError(f"{place}: {error}") from error


def check_finite(state: State) -> None:
    own: list[Any] = [state.dynamics, state.Q, state.gates, state.loadings, *state.noise.values(), *state.scales]
    if math.isfinite(state.x.sum() + np.concatenate(own, None).sum()):
        return
    unknowns = {name: getattr(state, name) for name in ("x", "dynamics", "Q", "gates", "loadings")}
    for name, value in (unknowns | dict(state.noise) | state.scales._asdict()).items():
        if not math.isfinite(np.sum(value)):
            raise FloatingPointError(f"the draw of {name} is not finite")
