"""The path from which the states of new data are drawn must not begin in leaves that it cannot leave."""

import numpy as np
import pytest

from tests.posterior.made import World, random_parameters
from trslds.mcmc import paths
from trslds.mcmc.conversion import to_state


def calm_and_restless(spec, rng):
    """One precise channel shows a position but not its velocity, which one leaf shakes far more than the other."""
    p = random_parameters(spec, rng, channels=1)
    A = np.tile([[-0.01, 0.1], [-0.1, -0.1]], (3, 1, 1))
    Q = np.array([np.diag([1e-8, 1e-5]), np.diag([1e-2, 1e-1])])
    return p.replace(A=A, b=0 * p.b, Q=Q, V=np.array([[4.0, -4.0]]), r=0 * p.r, C=np.eye(1, 2), S=np.array([1e-8]))


@pytest.mark.parametrize("piece", [4096, 70])
def test_a_calm_leaf_is_found_although_a_rough_path_would_suit_the_restless_one(piece, monkeypatch):
    monkeypatch.setattr(paths, "_PIECE_STEPS", piece)
    world = World(calm_and_restless, lengths=(300, 1, 299), leaves=2, model="slds")
    assert 0.2 < world.z.mean() < 0.8
    problem = paths.problem_for(world.trials, world.spec, world.p)
    found = paths.find_path(np.random.default_rng(0), problem, to_state(problem, world.p))
    # A filter sees the calm only some steps after it begins. The sweeps then move those switches.
    assert np.mean(found.z == world.z) > 0.8
    assert np.mean(world.fit(jitter=0).infer(world.trials, draws=2).z.values[0] == world.z[:300]) > 0.97
