"""Figures of fits whose truth is known."""

import io
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib import rcParams
from matplotlib.colors import to_hex
from matplotlib.image import imread

from tests.plots.drawing import NAMES, caption, texts
from tests.posterior.made import World, quadrants, random_parameters
from trslds import InputError
from trslds.fitted import Fit
from trslds.plots import leaf_colours
from trslds.plots.canvas import render
from trslds.plots.choosing import spread_trials
from trslds.plots.drawing import draw_fit
from trslds.plots.durations import Duration
from trslds.plots.of_fit.splits import has_splits
from trslds.plots.of_fit.surface import Surface
from trslds.plots.options import FIT_FIGURES
from trslds.plots.palette import faded, node_colours
from trslds.plots.report import _in_words
from trslds.posterior import NoDrawsError
from trslds.posterior.diagnostics.names import in_words

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


def test_the_tree_gives_each_nodes_share_time_constant_and_period(world):
    fit = world.fit(jitter=1e-7)  # far below the rate of decay
    figure = fit.plot.tree()
    _, _, shares, stays, constants, periods = figure.axes
    rows = [3, 1, 4, 0, 5, 2, 6]
    assert [bar.get_width() for bar in shares.containers[0]] == pytest.approx(fit.tree()["occupancy"].values[rows])

    def marks(axes):
        return [line.get_xdata()[0] for line in axes.lines if line.get_marker() != "None"]

    angles = np.abs(np.angle(np.linalg.eigvals(np.eye(2) + world.p.A[3:])[:, 0]))
    assert marks(periods)[::2] == pytest.approx(0.02 * 2 * np.pi / angles, rel=0.01)
    assert marks(constants)[::2] == pytest.approx(-0.02 / np.log(0.999) * np.ones(4), rel=0.01)
    assert marks(periods)[3] == pytest.approx(1 / fit.dynamics(0)["frequency"].values[0, 0])
    assert "periods (s)" in texts(figure)
    bouts = fit.bouts().to_dataframe()
    own, (typical, dwell) = bouts.duration[bouts.node == 3], marks(stays)[:2]
    assert own[own > typical].sum() <= own.sum() / 2 <= own[own >= typical].sum()
    assert dwell == pytest.approx(fit.tree().dwell_time.values[3])
    assert "longer than the recording" in caption(figure)


def test_a_time_constant_is_told_with_its_interval_or_not_at_all():
    told = [(49944, 900, np.inf, True), (40, 20, np.inf, True), (40, 20, 90, True), (40, 20, 2000, False)]
    assert [_in_words(Duration(*each), 1080, True) for each in told] == [
        "longer than the recording",
        "40 (20 or more, may grow or decay)",
        "40 (20 to 90, grows)",
        "40 (20 or more)",
    ]


def test_a_leaf_has_one_colour_in_every_figure(fit, world):
    colours = np.array(leaf_colours(fit))
    named = {text.get_text(): text for text in fit.plot.tree().axes[0].texts}
    assert [to_hex(named[f"leaf {leaf}"].get_bbox_patch().get_facecolor()) for leaf in range(4)] == list(colours)

    expected = colours[world.z[:120]].tolist()
    strip = fit.plot.states(trials=0).axes[0].images[-1].get_array()
    assert [to_hex(colour) for colour in strip[8]] == expected
    raster = fit.plot.segments().axes[0].images[0].get_array() / 255
    assert [to_hex(colour) for colour in raster[0]] == expected
    assert (raster[2, 60:] == 1).all(), "what follows a trial's end is blank"
    paths = next(each for each in fit.plot.vector_field(2, trials=0).axes[0].collections if each.get_rasterized())
    assert [to_hex(colour) for colour in paths.get_colors()] == expected[1:]


@pytest.mark.parametrize("depth", [0, 1, 2])
def test_the_flow_that_is_drawn_is_the_querys(fit, depth):
    field, answer = Surface(fit, [1, 0], None).field(depth), fit.vector_field(depth, grid=161, plane=[1, 0])
    np.testing.assert_allclose(field.flow, answer["flow"], atol=1e-12)
    np.testing.assert_allclose(field.probability, answer["probability"], atol=1e-12)


