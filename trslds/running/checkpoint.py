"""All that is needed to take a chain up again, as named arrays. The names are part of the store's format."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from trslds.inference.problem import Problem
from trslds.mcmc.move import GateWalk, Metric, Tuning
from trslds.model.state import State

Checkpoint = Mapping[str, NDArray[Any]]

# Each field's key. Tuning that a checkpoint lacks, or holds under other keys, is found anew.
_UNKNOWNS = {"x": "x", "z": "z", "dynamics": "dynamics", "Q": "noise", "gates": "gates", "loadings": "loadings"}
_SCALES = {
    "dynamics_variance": "dynamics_variance",
    "lam": "lam",
    "noise_centre": "noise_centre",
    "noise_weight": "noise_weight",
    "hyperplane_variance": "hyperplane_variance",
    "stickiness": "stickiness",
    "state_freedom": "state_freedom",
}
_WALK = {"shapes": "shapes", "step_sizes": "lengths"}
_METRIC = {"anchor": "mass.anchor", "axes": "mass.axes", "mixing": "mass.mixing", "scales": "mass.scales"}
_TUNING = {"step_size": "step_size"}
_OF_FAMILY = "emission."


def save_generator(bits: np.random.SFC64) -> NDArray[np.uint64]:
    state: Mapping[str, Any] = bits.state
    return np.array([*state["state"]["state"], state["has_uint32"], state["uinteger"]], np.uint64)


def restore_generator(bits: np.random.SFC64, saved: NDArray[Any]) -> None:
    words = np.array(saved, np.uint64)
    rest = {"has_uint32": int(words[4]), "uinteger": int(words[5])}
    bits.state = {"bit_generator": "SFC64", "state": {"state": words[:4]}, **rest}  # type: ignore[typeddict-item]


def save_position(state: State, tuning: Tuning) -> dict[str, NDArray[Any]]:
    records = (
        (state, _UNKNOWNS),
        (state.scales, _SCALES),
        (tuning.walk, _WALK),
        (tuning.metric, _METRIC),
        (tuning, _TUNING),
    )
    saved = {key: getattr(record, name) for record, keys in records if record for name, key in keys.items()}
    saved |= {_OF_FAMILY + name: value for name, value in state.noise.items()}
    return {key: np.array(value) for key, value in saved.items()}


def restore_position(problem: Problem, checkpoint: Checkpoint) -> tuple[State, Tuning]:
    saved: dict[str, Any] = {
        key: np.array(value, order="C") if value.ndim else value.item() for key, value in checkpoint.items()
    }

    def fields(keys: Mapping[str, str]) -> dict[str, Any]:
        return {name: saved[key] for name, key in keys.items() if key in saved}

    noise = {
        key.removeprefix(_OF_FAMILY): np.asarray(value) for key, value in saved.items() if key.startswith(_OF_FAMILY)
    }
    scales = problem.prior.first_scales()._replace(**fields(_SCALES))
    state = State(**fields(_UNKNOWNS), noise=problem.emission.first_scales() | noise, scales=scales)
    metric = Metric(**fields(_METRIC)) if fields(_METRIC) else None
    return state, Tuning(GateWalk(**fields(_WALK)), metric, **fields(_TUNING))
