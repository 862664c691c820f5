from functools import partial

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from scipy.special import expit

from tests.posterior.made import World, quadrants, random_parameters, turn
from trslds import InputError
from trslds.fitted import Fit


@pytest.mark.parametrize("emission", ["gaussian", "gaussian_full"])
def test_a_linear_forecast_with_inputs_matches_the_exact_gaussian(emission):
    world = World(partial(random_parameters, inputs=2), model="lds", emission=emission, lengths=(300, 30))
    p, u = world.p, np.random.default_rng(1).normal(size=(2, 25, 2))
    forecast = world.fit(jitter=0).forecast(25, inputs=u, paths=20_000).isel(trial=1)
    step, mean, covariance = np.eye(2) + p.A[0], world.x[-1], np.zeros((2, 2))
    for t in range(25):
        mean, covariance = step @ mean + p.b[0] + p.B[0] @ u[1, t], step @ covariance @ step.T + p.Q[0]
        y = p.C @ mean + p.d + p.F @ u[1, t]
        sd = np.sqrt(np.diag(p.C @ covariance @ p.C.T) + (p.S if p.S.ndim == 1 else np.diag(p.S)))
        for name, quantile in (("y", 0), ("y_median", 0), ("y_lower", -1.645), ("y_upper", 1.645)):
            np.testing.assert_allclose((forecast[name][t] - y) / sd, quantile, atol=0.06)


@pytest.mark.parametrize("emission", ["bernoulli", "binomial", "negative_binomial"])
def test_count_forecasts_follow_their_family(emission):
    world = World(model="lds", emission=emission, binomial_n=9 if emission == "binomial" else None)
    d = np.array([-3.5, 0.3, 2.0])
    fit = world.fit([(world.p.replace(C=0 * world.p.C, d=d), world.z)], jitter=0)
    forecast = fit.forecast(1, trials=0, paths=20_000).squeeze()
    law = {
        "bernoulli": stats.bernoulli(expit(d)),
        "binomial": stats.binom(9, expit(d)),
        "negative_binomial": stats.nbinom(3, 3 / (3 + np.exp(d))),
    }[emission]
    np.testing.assert_allclose(forecast["y"], law.mean())
    for name, level in (("y_lower", 0.05), ("y_median", 0.5), ("y_upper", 0.95)):
        assert (law.ppf(level - 0.01) <= forecast[name]).all()
        assert (forecast[name] <= law.ppf(level + 0.01)).all()


def test_the_seed_fixes_the_answer(fit):
    xr.testing.assert_identical(fit.forecast(5), Fit(fit.store).forecast(5))
    assert (fit.forecast(5, seed=1)["y"] != fit.forecast(5)["y"]).all()
    assert fit.forecast(5)["channel"].values.tolist() == ["a", "<b>", "c"]
    assert fit.forecast(5)["warning"] == ""


def test_future_inputs_are_never_guessed():
    world = World(partial(random_parameters, inputs=1))
    fit = world.fit()
    for inputs, message in ((None, "needs their future values"), (np.zeros((4, 1)), r"shape \(4, 1\)")):
        with pytest.raises(InputError, match=message):
            fit.forecast(3, inputs=inputs)
    held = np.tile(world.trials.input_values.mean(), (3, 1))
    xr.testing.assert_allclose(fit.forecast(3, inputs="mean"), fit.forecast(3, inputs=held))


def test_one_unstable_draw_starts_afresh_and_named(world):
    def spoil(number, draw):
        A = draw.parameters.A.copy()
        A[4] = np.eye(2) * 0.6 if number == 7 else A[4]
        return draw._replace(parameters=draw.parameters.replace(A=A))

    sound, spoilt = world.fit(draws=50).forecast(), world.fit(draws=50, change=spoil).forecast()
    np.testing.assert_allclose(spoilt["y"], sound["y"], atol=0.2)
    np.testing.assert_allclose(spoilt["escaped"][:, -1], 0.02, atol=0.002)
    assert not spoilt["carried_away"].any()
    assert "of a trial's paths leave the range of the fitted states (leaf 1" in spoilt["warning"].item()


def test_growth_that_the_data_do_not_show_is_stopped_and_reported(world):
    fit = world.fit([(world.p.replace(A=np.tile(turn(0.1, 1.1), (7, 1, 1))), world.z)])
    forecast = fit.forecast(100)
    assert forecast["carried_away"].all()
    assert "The later steps of trials 0, 1, 2 and 3 rest on that rule" in forecast["warning"].item()
    assert np.ptp(forecast["y"].values) < 3 * np.ptp(world.trials.values)


