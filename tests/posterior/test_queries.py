import io
import json
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
import xarray as xr

import trslds
from tests.posterior.made import LENGTHS, World, draw_names, random_parameters, turn, write
from trslds import InputError
from trslds.fitted import Fit
from trslds.model import transition
from trslds.model.emissions.family import signal_of
from trslds.model.transition import drift, leaf_probability
from trslds.posterior import NoDrawsError
from trslds.posterior.cache import Cache
from trslds.trials import pad

with_input = partial(random_parameters, inputs=1)


def test_states_come_by_trial_with_padding_and_seconds(world, fit):
    states = fit.states()
    np.testing.assert_allclose(states["x"], pad(world.x, world.trials.lengths, np.nan), atol=1e-3)
    np.testing.assert_array_equal(states["z"], pad(world.z, world.trials.lengths, -1))
    np.testing.assert_allclose(states["x_sd"].mean(), 1e-3, rtol=0.05)
    np.testing.assert_allclose(states["seconds"], 0.02 * np.arange(max(LENGTHS)))


def test_the_spread_of_states_includes_that_between_chains(world):
    store = world.store(2)
    write(store, 0, world.p, world.x + 1, world.z, 2, jitter=0)
    write(store, 1, world.p, world.x - 1, world.z, 6, jitter=0)
    np.testing.assert_allclose(Fit(store).states(trials=0)["x_sd"], np.std([1] * 2 + [-1] * 6))


def test_slices_equal_the_same_part_of_the_whole(fit):
    xr.testing.assert_identical(
        fit.states(trials=[2, 0], start=50, stop=70), fit.states().sel(trial=[2, 0], time=slice(50, 69))
    )
    xr.testing.assert_identical(
        fit.draws("A", chains=1, start=3, stop=15, thin=4), fit.draws("A").sel(chain=[1], draw=[3, 7, 11])
    )
    xr.testing.assert_identical(fit.forecast(trials=np.array([3]))["y"], fit.forecast()["y"].sel(trial=[3]))


def test_a_slice_reads_only_its_own_chunks(tmp_path, monkeypatch):
    monkeypatch.setattr("trslds.store.layout._CHUNK_BYTES", 512)
    world = World()
    fit = world.fit(location=str(tmp_path / "fit"))
    expected = fit.states(trials=0, stop=11)
    for chunk in (tmp_path / "fit" / "states").glob("*/c.*"):
        if chunk.name.split(".")[2] != "0":
            chunk.unlink()
    np.testing.assert_array_equal(fit.states(trials=0, stop=10)["x"], expected["x"][:, :10])
    with pytest.raises(Exception, match="missing"):
        fit.states(trials=1)


def test_dynamics_give_the_spectrum_in_seconds(world):
    A = np.array([turn(0.2, 0.9)] * 3 + [turn(0.3, 0.95), turn(0.1, 1.05), np.diag([-0.5, -0.1]), turn(0.2)])
    p = world.p.replace(A=A, b=np.tile([0.1, 0.2], (7, 1)))
    fit = world.fit([(p, world.z)] * 2, draws=50)
    leaves = fit.dynamics()
    assert leaves["node"].values.tolist() == [3, 4, 5, 6]
    assert leaves.attrs["time_unit"] == "seconds"
    np.testing.assert_allclose(leaves["eigenvalue_imag"][0], 0.95 * np.sin([0.3, -0.3]), atol=1e-3)
    np.testing.assert_allclose(leaves["eigenvalue_real"][2], [0.9, 0.5], atol=1e-3)
    np.testing.assert_allclose(leaves["time_constant"][:3, 0], -0.02 / np.log([0.95, 1.05, 0.9]), rtol=0.01)
    np.testing.assert_allclose(leaves["frequency"][0], 0.3 / (2 * np.pi * 0.02), rtol=0.01)
    np.testing.assert_allclose(leaves["fixed_point"][2], [0.2, 2], rtol=0.01)
    np.testing.assert_allclose(leaves["A_upper"] - leaves["A_lower"], 2 * 1.645e-3, rtol=0.35)
    assert leaves["unstable"].values[:3].tolist() == [False, True, False]
    assert 0.2 < leaves["unstable_probability"][3] < 0.8
    assert "Unstable: leaf 1 and leaf 3." in leaves["warning"].item()
    bounded = leaves.isel(node=slice(3))
    assert (bounded["time_constant_lower"] < bounded["time_constant"]).all()
    assert (bounded["time_constant"] < bounded["time_constant_upper"]).all()
    # A pure rotation may never decay.
    assert np.isnan(leaves["time_constant_lower"][3] + leaves["time_constant_upper"][3]).all()


