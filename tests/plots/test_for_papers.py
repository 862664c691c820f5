"""Figures in the user's own axes, and what they say of the trials, the flow and many leaves."""

from functools import partial
from itertools import combinations

import numpy as np
import pytest
from matplotlib.figure import Figure

import trslds
from tests.plots.drawing import caption, texts
from tests.plots.test_palette import EYES, cielab
from tests.posterior.made import World, quadrants, random_parameters
from trslds.model.tree import Tree
from trslds.plots.canvas import render
from trslds.plots.drawing import draw_fit
from trslds.plots.durations import periods
from trslds.plots.labels import node_patches
from trslds.plots.of_fit.surface import Surface
from trslds.plots.of_fit.vector_field import unknown
from trslds.plots.options import FIT_FIGURES
from trslds.plots.palette import groups, node_colours

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


@pytest.mark.parametrize("name", FIT_FIGURES)
def test_every_figure_draws_into_its_cell_and_leaves_the_rest_alone(fit, name):
    figure = Figure((14, 9), layout="constrained")
    own, given = figure.subplots(1, 2, width_ratios=[1, 4])
    assert draw_fit(fit, name, {"depth": 1} if name == "vector-field" else {}, given) is figure
    assert [*figure.get_size_inches(), own.has_data(), figure.legends, caption(figure)] == [14, 9, False, [], ""]
    if name in ("segments", "bouts", "occupancy", "vector-field"):
        assert (figure.axes, given.has_data()) == ([own, given], True)
    else:
        assert all(axes is own or axes.figure is not figure for axes in figure.axes)
        assert sum(axes.has_data() for axes in figure.axes) > 1


def test_a_subfigure_and_axes_share_a_page(fit):
    figure = Figure((12, 5), layout="constrained")
    left, right = figure.subfigures(1, 2)
    fit.plot.segments(ax=(axes := left.subplots()))
    fit.plot.states(ax=right, caption=False)
    render(figure, "png", 30)
    assert axes.get_tightbbox().x1 < min(each.get_tightbbox().x0 for each in right.axes)
    assert "The most probable node" in axes.texts[0].get_text()
    for place in (figure.add_axes((0, 0, 1, 1)), figure.subplots(2)):
        with pytest.raises(trslds.InputError, match="ax must be"):
            fit.plot.states(ax=place)
    assert fit.plot.segments() is not figure


def test_the_flow_shows_each_conditions_mean_and_the_starts():
    world = World(quadrants, lengths=(20, 30, 20, 10, 20), labels={"annotations": {"side": [*"ababb"]}})
    fit = world.fit(draws=2)
    (axes,), x = fit.plot.vector_field(0, annotation="side", starts=True, trials=[3, 1]).axes, fit.states().x.values
    a, _, b, _, starts = (line.get_xydata() for line in axes.lines[:5])
    np.testing.assert_allclose(a, x[[0, 2], :20].mean(0))
    np.testing.assert_allclose(b, np.nanmean(x[[1, 3, 4], :20], 0))
    np.testing.assert_allclose(starts, x[[3, 1], 0])
    assert "It shows 2 of 5 trials: 1 and 3." in caption(axes.figure)


def test_the_flow_is_unknown_where_the_chains_disagree(fit, world):
    backwards = world.p.A.copy()
    backwards[3] *= -1
    split = world.fit([(world.p, world.z), (world.p.replace(A=backwards), world.z)], draws=2)
    surface = Surface(split, None, None)
    doubt, inside = (
        unknown(surface.field(2), [0, 1], split.states().x.values) > 1,
        np.linalg.norm(surface.x, axis=-1) < 1.3,
    )
    assert doubt[(surface.x > 0.8).all(-1) & inside].all()
    assert not doubt[(surface.x < -0.3).any(-1) & inside].any()
    assert ["flow unknown" in texts(each.plot.vector_field(2)) for each in (fit, split)] == [False, True]


def test_a_figure_of_some_trials_names_them_and_has_every_recording():
    world = World(partial(random_parameters, channels=3), lengths=(300,) * 8)
    parts = {"a": world.trials.select(range(3)), "b": world.trials.select([3]), "c": world.trials.select(range(4, 8))}
    named = {key: trslds.Trials.of(part.y, channel_names=[*"xyz"]) for key, part in parts.items()}
    world.trials = trslds.combine(named, "by_name")
    fit = world.fit(draws=2)
    assert {"a\ntrial 0", "b\ntrial 3", "c\ntrial 4"} <= set(texts(fit.plot.states()))
    assert "4 of 8 trials: 0–2 and 6. None is of “b”." in caption(fit.plot.segments(trials=[6, 0, 1, 2]))


def test_a_negative_eigenvalue_has_a_period_of_two_steps():
    world = World(leaves=1, labels={"bin_width": 0.5})
    fit = world.fit([(world.p.replace(A=np.diag([-0.1, -1.8])[None]), world.z)], draws=2)
    assert [each.value for each in periods(fit.dynamics().isel(node=0))] == [1]


def test_a_leaf_has_one_share_in_the_tree_and_in_a_relation():
    fit = World(lengths=(30,), leaves=2).fit(draws=2).annotate({"early": [*"ab"] * 5 + [None] * 20})
    shares = [f"leaf {leaf} ({share:.0%})" for leaf, share in enumerate(fit.tree().occupancy.values[1:])]
    assert set(shares) <= set(texts(fit.plot.relate()))


def test_a_tree_can_stop_at_a_depth(fit):
    assert [text.get_text() for text in fit.plot.tree(1).axes[0].texts] == ["node 1", "root", "node 2"]


@pytest.mark.parametrize("eye", EYES)
def test_64_leaves_are_shades_of_eight_colours_that_differ_clearly(eye):
    tree = Tree.balanced(64)
    colours, cut = np.array(node_colours(tree)), groups(tree)
    assert min(np.linalg.norm(one - other) for one, other in combinations(cielab(colours[cut], eye), 2)) > 8
    nearest = np.linalg.norm(cielab(colours[tree.leaf_nodes])[:, None] - cielab(colours[cut]), axis=-1).argmin(1)
    assert nearest.tolist() == (np.arange(64) // 8).tolist()
    assert [key.get_label() for key in node_patches(tree, [6])][::7] == [
        "node 7 (leaves 0–7)",
        "node 14 (leaves 56–63)",
    ]