def test_the_surface_follows_states_that_a_flat_slice_would_miss():
    world = World(latent_dim=3, lengths=(1500,), leaves=1)
    world.x[:, 2] = world.x[:, 0] ** 2
    fit = world.fit()
    curved, flat = Surface(fit, None, None).x, Surface(fit, None, [0, 0, 0.5]).x
    inside = (np.abs(curved[..., :2]) < 1.3).all(-1)
    assert np.abs(curved[inside, 2] - curved[inside, 0] ** 2).mean() < 0.15
    assert (flat[..., 2] == 0.5).all()
    known = Surface(fit, [0, 2], None).known
    assert known[5, 80]
    assert not known[120, 80], "no flow is drawn inside the parabola"


def test_fixed_points_are_marked_by_kind_where_they_lie():
    def settle(spec, rng):
        A, at = np.array([-0.1, -0.1, -0.1, -0.1, 0.02]), np.array([[0, 0], [0.5, 0], [0, 0], [0.4, 0.3], [-0.3, -0.4]])
        p = random_parameters(spec, rng)
        sharp = {"R": np.array([[50.0, 0], [0, 50]]), "r": np.zeros(2)}
        return p.replace(A=A[:, None, None] * np.eye(2), b=-A[:, None] * at, **sharp)

    (axes,) = World(settle, tree=(-1, 0, 0, 2, 2)).fit(jitter=1e-6).plot.vector_field(2).axes
    marks = {line.get_marker(): line.get_xydata()[0].round(2).tolist() for line in axes.lines}
    assert marks.pop("*") in ([0.5, 0], [-0.3, -0.4])
    assert marks == {"o": [0.5, 0], "X": [0.4, 0.3], "^": [-0.3, -0.4]}


@pytest.mark.parametrize(("hidden", "rate", "marks"), [(0, -0.1, ["o"]), (40, -0.1, []), (0, 0, ["D"])])
def test_a_fixed_point_is_not_drawn_nearer_or_surer_than_it_is(hidden, rate, marks):
    world = World(latent_dim=3, leaves=1)
    p = world.p.replace(A=np.diag([-0.1, -0.1, rate])[None], b=np.array([[0, 0, 0.1 * hidden]]))

    def either_side(number, draw):
        return draw._replace(parameters=p.replace(A=p.A + (0.01 if number % 2 else -0.02) * np.eye(3)))

    (axes,) = world.fit([(p, world.z)], change=either_side).plot.vector_field().axes
    assert [line.get_marker() for line in axes.lines if "of the flow" not in line.get_label()] == marks
    assert not axes.images, "no partition is tinted on a curved surface"


def test_a_split_is_a_straight_line_in_any_number_of_dimensions():
    def sharp(spec, rng):
        p = random_parameters(spec, rng)
        return p.replace(R=1e4 * p.R, r=1e4 * p.r)

    world = World(sharp, latent_dim=6, leaves=2, sticky=False)
    (axes,) = world.fit(jitter=1e-6).plot.splits().axes
    dots = axes.collections[0]
    first = np.array([to_hex(colour) for colour in dots.get_facecolors()]) == leaf_colours(world.fit())[0]
    assert 0 < first.mean() < 1
    np.testing.assert_array_equal(dots.get_offsets()[:, 0] > 0, first)
    assert "100% of the states lie on their side" in axes.get_title("left")
    with pytest.raises(InputError, match="two leaves or more"):
        World(leaves=1).fit().plot.splits()


def test_figures_open_at_the_depth_that_repeats_and_the_tree_fades_the_rest(world):
    flips = np.random.default_rng(0).random((8, len(world.z))) < 0.5
    fit = world.fit([(world.p, world.z ^ own) for own in flips], draws=2)
    assert {"node 1", "leaf 0"} & set(texts(fit.plot.segments())) == {"node 1"}
    assert "leaf 0" in texts(fit.plot.segments(2))
    branches, support = fit.plot.tree().axes[:2]
    assert [text.get_text() for text in support.texts] == ["0%", "100%"] * 3 + ["0%"]
    shown = {text.get_text(): to_hex(text.get_bbox_patch().get_facecolor()) for text in branches.texts}
    colours = node_colours(world.tree)
    assert (shown["node 1"], shown["leaf 0"]) == (colours[1], faded(colours[3]))


