"""All that is needed to take a chain up again, as named arrays. The names are part of the store's format."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from trslds.model.state import Scales, State
from trslds.sampler.move import Effort, GateWalk, Metric, Tuning
from trslds.sampler.problem import Problem

Checkpoint = Mapping[str, NDArray[Any]]

_UNKNOWNS = {"x": "x", "z": "z", "dynamics": "dynamics", "Q": "noise", "gates": "gates", "loadings": "loadings"}
_OF_FAMILY = "emission."


def save_generator(bits: np.random.SFC64) -> NDArray[np.uint64]:
    state: Mapping[str, Any] = bits.state
    return np.array([*state["state"]["state"], state["has_uint32"], state["uinteger"]], np.uint64)


def restore_generator(bits: np.random.SFC64, saved: NDArray[Any]) -> None:
    words = np.array(saved, np.uint64)
    rest = {"has_uint32": int(words[4]), "uinteger": int(words[5])}
    bits.state = {"bit_generator": "SFC64", "state": {"state": words[:4]}, **rest}  # type: ignore[typeddict-item]


def save_position(state: State, tuning: Tuning) -> dict[str, NDArray[Any]]:
    saved = {key: getattr(state, name) for name, key in _UNKNOWNS.items()}
    saved |= {_OF_FAMILY + name: value for name, value in state.noise.items()}
    for record in (state.scales, tuning.walk, tuning.metric, tuning.effort):
        saved |= record._asdict()
    return {key: np.array(value) for key, value in saved.items()}


def restore_position(problem: Problem, checkpoint: Checkpoint) -> tuple[State, Tuning]:
    saved: dict[str, Any] = {
        key: np.array(value, order="C") if value.ndim else value.item() for key, value in checkpoint.items()
    }
    noise = {
        key.removeprefix(_OF_FAMILY): np.asarray(value) for key, value in saved.items() if key.startswith(_OF_FAMILY)
    }
    # In format 1 a family has at most one unknown of its own, under this name.
    if "spread" in saved:
        noise = dict.fromkeys(problem.family.variables, saved["spread"])
    noise = problem.emission.first_scales() | noise
    scales = problem.prior.first_scales()._replace(**{name: saved[name] for name in Scales._fields if name in saved})
    state = State(**{name: saved[key] for name, key in _UNKNOWNS.items()}, noise=noise, scales=scales)
    records = GateWalk, Metric, Effort
    walk, metric, effort = ([saved[name] for name in record._fields if name in saved] for record in records)
    return state, Tuning(GateWalk(*walk), Metric(*metric), Effort(*effort))
