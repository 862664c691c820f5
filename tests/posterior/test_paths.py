"""Whole paths, and the times at which they switch."""

import numpy as np
import pytest

from tests.posterior.made import World
from trslds import InputError


def test_whole_paths_come_by_trial_under_the_central_trees_labels(fit, world):
    x, z = fit.draws("x"), fit.draws("z", trials=[2, 0])
    assert x.draw.values.tolist() == fit.store.paths(0).draws.tolist()
    np.testing.assert_array_equal(x.x[:, :, 3, -1], fit.draws("x_last").x_last.sel(draw=x.draw, trial=3))
    assert np.isnan(x.x[:, :, 2, 60:]).all()
    assert (z.z.sel(trial=2).values == np.r_[world.z[210:270], [-1] * 60]).all()
    assert (fit.draws("z", aligned=False).z[1, -1, 0].values == world.mirrored()[1][:120]).all()
    assert fit.draws("z", start=10, thin=2).draw.values.tolist() == x.draw.values[x.draw >= 10][::2].tolist()
    with pytest.raises(InputError, match="applies to the paths"):
        fit.draws("A", trials=0)


def test_a_switchs_interval_holds_its_time_in_that_share_of_the_draws():
    world = World(leaves=2, lengths=(100, 30), labels={"bin_width": 0.5, "origins": -2})

    def switching(number, draw):
        return draw._replace(z=np.r_[(np.arange(100) >= 30 + number) & (np.arange(100) < 90), [1] * 30].astype(int))

    fit = world.fit([(world.p, world.z)], draws=21, change=switching)
    for level, half in ((0.9, 9), (0.5, 5)):
        found = fit.bouts(level=level)
        steps = (found[["start_lower", "start", "start_upper"]].to_array().values.T + 2) * 2
        assert steps.tolist() == [[0, 0, 0], [40 - half, 40, 40 + half], [90, 90, 90], [0, 0, 0]]
