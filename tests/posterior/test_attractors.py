"""The features of flows whose truth is known."""

import numpy as np
import pytest

from tests.posterior.made import World, quadrants, random_parameters, turn

PLAIN = {"b": np.zeros((1, 2)), "Q": 0.02 * np.eye(2)[None]}


def found(make, **options):
    return World(make, **options).fit().attractors()


def test_a_linear_system_has_one_point_and_nothing_else():
    answer = found(
        lambda spec, rng: random_parameters(spec, rng).replace(A=turn(0.25, 0.95)[None], **PLAIN),
        model="lds",
        labels={"bin_width": 0.1},
    )
    assert answer["kind"].values.tolist() == ["stable point"]
    assert answer["support"].item() == 1
    assert answer["period"].item() == pytest.approx(0.2 * np.pi / 0.25, rel=0.02)
    np.testing.assert_allclose(answer["x"], 0, atol=0.02)
    assert answer["summary"].item().startswith("The flow has a stable point with a period of 2.5")


@pytest.mark.parametrize(("slow", "kinds"), [(-0.003, ["slow line", "stable point"]), (-0.1, ["stable point"])])
def test_a_line_is_slow_only_where_the_time_scales_lie_far_apart(slow, kinds):
    def make(spec, rng):
        return random_parameters(spec, rng).replace(A=np.diag([slow, -0.4])[None], **PLAIN | {"Q": PLAIN["Q"] / 3})

    answer = found(make, model="lds", lengths=(600,) * 4)
    assert sorted(answer["kind"].values) == kinds
    np.testing.assert_allclose(answer["curve"][..., 1], 0, atol=0.06)


def wells(spec, rng):
    """Each half of the plane decays to its own point."""
    b = np.array([[0, 0], [0.2, 0], [-0.2, 0]])
    p = random_parameters(spec, rng)
    return p.replace(A=np.tile(-0.2 * np.eye(2), (3, 1, 1)), b=b, R=np.array([[8.0, 0]]), r=np.zeros(1), Q=p.Q / 9)


def test_two_wells_have_a_saddle_between_them_and_no_line():
    answer = found(wells, leaves=2, lengths=(60,) * 12)
    ordered = answer.sortby(answer["x"].isel(latent=0))
    assert ordered["kind"].values.tolist() == ["stable point", "saddle", "stable point"]
    np.testing.assert_allclose(ordered["x"], [[-1, 0], [0, 0], [1, 0]], atol=0.03)


def square(drift, noise):
    """Each quadrant falls onto its side of the square |x| + |y| = 1, and drifts along it."""

    def make(spec, rng):
        p, normals = quadrants(spec, rng), np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])
        A, b = np.zeros_like(p.A), np.zeros_like(p.b)
        A[3:], b[3:] = (
            -0.25 * normals[:, :, None] * normals[:, None],
            0.25 * normals + drift * normals @ [[0, 1], [-1, 0]],
        )
        return p.replace(A=A, b=b, R=20 * p.R, Q=np.tile(noise**2 * np.eye(2), (4, 1, 1)))

    return make


@pytest.mark.parametrize(("drift", "noise", "kind"), [(0.025, 0.01, "cycle"), (0, 0.08, "slow ring")])
def test_a_closed_curve_is_a_cycle_if_it_is_travelled_and_otherwise_a_ring(drift, noise, kind):
    world = World(square(drift, noise), lengths=(200,) * 12)
    curves = (answer := world.fit(jitter=1e-5).attractors()).isel(feature=np.ptp(answer["curve"].values, axis=1).any(1))
    assert curves["kind"].values.tolist() == [kind]
    np.testing.assert_allclose(np.abs(curves["curve"]).sum("latent"), 1, atol=0.2)
    assert np.abs(answer["x"]).max() < 0.5  # no point of the curve is listed besides
    if drift:
        turns = np.diff(np.unwrap(np.angle(world.x.reshape(12, -1, 2) @ [1, 1j])))[:, 10:]
        assert curves["period"].item() == pytest.approx(2 * np.pi / turns.mean(), rel=0.03)


def test_a_feature_that_few_chains_have_is_left_out_unless_asked_for():
    world = World(wells, leaves=2, lengths=(60,) * 12)
    single = world.p.replace(b=np.tile(world.p.b[1], (3, 1)))
    fit = world.fit([(single, world.z)] * 3 + [(world.p, world.z)])
    assert fit.attractors()["support"].values.tolist() == [1]
    assert fit.attractors(min_support=0)["support"].values.tolist() == [1, 0.25, 0.25]


def test_beside_a_cycle_a_stable_point_that_no_trial_comes_near_is_left_out():
    def escapement(spec, rng):
        """A damped rotation, which is pushed outwards on both sides of a strip."""
        p, b = random_parameters(spec, rng), np.array([[0, 0], [0.06, 0], [-0.06, 0], [0, 0]])
        gates = {"R": np.array([[200.0, 0], [-200, 0]]), "r": np.full(2, -60.0)}
        return p.replace(A=np.array([turn(0.2, 0.97)] * 4), b=b, Q=p.Q / 1000, **gates)

    assert found(escapement, tree=(-1, 0, 0, 0), lengths=(300,) * 4)["kind"].values.tolist() == ["cycle"]
