"""The simulators against the equations that they claim to follow."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from trslds.errors import InputError
from trslds.systems import SYSTEMS, simulate


@pytest.mark.parametrize("name", SYSTEMS)
def test_size_and_seed_are_obeyed(name):
    first, again, other = (simulate(name, seed, trials=3, steps=7) for seed in (1, 1, 2))
    assert first.x.shape == (3, 7, SYSTEMS[name].latent_dim)
    assert first.y.shape == first.mean.shape == (3, 7, first.y.shape[2])
    assert first.z is None or first.z.shape == (3, 7)
    np.testing.assert_array_equal(first.y, again.y)
    assert (first.y != other.y).any()


def test_lorenz_solves_its_equations():
    def flow(_, x):
        return [10 * (x[1] - x[0]), x[0] * (28 - x[2]) - x[1], x[0] * x[1] - 8 / 3 * x[2]]

    x, times = simulate("lorenz", trials=1, steps=100).x[0], 0.01 * np.arange(100)
    np.testing.assert_allclose(x, solve_ivp(flow, times[[0, -1]], x[0], t_eval=times, rtol=1e-9).y.T, atol=0.01)


def test_fitzhugh_nagumo_keeps_oscillating():
    voltage = simulate("fhn", trials=5, steps=1500).x[:, -500:, 0]
    assert (voltage.min(1) < -1.5).all()
    assert (voltage.max(1) > 1.5).all()


@pytest.mark.parametrize(("name", "noise"), [("nascar", 0.01), ("tree_nascar", 0.001**0.5), ("linear", 0.199)])
def test_each_regime_is_linear(name, noise):
    _, x, z, _ = simulate(name, trials=20)
    assert z.max() == (0 if name == "linear" else 3)
    for regime in range(z.max() + 1):
        before, after = (part[z[:, 1:] == regime] for part in (x[:, :-1], x[:, 1:]))
        squares = np.linalg.lstsq(np.c_[before, np.ones(len(before))], after)[1]
        np.testing.assert_allclose(np.sqrt(squares / len(before)), noise, rtol=0.1)


def test_spikes_come_from_two_separate_cycles():
    y, x, z, mean = simulate("spikes", trials=20)
    np.testing.assert_allclose(np.linalg.norm(x[..., :2], axis=2), 1, atol=0.35)
    np.testing.assert_array_equal(x[..., 2] < 0, z)
    np.testing.assert_allclose(y.mean((0, 1)), mean.mean((0, 1)), atol=0.03)


@pytest.mark.parametrize(
    ("name", "options", "field"),
    [("duffing", {}, "name"), ("fhn", {"trials": 0}, "trials"), ("fhn", {"steps": 2.5}, "steps")],
)
def test_bad_arguments_name_their_field(name, options, field):
    with pytest.raises(InputError) as caught:
        simulate(name, **options)
    assert caught.value.field == field