def test_residuals_sum_down_a_path_to_the_absolute_dynamics(fit):
    for name in ("A", "b"):
        path = [fit.dynamics(depth)[f"{name}_residual"].sel(node=node).values for depth, node in enumerate([0, 2, 5])]
        np.testing.assert_allclose(sum(path), fit.dynamics()[name].sel(node=5))


def test_singular_dynamics_have_no_fixed_point(world):
    fit = world.fit([(world.p.replace(A=np.zeros((7, 2, 2))), world.z)])
    assert fit.dynamics()["fixed_point"].isnull().all()


def test_the_densest_estimate_is_one_aligned_draw(fit):
    found = fit.dynamics(estimate="densest")
    own = {"chains": found.attrs["central_chain"]}
    densest = fit.draws("log_joint", **own)["log_joint"].argmax(...)
    np.testing.assert_array_equal(found["A"], fit.draws("A", **own)["A"].isel(densest)[3:])


def test_the_vector_field_refines_with_depth(world, fit):
    for depth, nodes in ((0, [0, 0]), (1, [1, 2]), (None, [3, 6])):
        field = fit.vector_field(depth, grid=3, limits=[-0.5, 0.5, -1, 1])
        np.testing.assert_allclose(field["probability"].sum("node"), 1)
        for node, (x, y) in zip(nodes, [(0.5, 1), (-0.5, -1)], strict=True):
            corner = field.sel(grid_x=x, grid_y=y)
            own = fit.dynamics(depth).sel(node=node)
            np.testing.assert_allclose(corner["flow"], own["A"].values @ [x, y] + own["b"].values, atol=2e-3)
            assert corner["probability"].sel(node=node) > 0.999


@pytest.mark.parametrize("depth", [1, None])
def test_the_flow_at_given_states_is_the_grids_and_its_interval_spans_the_chains(world, depth):
    faster = world.p.replace(A=2 * world.p.A)
    fit = world.fit([(world.p, world.z), (faster, world.z)], jitter=0)
    field = fit.vector_field(depth, grid=4, limits=[-0.8, 0.8, -0.8, 0.8])
    found = fit.vector_field(depth, at=field["x"].values.reshape(-1, 2))
    np.testing.assert_allclose(found["flow"], field["flow"].values.reshape(-1, 2))
    own = [fit.vector_field(depth, at=found["x"], chains=chain)["flow"] for chain in (0, 1)]
    np.testing.assert_allclose([found["flow_lower"], found["flow_upper"]], np.sort(own, 0), atol=1e-9)
    for given, field in (({"at": [[0, 0], [1]]}, "at"), ({"at": [[0, 0]], "plane": [1, 0]}, "plane")):
        with pytest.raises(InputError) as raised:
            fit.vector_field(**given)
        assert raised.value.field == field


@pytest.mark.parametrize("pull", [1, 1000])
def test_a_sticky_flow_averages_over_the_previous_leaf(pull):
    world = World(leaves=5, sticky=True)
    p, x = world.p.replace(V=pull * world.p.V, R=pull * world.p.R), world.x[:50]
    fit = world.fit([(p, world.z)], jitter=0)
    shares = fit.draws("occupancy")["occupancy"].values[0, 0]
    chance = sum(
        share * leaf_probability(world.tree, p, x, None, np.array([leaf])) for leaf, share in enumerate(shares)
    )
    steps = [drift(p, node, x) for node in world.tree.leaf_nodes]
    found = fit.vector_field(at=x)
    np.testing.assert_allclose(found["probability"], chance, atol=1e-9)
    for name in ("flow", "flow_lower", "flow_upper"):
        np.testing.assert_allclose(found[name], np.einsum("pk,kpi->pi", chance, steps), atol=1e-9)


def test_the_vector_field_lies_in_a_plane_or_on_a_line():
    world = World(latent_dim=3)
    field = world.fit().vector_field(plane=[2, 0], through=[0, 7, 0], grid=4)
    assert (field["x"].sel(latent=1) == 7).all()
    np.testing.assert_array_equal(field["x"].sel(latent=2)[0], field["grid_x"])
    assert field["grid_x"][0] < world.x[:, 2].min() < world.x[:, 2].max() < field["grid_x"][-1]
    assert World(latent_dim=1).fit().vector_field()["flow"].shape == (1, 25, 1)