def test_the_forecast_and_traces_are_the_querys(fit):
    (axes,) = fit.plot.forecast(5, trial=2, channels=NAMES[1], level=0.5).axes
    answer = fit.forecast(5, trials=2, level=0.5).isel(trial=0, channel=1)
    np.testing.assert_allclose(axes.lines[1].get_xydata(), np.c_[0.02 * np.arange(60, 65), answer["y"]])
    band = axes.collections[0].get_paths()[0].vertices[:, 1]
    assert (band.min(), band.max()) == (answer["y_lower"].min(), answer["y_upper"].max())
    lines = fit.plot.traces("log_joint").axes[0].lines
    np.testing.assert_array_equal([line.get_ydata() for line in lines], fit.draws("log_joint")["log_joint"])


def test_bouts_and_loadings_are_the_querys(fit):
    (durations,), bouts = fit.plot.bouts().axes, fit.bouts().to_dataframe()
    assert [line.get_xdata()[0] for line in durations.lines] == bouts.groupby("leaf").duration.median().tolist()
    own, halfway = bouts.duration[bouts.leaf == 0], durations.collections[1].get_offsets()[0, 0]
    assert own[own > halfway].sum() <= own.sum() / 2 <= own[own >= halfway].sum()

    answer = fit.loadings().isel(channel=[2, 0])
    weights, activity = (axes.images[0].get_array() for axes in fit.plot.loadings(channels=[2, 0]).axes[3:5])
    np.testing.assert_allclose(weights, answer.C / answer.channel_sd)
    np.testing.assert_allclose(activity.T, (answer.activity - answer.channel_mean) / answer.channel_sd)


@pytest.mark.parametrize("name", ["states", "forecast", "loadings", "signal", "relate"])
def test_channel_names_and_labels_stay_text(fit, name):
    figure = draw_fit(fit, name, {})
    picture = render(figure, "svg")
    assert not [element for element in ElementTree.fromstring(picture).iter() if "script" in element.tag]
    assert set(NAMES) <= set(texts(figure))
    assert picture.count(b'#DejaVuSans-7"') + picture.count(b'#DejaVuSans-24"') >= 4, "the dollar signs are drawn"


def test_the_figures_of_conditions_are_the_querys():
    side = [NAMES[0], "_b"] * 6
    world = World(partial(random_parameters, channels=20), lengths=(12,) * 11 + (9,), emission="poisson")
    fit = world.fit(jitter=1e-6).annotate({NAMES[2]: side})
    related, timed, seen = fit.plot.relate(), fit.plot.occupancy(NAMES[2]), fit.plot.signal(annotation=NAMES[2])
    np.testing.assert_array_equal(related.axes[0].images[0].get_array()[:4], fit.relate(NAMES[2]).share)
    curves = [line.get_ydata() for line in timed.axes[2].lines]
    np.testing.assert_array_equal(curves, fit.occupancy(NAMES[2]).occupancy[..., 2])
    assert {f"“{NAMES[0]}” (6 trials)", "“_b” (6 trials)"} <= set(texts(timed))

    data, signal = (axes.images[0].get_array() for axes in seen.axes[-2:])
    channel, order = int(seen.axes[-2].get_title("left").split()[1]), np.argsort(side, kind="stable")
    np.testing.assert_array_equal(data.filled(np.nan), fit.trials.y[order, :, channel])
    rates = np.exp(world.x @ world.p.C.T + world.p.d)[:, channel]
    np.testing.assert_allclose(signal[1], rates[24:36], rtol=1e-4)
    assert imread(io.BytesIO(render(timed, "png", 30))).std() > 0.03


def test_a_boundary_that_the_previous_leaf_moves_is_drawn_once_for_each():
    def sticky(spec, rng):
        return random_parameters(spec, rng).replace(R=np.array([[1e4, 0]]), r=np.zeros(1), V=np.array([[5e3, -5e3]]))

    (axes,) = World(sticky, leaves=2, sticky=True).fit(jitter=1e-6).plot.splits().axes
    assert [line.get_xdata()[0] for line in axes.lines] == pytest.approx([-0.5, 0.5])
    given, alone = map(int, re.findall(r"(\d+)%", axes.get_title("left"))[:2])
    assert 50 < alone < 95 < given


def test_traces_and_forecasts_use_no_names_from_the_code(fit):
    assert in_words("Q[leaf 0, 0, 1]") == "leaf 0: state noise, axis 0 with axis 1"
    assert not [name for name in fit.diagnostics().quantity.values if re.search(r"[_\[]", in_words(name))]
    assert not [text for text in texts(fit.plot.traces()) + texts(fit.plot.forecast(3)) if re.search(r"[_\[]", text)]


