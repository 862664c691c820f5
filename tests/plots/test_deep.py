"""A deep tree, read shallowly."""

import re

import numpy as np
import pytest

import trslds
from tests.plots.drawing import caption, texts
from tests.plots.test_figures import AWKWARD
from tests.plots.test_palette import cielab
from tests.posterior.made import World, generate, quadrants, random_parameters, turn
from trslds.model import transition
from trslds.plots.report import _depths, as_html
from trslds.posterior.consensus.pool import pool_of
from trslds.posterior.consensus.sample import sample
from trslds.posterior.node_dynamics import at_depth
from trslds.posterior.scoring.depths import r2_by_depth

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


def four_of_many(spec, rng):
    """The quadrants are leaves 0, 16, 32 and 48, since all gates below them always take their first child."""
    p, four = random_parameters(spec, rng), quadrants(spec.but(leaves=4), rng)
    A, R = np.zeros_like(p.A), np.zeros_like(p.R)
    A[63::16], R[:3] = four.A[3:], four.R
    return p.replace(A=A, b=0 * p.b, Q=p.Q * 1e-3, R=R, r=40.0 * (np.arange(63) > 2))


@pytest.fixture(scope="module")
def sparse():
    return World(four_of_many, leaves=64, labels={"annotations": {"side": [0, 1, 0, 1]}}).fit(draws=2)


@pytest.fixture(scope="module")
def unsettled():
    """All 64 leaves hold data, and each chain labels a third of the steps at random."""
    world, rng = World(leaves=64, lengths=(1500,)), np.random.default_rng(0)
    common, *own = rng.integers(64, size=(5, 1500))
    return world.fit([(world.p, np.where(rng.random(1500) < 1 / 3, z, common)) for z in own], draws=2)


def test_figures_of_a_large_tree_leave_out_its_empty_nodes(sparse):
    leaves = [f"leaf {leaf}" for leaf in (0, 16, 32, 48)]
    for figure in (sparse.plot.tree(), sparse.plot.bouts(), sparse.plot.relate(), sparse.plot.sharing()):
        named = [text for text in texts(figure) if text.startswith("leaf ")]
        assert {" ".join(text.split()[:2]) for text in named} == {*leaves}
        assert "nodes with next to no data" in caption(figure)
    assert len(sparse.plot.splits().axes) == 3
    assert [axes.get_title("left") for axes in sparse.plot.occupancy("side").axes] == leaves


def test_a_large_tree_that_does_not_repeat_opens_at_a_depth_that_can_be_read(unsettled):
    assert [text for text in texts(unsettled.plot.segments()) if text.startswith("node")] == [
        f"node {node}" for node in range(7, 15)
    ]
    figure = unsettled.plot.tree()
    assert len(figure.axes[0].texts) == 31
    assert "It stops at depth 4 of 6." in caption(figure)


def test_the_two_sides_of_a_deep_split_differ_in_colour(unsettled):
    panels = [axes for axes in unsettled.plot.splits().axes if axes.collections]
    assert len(panels) == 15
    for axes in panels:
        one, other = cielab(np.unique(axes.collections[0].get_facecolors()[:, :3], axis=0))
        assert np.linalg.norm(one - other) > 10


def test_the_verdict_on_a_large_tree_counts_what_it_cannot_name(sparse, unsettled):
    assert "Next to no data falls in 60 of the leaves." in sparse.diagnostics()["verdict"].item()
    for fit in (sparse, unsettled):
        assert len(fit.diagnostics()["verdict"].item().split()) < 120
        assert "in the other 60\n" in repr(fit)


def test_draws_at_a_depth_have_the_flow_of_that_depth(world):
    fit = world.fit([(world.p, world.z), world.mirrored(), world.renested()], jitter=0)
    snapshot, x = fit.snapshot(), np.array([[0.5, 0.6], [-0.5, 0.6], [0.5, -0.6], [-0.5, -0.6]])
    drawn = sample(snapshot, pool := pool_of(snapshot), 3)
    for depth in range(3):
        for draw in range(3):
            p = at_depth(snapshot, pool, drawn, depth)[draw]
            leaves = transition.leaf_probability(world.tree, p, x).argmax(1)
            step = transition.expected_next(world.tree, p, leaves, x) - x
            np.testing.assert_allclose(step, fit.vector_field(depth, at=x)["flow"], atol=1e-8)


def halves(spec, rng):
    """Only the first split matters."""
    p = quadrants(spec, rng)
    return p.replace(A=np.array([turn(angle, 0.999) for angle in (0, 0, 0, 0.1, 0.1, 0.4, 0.4)]), S=p.S / 100)


def test_only_a_depth_that_changes_the_dynamics_adds_to_prediction():
    world = World(halves)
    fit, new = world.fit(jitter=0), generate(world.spec, world.p, np.random.default_rng(1))[0]
    root, first, second = r2_by_depth(fit.snapshot(), pool_of(fit.snapshot()), new, range(3), 10)[:, -1]
    assert root < first - 0.1
    assert first == pytest.approx(second, abs=1e-6)
    assert second == pytest.approx(fit.score(new, horizon=10)["r2"].values[-1], abs=0.01)


def _combined():
    world = World(lengths=(40,) * 3)
    names = {"a": [*"xyz"], "b": [*"wxy"]}
    parts = {
        key: trslds.Trials.of(world.trials.y[own], channel_names=names[key]) for key, own in (("a", [0]), ("b", [1, 2]))
    }
    world.trials, world.p = trslds.combine(parts, "by_name"), random_parameters(world.spec, np.random.default_rng(0), 4)
    return world.fit(draws=2)


@pytest.mark.parametrize(
    "make",
    [*AWKWARD.values(), _combined, lambda: _combined().recording("b"), lambda: World(drift=30).fit(draws=2)],
    ids=[*AWKWARD, "combined", "one recording", "drift"],
)
def test_the_depths_of_awkward_fits_are_scored(make):
    fit = make()
    assert np.isfinite([row["r2"] for row in _depths(fit, None, None)["rows"]]).all()


def test_the_report_leads_with_the_depth_that_repeats():
    world = World(halves)
    flips = np.random.default_rng(0).random((8, len(world.z))) < 0.5
    page = as_html(world.fit([(world.p, world.z ^ own) for own in flips], draws=2), None, None)
    first = page.split("<h2>")[1]
    assert "Read it at depth 1." in first
    assert "data that the fit has seen" in first
    cells = np.reshape(re.findall(r"<td>(.*?)</td>", first), (3, -1))
    assert cells[:, 3].tolist() == ["yes", "yes", "no"]
    assert float(cells[0, 5]) < 0.9 < float(cells[1, 5])