def test_the_tree_gives_occupancy_and_dwell_times():
    world = World(lengths=(100,), labels={"bin_width": 0.5})
    z = np.r_[0, np.tile(np.repeat([0, 1, 2], [2, 3, 4]), 11)]
    tree = world.fit([(world.p, z)]).tree()
    assert tree["parents"].values.tolist() == [-1, 0, 0, 1, 1, 2, 2]
    np.testing.assert_allclose(tree["occupancy"] * 9, [9, 5, 4, 2, 3, 4, 0])
    np.testing.assert_allclose(tree["dwell_time"] / 0.5, [np.nan, 5, 4.3, 2, 3, 4.3, np.nan])
    np.testing.assert_allclose(tree["sharpness"], np.linalg.norm(world.p.R, axis=1), atol=2e-3)


def test_simulation_without_noise_follows_the_chosen_depth(world, fit):
    for depth in (0, 1, 2):
        run = fit.simulate(40, depth, noise=False, initial_state=[1, 0.5]).isel(trial=0)
        x, nodes = run["x"].values, run["node"].values[run["z"]]
        assert len(set(nodes)) == 2**depth
        A, b = (fit.dynamics(depth)[name].sel(node=nodes[1:]).values for name in "Ab")
        np.testing.assert_allclose(np.diff(x, axis=0), np.einsum("tij,tj->ti", A, x[:-1]) + b, atol=2e-3)
        np.testing.assert_allclose(run["y"], signal_of(world.p, x), atol=2e-3)


def test_simulation_draws_from_the_model_with_inputs_and_the_previous_leaf():
    world = World(with_input, tree=(-1, 0, 0, 0, 2, 2), sticky=True)
    p, tree, u = world.p, world.tree, np.array([[9.0], [1.0], [-2.0]])
    run = world.fit(jitter=0).simulate(3, n_trials=20_000, initial_state=[0.3, -0.2], inputs=u)
    x, z = run["x"].values, run["z"].values
    for t, previous in ((1, None), (2, z[:, 1])):
        expected = transition.leaf_probability(tree, p, x[:, t - 1], u[[t]], previous)
        np.testing.assert_allclose(np.bincount(z[:, t]) / len(z), expected.mean(0), atol=0.012)
    for leaf, node in enumerate(tree.leaf_nodes):
        chosen = x[z[:, 2] == leaf]
        noise = chosen[:, 2] - chosen[:, 1] - transition.drift(p, node, chosen[:, 1], u[[2]])
        np.testing.assert_allclose(noise.T @ noise / len(noise), p.Q[leaf], atol=5 * 0.3 / np.sqrt(len(noise)))


MODELS = {
    "lds": {"model": "lds"},
    "slds": {"model": "slds", "emission": "bernoulli", "make": with_input},
    "rslds": {"model": "rslds", "emission": "gaussian_full", "sticky": True, "latent_dim": 3},
    "uneven": {"tree": (-1, 0, 0, 0, 2, 2), "emission": "negative_binomial", "make": with_input},
    "line": {"leaves": 3, "emission": "binomial", "binomial_n": 5, "latent_dim": 1, "lengths": (1, 2, 80)},
}


@pytest.mark.parametrize("model", MODELS)
def test_every_answer_of_every_model_travels_without_pickles(model):
    world = World(**MODELS[model])
    fit = world.fit([(world.p, world.z), (world.p, np.roll(world.z, 30) * (model != "line"))])
    answers = [fit.states(), fit.forecast(4, inputs="mean"), fit.simulate(1), fit.tree(), fit.diagnostics()]
    answers += [query(depth) for query in (fit.dynamics, fit.vector_field) for depth in range(world.tree.height + 1)]
    answers += [fit.draws(name) for name in draw_names(fit)]
    for answer in answers:
        assert {variable.dtype.kind for variable in answer.variables.values()} <= set("biufU")
        numbers = [array for name, array in answer.items() if array.dtype.kind == "f" and name != "rhat"]
        assert not any(np.isinf(array).any() for array in numbers)
        np.savez(io.BytesIO(), allow_pickle=False, **{name: array.values for name, array in answer.variables.items()})
        json.dumps(answer.attrs, allow_nan=False)
    assert np.isfinite(answers[1]["y"]).all()
    assert ("R" in fit.to_arviz()["posterior"]) == (model not in ("lds", "slds"))


