"""The queries on draws from the real sampler."""

import numpy as np
import pytest
import xarray as xr

import trslds
from tests.posterior.made import World, generate, quadrants
from trslds import InputError
from trslds.running.chain import Chain
from trslds.search.first_paths import first_path
from trslds.search.first_state import linear_state, with_leaves
from trslds.store import ChainWriter


def clear_quadrants(spec, rng):
    p = quadrants(spec, rng)
    return p.replace(S=p.S / 100)


@pytest.fixture(scope="module")
def track():
    return World(clear_quadrants, lengths=(100,) * 8, warmup=30, draws=20)


@pytest.fixture(scope="module")
def started(track):
    """Chains started in the true tree, in its mirror image, and in the same quadrants nested otherwise."""
    store = track.store(3)
    for index, z in enumerate([track.z, track.mirrored()[1], track.renested()[1]]):
        chain, writer = Chain(track.trials, store.spec, index), ChainWriter(store, index)
        rng, problem = np.random.default_rng(index), chain.problem
        chain.state = with_leaves(rng, problem, linear_state(rng, problem, first_path(rng, problem)), z)
        while writer.draws < store.spec.draws:
            if (draw := chain.step()) is not None:
                writer.add(draw)
        writer.commit(chain.iteration, chain.checkpoint(), problem.tree)
        chain.close()
    return trslds.Fit(store)


def test_chains_started_in_different_trees_share_their_leaves(started):
    report = started.diagnostics()
    np.testing.assert_allclose(started.tree()["support"], [1, 2 / 3, 2 / 3, 1, 1, 1, 1])
    assert not report["converged"]


def test_new_data_get_the_labels_of_the_fit_from_any_chain(track, started):
    new, _, z = generate(track.spec, track.p, np.random.default_rng(5), (70, 40))
    for chain in (0, 1, None):
        inferred = started.infer(new, chains=chain, draws=2, sweeps=10)["z"].values
        assert (inferred[1, 40:] == -1).all()
        assert (inferred[inferred >= 0] == z).mean() > 0.9
    xr.testing.assert_identical(started.infer(new, draws=1, sweeps=2), started.infer(new, draws=1, sweeps=2))


def test_new_data_unlike_the_fitted_are_refused(world, fit):
    y = world.trials.y
    for new, inputs, message in (
        (y[..., :2], None, "2 channels, but the fit has 3"),
        (y, np.ones((*y.shape[:2], 1)), "1 inputs, but the fit has 0"),
        (trslds.Trials.of(y, channel_names="cba"), None, "channel 0 is 'c' in the new data"),
        (trslds.Trials.of(y, bin_width=0.1), None, "bins of 0.1 s"),
    ):
        with pytest.raises(InputError, match=message):
            fit.infer(new, inputs=inputs)


def test_an_extended_fit_equals_one_that_never_stopped(track):
    options = {"latent_dim": 2, "leaves": 2, "chains": 2, "warmup": 10, "progress": False}
    fit = trslds.fit(track.trials, draws=5, **options)
    assert fit.states().attrs["draws"] <= 10
    with pytest.raises(InputError, match="new total"):
        fit.extend(5)
    assert fit.extend(12, progress=False).spec.draws == 12
    with pytest.raises(InputError, match="above the 2 that have ended"):
        fit.extend(chains=2)
    assert fit.extend(chains=3, progress=False).spec.chains == 3
    whole = trslds.fit(track.trials, draws=12, **options | {"chains": 3})
    xr.testing.assert_identical(fit.draws("A"), whole.draws("A"))
    xr.testing.assert_identical(fit.states(), whole.states())


def test_diagnostics_show_how_each_move_fared(started):
    report = started.diagnostics()
    made = {"frame", "hyperplane_stretch", "hyperplane_walk", "hamiltonian", "switch"}
    assert set(report["proposal"].values) == made
    assert (report["acceptance"] > 0.05).all()
    assert ((report["acceptance"] >= 0) & (report["acceptance"] <= 1)).all()
    np.testing.assert_allclose(report["divergences"], started.store.read("divergent").sum(1))
    stored = started.store.read("acceptance")
    np.testing.assert_allclose(report["acceptance"].sel(proposal="frame"), stored[..., 0].mean(1))
