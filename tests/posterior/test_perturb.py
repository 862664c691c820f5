"""Responses to kicks and pulses, against those of known dynamics."""

from functools import partial

import numpy as np
import pytest

from tests.posterior.made import World, random_parameters
from trslds import InputError


def test_in_a_linear_system_matched_paths_give_the_impulse_response_exactly():
    world = World(partial(random_parameters, inputs=2), leaves=1)
    p, kick, pulse = world.p, np.array([0.5, -1]), np.array([2.0, 0])
    found = world.fit(jitter=0).perturb(6, kick=kick, pulse=pulse, duration=2, paths=2, time=59)
    x = [kick]
    for step in range(1, 7):
        x.append(x[-1] + p.A[0] @ x[-1] + p.B[0] @ pulse * (step <= 2))
    np.testing.assert_allclose([found.x, found.x_lower, found.x_upper], [x] * 3, atol=1e-12)
    np.testing.assert_allclose(found.y, x @ p.C.T + np.outer([0, 1, 1, 0, 0, 0, 0], p.F @ pulse), atol=1e-12)


def test_a_kick_across_a_boundary_changes_the_leaf_under_any_chains_labels(fit):
    found = fit.perturb(2, state=[0.5, 0.5], kick=[-1, 0], paths=4)
    np.testing.assert_allclose([found.occupancy_lower[1], found.occupancy_upper[1]], [[-1, 0, 1, 0]] * 2)
    assert not found.occupancy[0].any()
    assert found.warning == ""
    assert not fit.perturb(5, kick=[0, 0], paths=4).distance_upper.any()
    assert "100% of the perturbed paths" in fit.perturb(2, kick=[30, 0], paths=4).warning.item()


def test_a_time_starts_from_the_fitted_states_there(fit, world):
    by_time, by_state = (
        fit.perturb(1, kick=[-0.2, 0], paths=8, **start)
        for start in ({"time": 7, "trials": 1}, {"state": world.x[120 + 7]})
    )
    np.testing.assert_allclose(by_time.x, by_state.x, atol=2e-3)


@pytest.mark.parametrize(
    ("given", "field"),
    [
        ({"kick": [1]}, "kick"),
        ({"pulse": [1]}, "pulse"),
        ({"duration": 3}, "duration"),
        ({"time": 60, "trials": 2}, "time"),
        ({"state": [0, 0], "time": 1}, "state"),
        ({"steps": 2000, "paths": 10_000}, "steps"),
    ],
)
def test_a_mistake_is_named(fit, given, field):
    with pytest.raises(InputError) as caught:
        fit.perturb(**given)
    assert caught.value.field == field