@pytest.mark.parametrize(
    ("A", "b"), [(turn(0.3, 1.03), [0, 0]), (np.zeros((2, 2)), [0.1, 0.05])], ids=["spiral", "ramp"]
)
def test_growth_that_the_data_show_goes_on(A, b):
    def growing(spec, rng):
        return random_parameters(spec, rng).replace(A=A[None], b=np.array([b], float), Q=1e-6 * np.eye(2)[None])

    world = World(growing, model="lds", lengths=(100, 100))
    x, p = world.x[-1], world.p
    for _ in range(60):
        x = x + A @ x + b
    forecast = world.fit(jitter=0).forecast(60, trials=1)
    np.testing.assert_allclose(forecast["y"][0, -1], p.C @ x + p.d, rtol=0.02, atol=0.05)
    assert not forecast["escaped"].any()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("emission", ["gaussian", "negative_binomial", "bernoulli"])
def test_the_wildest_dynamics_give_finite_answers_that_say_what_they_rest_on(emission):
    world = World(model="lds", emission=emission)
    fit = world.fit([(world.p.replace(A=9 * np.eye(2)[None]), world.z)])
    predicted = fit.predict(world.trials.y[0, :50], 20, filters=2).isel(time=slice(20, None))
    for answer in (fit.forecast(400, paths=20), fit.simulate(400), predicted):
        assert np.abs(answer["y"].values).max() < 100 * np.abs(world.trials.values).max()
        assert answer["escaped"].mean() > 0.5


def test_the_flow_and_a_simulation_agree_beyond_the_data(world):
    fit = world.fit([(world.p, world.z)], jitter=0)
    x = fit.simulate(30, noise=False, initial_state=[1.0, 1.0])["x"].values[0]
    field = fit.vector_field(at=[*x[:-1], [40.0, 40.0]])
    assert field["escaped"].values.round().tolist() == [0] * 29 + [1]
    np.testing.assert_allclose(field["flow"][:-1], np.diff(x, axis=0), atol=0.05)
    np.testing.assert_allclose(field["flow"][-1] + 40, world.x.mean(0), atol=0.01)


def test_new_data_beyond_the_fitted_range_are_predicted_by_the_dynamics():
    def spiral(spec, rng):
        p = random_parameters(spec, rng)
        return p.replace(A=turn(0.3, 0.98)[None], b=0 * p.b, Q=1e-2 * np.eye(2)[None], S=0 * p.S + 1e-4)

    world, x = World(spiral, model="lds"), 20 * np.exp((0.3j + np.log(0.98)) * np.arange(40))
    y = np.column_stack([x.real, x.imag]) @ world.p.C.T + world.p.d
    predicted = world.fit(jitter=0).predict(y, 5, filters=2)["y"].values[0]
    np.testing.assert_allclose(predicted[8:], y[8:], atol=0.3)


def precise_quadrants(spec, rng):
    p = quadrants(spec, rng)
    return p.replace(S=p.S * 1e-4)


@pytest.mark.parametrize("depth", [0, 1, None])
def test_forecasts_and_predictions_follow_the_flow_of_their_depth(depth):
    world = World(precise_quadrants)
    fit, p = world.fit([(world.p, world.z), world.mirrored()], jitter=0), world.p

    def following(x):
        return (x + fit.vector_field(depth, at=x)["flow"].values) @ p.C.T + p.d

    forecast = fit.forecast(1, depth)
    np.testing.assert_allclose(forecast["y"][:, 0], following(world.x[world.trials.offsets[1:] - 1]), atol=2e-3)
    predicted = fit.predict(world.trials.select([0]), 1, depth, filters=2)
    assert np.quantile(np.abs(predicted["y"][0, 1:] - following(world.x[:119])), 0.9) < 2e-3
    assert forecast.attrs["depth"] == predicted.attrs["depth"] == (2 if depth is None else depth)


def test_a_shallow_prediction_filters_with_the_whole_tree(world, fit):
    """With noisy channels, a filter under the root's dynamics would end far from the leaves' own."""
    new, p, root = world.trials.select([0]), world.p, fit.dynamics(0).squeeze()
    found = fit.predict(new, 1, 0)["y"].values[0, 21:]
    x = np.linalg.lstsq(p.C, (fit.predict(new, 1)["y"].values[0, 21:] - p.d).T)[0].T
    before = np.linalg.solve(np.eye(2) + p.A[3:][world.z[21:120]], x[..., None])[..., 0]
    expected = (before + before @ root["A"].values.T + root["b"].values) @ p.C.T + p.d
    assert np.median(np.abs(found - expected)) < 2e-3