@pytest.mark.parametrize(
    ("query", "arguments", "field"),
    [
        ("states", {"trials": [4]}, "trials"),
        ("states", {"trials": [1, 1]}, "trials"),
        ("states", {"trials": True}, "trials.0"),
        ("states", {"trials": 2, "start": 60}, "start"),
        ("states", {"start": 5, "stop": 5}, "stop"),
        ("states", {"chains": 2}, "chains"),
        ("tree", {"chains": [2]}, "chains"),
        ("forecast", {"steps": 0}, "steps"),
        ("forecast", {"depth": 3}, "depth"),
        ("predict", {"new": np.zeros((5, 3)), "depth": 3}, "depth"),
        ("forecast", {"steps": 2, "inputs": [[1.0], [2.0]]}, "inputs"),
        ("forecast", {"level": 90}, "level"),
        ("simulate", {"steps": 10**6, "n_trials": 10**4}, "steps"),
        ("simulate", {"initial_state": [0.0]}, "initial_state"),
        ("dynamics", {"depth": -1}, "depth"),
        ("vector_field", {"depth": 3}, "depth"),
        ("vector_field", {"plane": [0, 0]}, "plane"),
        ("vector_field", {"limits": [1, 0, 0, 1]}, "limits"),
        ("draws", {"name": "nothing"}, "name"),
        ("draws", {"name": "A", "start": 20}, "start"),
    ],
)
def test_bad_arguments_are_refused_by_name(fit, query, arguments, field):
    with pytest.raises(InputError) as caught:
        getattr(fit, query)(**arguments)
    assert caught.value.field == field


def test_a_running_fit_answers_from_what_is_committed(world, tmp_path):
    store = world.store(3, str(tmp_path / "fit"))
    fit = trslds.open(tmp_path / "fit")
    for query in (fit.states, fit.forecast, fit.dynamics, fit.tree, fit.simulate, fit.to_arviz):
        with pytest.raises(NoDrawsError, match="no draws yet"):
            query()
    assert "No draws yet" in repr(fit)
    write(store, 2, world.p, world.x, world.z, 1)
    assert fit.dynamics().attrs["draws"] == 1
    assert np.isfinite(fit.forecast(3)["y"]).all()
    write(store, 0, world.p, world.x, world.z, 5)
    assert fit.dynamics().attrs["draws"] == 6
    assert (fit.states().attrs["provisional"], world.fit().states().attrs["provisional"]) == (1, 0)
    assert fit.diagnostics()["verdict"].item().startswith("This is provisional")
    assert fit.diagnostics()["pooled"].values.tolist() == [True, False, True]
    assert fit.draws("log_joint")["log_joint"].notnull().sum("draw").values.tolist() == [5, 1]
    with pytest.raises(NoDrawsError, match="chain 1"):
        fit.states(chains=1)


def test_changing_an_answer_does_not_change_the_next(fit):
    fit.tree()["R"].values[:] = 0
    assert fit.tree()["R"].any()


def test_threads_share_a_fit_while_it_grows(world):
    store = world.store(2)
    write(store, 0, world.p, world.x, world.z, 10)
    fit = Fit(store)
    with ThreadPoolExecutor(6) as threads:
        asked = []
        for _ in range(4):
            asked += [threads.submit(query) for query in (fit.states, fit.states, fit.dynamics, fit.tree)]
            write(store, 1, world.mirrored()[0], world.x, world.mirrored()[1], 3)
        answers = [answer.result() for answer in asked]
    assert {answer.attrs["draws"] for answer in answers} <= {10, 13, 16, 19, 22}
    for states in (answer for answer in answers if "z" in answer):
        np.testing.assert_array_equal(states["z"].values[states["z"] >= 0], world.z)
    xr.testing.assert_identical(fit.states(), Fit(store).states())


def test_the_cache_computes_once_and_keeps_within_its_limit():
    cache, computed = Cache(2_500_000), []

    def get(key):
        return cache.get(key, lambda: computed.append(key) or np.zeros(1_000_000, np.uint8))

    with ThreadPoolExecutor(4) as threads:
        list(threads.map(get, "aaaaaaaa"))
    for key in "bacab":
        get(key)
    assert computed == list("abcb")


def test_a_fit_prints_a_summary_and_escapes_it_in_html(world, tmp_path):
    fit = world.fit(location=str(tmp_path / "<img src=x>"))
    assert "4 trials, 390 steps, 3 channels, bins of 0.02 s" in repr(fit)
    assert fit.diagnostics()["verdict"].item() in repr(fit)
    assert "&lt;img src=x&gt;" in fit._repr_html_()
    assert "<img" not in fit._repr_html_()