def test_a_caption_says_what_it_rests_on_and_whether_that_repeats(world):
    split = world.fit([(world.p, world.z), world.renested()])
    assert "24 draws of 2 chains. Another seed should label 100% of the steps alike." in caption(split.plot.segments())
    assert "these nodes are not settled" in caption(split.plot.segments(1))
    assert caption(split.plot.segments(caption=False)) == ""
    assert "Without independent chains" in caption(world.fit([(world.p, world.z)]).plot.segments())


def test_threads_draw_what_one_thread_draws_and_leave_the_settings_alone(fit):
    def picture(name):
        return render(draw_fit(fit, name, {}), "png", 40)

    names, before = ["tree", "states", "segments"], dict(rcParams)
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(picture, names)) == list(map(picture, names))
    assert dict(rcParams) == before


def test_a_notebook_can_show_a_figure_and_pyplot_is_never_loaded():
    script = (
        "import sys; from tests.posterior.made import World;"
        "sys.stdout.buffer.write(World().fit().plot.segments(caption=False)._repr_png_());"
        "assert 'matplotlib.pyplot' not in sys.modules"
    )
    root = __file__.rpartition("tests")[0]
    assert imread(io.BytesIO(subprocess.check_output([sys.executable, "-c", script], cwd=root))).shape[1] == 1000


def test_the_trials_shown_hold_conditions_that_come_in_blocks_or_take_turns():
    for count in range(1, 120):
        for most in range(4, 70):
            shown = np.array(spread_trials(np.arange(count), most))
            assert len(shown) == len(set(shown)) == min(count, most)
            for condition in (shown % 2, shown >= count / 2):
                assert abs(2 * condition.sum() - len(shown)) <= 3


def _with_holes(world):
    world.trials.values[:, 0], world.trials.values[:, 1], world.trials.values[::2, 2] = np.nan, 1, np.nan
    return world


AWKWARD = {
    "one leaf, one dimension, one draw": lambda: World(leaves=1, latent_dim=1).fit(draws=1),
    "counts with inputs, in an SLDS": lambda: World(
        partial(random_parameters, channels=40, inputs=2), model="slds", emission="negative_binomial", lengths=(1, 30)
    ).fit(),
    "empty leaves, and missing and constant channels": lambda: _with_holes(
        World(partial(random_parameters, channels=20), latent_dim=4, tree=(-1, 0, 0, 0, 1, 1), lengths=(3, 2))
    ).fit(),
}


@pytest.mark.parametrize("make", AWKWARD.values(), ids=AWKWARD)
def test_awkward_fits_are_drawn_without_a_warning(make):
    fit = make()
    fit.annotate({"odd": np.arange(fit.trials.n_steps) % 2 / 2})
    for name in FIT_FIGURES.keys() - (set() if has_splits(fit.spec) else {"splits"}):
        figure = draw_fit(fit, name, {"depth": int(fit.spec.leaves > 1)} if name == "vector-field" else {})
        assert imread(io.BytesIO(render(figure, "png", 30))).std() > 0.03, name


@pytest.mark.parametrize(
    ("name", "given", "field"),
    [
        ("vector-field", {"depth": 3}, "depth"),
        ("vector-field", {"plane": [0, 0]}, "plane"),
        ("vector-field", {"trials": [4]}, "trials"),
        ("states", {"channels": ["nobody"]}, "channels"),
        ("states", {"start": 120}, "start"),
        ("segments", {"start": 5, "stop": 5}, "stop"),
        ("forecast", {"trial": 4}, "trial"),
        ("forecast", {"channels": [0] * 25}, "channels"),
        ("traces", {"quantities": ["A"]}, "quantities"),
        ("relate", {"annotation": "nothing"}, "annotation"),
        ("occupancy", {"annotation": "said"}, "annotation"),
        ("tree", {"level": 1}, "level"),
        ("tree", {"steps": 1}, "steps"),
    ],
)
def test_a_bad_argument_is_named(fit, name, given, field):
    with pytest.raises(InputError) as caught:
        draw_fit(fit, name, given)
    assert caught.value.field == field


@pytest.mark.parametrize("name", FIT_FIGURES)
def test_a_fit_without_draws_says_so(name):
    with pytest.raises(NoDrawsError):
        draw_fit(Fit(World(quadrants).store(2)), name, {})
