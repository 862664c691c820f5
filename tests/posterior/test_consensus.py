import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import trslds
from tests.posterior.made import World, quadrants, random_parameters, turn
from trslds.model import transition
from trslds.model.parameters import Parameters
from trslds.model.tree import Tree
from trslds.posterior.consensus.relabelling import Relabelling, best_symmetry
from trslds.posterior.consensus.voting import Labellings, consensus, contingency, share_alike
from trslds.spec import Spec


@st.composite
def trees(draw):
    parents, leaves = [-1], [0]
    for _ in range(draw(st.integers(0, 5))):
        node = leaves.pop(draw(st.integers(0, len(leaves) - 1)))
        for _ in range(draw(st.integers(2, 3))):
            leaves.append(len(parents))
            parents.append(node)
    return tuple(parents)


def choices(tree, p, x, u):
    """(previous leaf or none, point, leaf)."""
    return np.array([transition.leaf_probability(tree, p, x, u, np.array([k])) for k in [*range(tree.n_leaves), -1]])


@settings(derandomize=True, deadline=None, max_examples=60)
@given(trees(), st.integers(0, 1000))
def test_a_symmetry_keeps_the_model_and_is_found_again(parents, seed):
    spec, rng = Spec(tree=parents, latent_dim=2, sticky=True, emission="gaussian"), np.random.default_rng(seed)
    tree, p = spec.build_tree(), random_parameters(spec, rng, inputs=1)
    symmetry = Relabelling.between(tree, tree, best_symmetry(tree, rng.random((tree.n_leaves,) * 2)), False)
    assert symmetry.kind == "symmetry"
    q = Parameters(**{name: symmetry.apply(name, values[None])[0] for name, values in p.as_dict().items()})
    x, u, leaves = rng.normal(size=(5, 2)), rng.normal(size=(5, 1)), symmetry.leaves
    np.testing.assert_allclose(choices(tree, q, x, u), choices(tree, p, x, u)[[*leaves, -1]][..., leaves])
    np.testing.assert_array_equal(q.A[tree.leaf_nodes], p.A[tree.leaf_nodes[leaves]])
    np.testing.assert_array_equal(tree.membership, tree.membership[symmetry.nodes][:, leaves])
    np.testing.assert_array_equal(best_symmetry(tree, np.eye(tree.n_leaves)[leaves]), leaves)


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.permutations(range(5)))
def test_an_slds_keeps_its_transition_matrix_in_any_order(order):
    spec = Spec(model="slds", leaves=5, latent_dim=2, emission="gaussian")
    tree, p, x = spec.build_tree(), random_parameters(spec, np.random.default_rng(0)), np.zeros((1, 2))
    gates = Relabelling.between(tree, tree, np.array(order), True).reordered_gates(tree, p.r[None], p.V[None])
    q = p.replace(r=gates["r"][0], V=gates["V"][0])
    np.testing.assert_allclose(choices(tree, q, x, None), choices(tree, p, x, None)[[*order, -1]][..., order])


@pytest.mark.parametrize(("order", "kind"), [([0, 1, 3, 2], "symmetry"), ([1, 0, 2, 3], "partial")])
def test_a_stick_may_swap_only_its_last_two_leaves(order, kind):
    assert Relabelling.between(Tree.flat(4), Tree.flat(4), np.array(order), False).kind == kind


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.integers(2, 8), st.integers(9, 20), st.integers(0, 1000))
def test_the_vote_undoes_any_naming_and_outvotes_mistakes(leaves, chains, seed):
    rng = np.random.default_rng(seed)
    truth = rng.integers(leaves, size=2000)
    seen = np.where(rng.random((chains, 2000)) < 0.2, rng.integers(leaves, size=(chains, 2000)), truth)
    labels = np.array([rng.permutation(leaves)[own] for own in seen], np.uint8)
    found = consensus(
        Labellings((Tree.balanced(leaves),) * chains, labels, np.full_like(labels, 90), rng.random(chains))
    )
    assert share_alike(contingency(found.labels, truth, leaves)) > 0.99
    assert np.mean(found.labels == labels[found.central]) > 0.75


@pytest.mark.parametrize("poorer", [5, 6, 7, 8])
def test_of_two_segmentations_the_likelier_wins_unless_it_is_rare(poorer):
    rng = np.random.default_rng(poorer)
    likelier = rng.integers(3, size=500)
    other = np.where(np.arange(500) < 100, (likelier + 1) % 3, likelier)
    labels = np.array([other] * poorer + [likelier] * (12 - poorer), np.uint8)
    chains = Labellings((Tree.balanced(3),) * 12, labels, np.full_like(labels, 100), np.arange(12.0))
    assert (consensus(chains).labels == likelier).all()
    rare = chains._replace(labels=np.array([other] * 9 + [likelier] * 3, np.uint8))
    assert (consensus(rare).labels == other).all()


@pytest.mark.parametrize(
    ("scores", "votes"),
    [([3, -1, 7], [4, 2, 6]), ([5, 5, 1], [5, 5, 2]), ([np.nan] * 3, [4] * 3), ([np.nan, 1, 2], [4] * 3)],
)
def test_votes_go_by_rank_and_are_even_where_that_is_unknown(scores, votes):
    assert Labellings((), None, None, np.array(scores, float)).votes.tolist() == votes


def test_mirrored_chains_share_all_their_labels():
    world = World(lambda spec, rng: random_parameters(spec, rng, inputs=1), sticky=True)
    fit = world.fit([(world.p, world.z), world.mirrored()], draws=3, jitter=0)
    assert fit.tree()["support"].values.tolist() == [1] * 7
    for name in ("A", "b", "B", "Q", "R", "r", "W", "V", "occupancy", "transitions", "z_last"):
        first, second = fit.draws(name)[name].values
        np.testing.assert_allclose(first, second, err_msg=name)
        first, second = fit.draws(name, aligned=False)[name].values
        assert not np.allclose(first, second)


def test_slds_chains_are_matched_in_any_order_unless_inputs_drive_the_gates():
    order = np.array([2, 0, 3, 1])
    for inputs, expected in ((0, False), (1, True)):
        world = World(lambda spec, rng, inputs=inputs: random_parameters(spec, rng, inputs=inputs), model="slds")
        p, nodes = world.p, [0, *(order + 1)]
        gates = Relabelling.between(world.tree, world.tree, order, True).reordered_gates(
            world.tree, p.r[None], p.V[None]
        )
        other = p.replace(A=p.A[nodes], b=p.b[nodes], B=p.B[nodes], Q=p.Q[order], r=gates["r"][0], V=gates["V"][0])
        fit = world.fit([(p, world.z), (other, np.argsort(order)[world.z])], draws=3, jitter=0)
        assert fit.draws("r")["partly_matched"].any() == expected
        if not inputs:
            np.testing.assert_allclose(fit.draws("V")["V"][1, 0], p.V)
            np.testing.assert_allclose(fit.dynamics()["A"], p.A[1:])


def test_the_commoner_nesting_stands_for_all_and_only_the_leaves_have_full_support(world):
    fit = world.fit([world.renested(), (world.p, world.z), world.mirrored(), (world.p, world.z)])
    tree = fit.tree()
    assert tree.attrs["central_chain"] != 0
    assert tree["support"].values.tolist() == [1, 0.75, 0.75, 1, 1, 1, 1]
    np.testing.assert_allclose(abs(tree["R"][0]), [50, 0], atol=0.01)
    np.testing.assert_allclose(abs(fit.tree(chains=0)["R"][0]), [0, 50], atol=0.01)
    assert fit.draws("R")["partly_matched"].values.tolist() == [True, False, False, False]
    assert fit.states()["leaf_probability"].max("leaf").min() == 1
    assert np.isnan(fit.tree(chains=0)["support"][1:]).all()


def test_chains_keep_trees_of_their_own_shapes(tmp_path):
    world = World(quadrants, tree="auto")
    *_, shape = other = world.caterpillar()
    world.fit([other, (world.p, world.z), (world.p, world.z)], jitter=0, location=tmp_path)
    fit = trslds.open(tmp_path)
    assert fit.draws("A", aligned=False)["parents"].values.tolist() == [[*shape.parents], *[[*world.tree.parents]] * 2]
    assert tuple(fit.tree()["parents"].values) == world.tree.parents
    assert tuple(fit.tree(chains=0)["parents"].values) == shape.parents
    for chains in (None, 0):
        np.testing.assert_allclose(fit.dynamics(chains=chains)["A"], world.p.A[3:], atol=1e-12)
    # The flow is the mean of each chain's own, under its own hyperplanes.
    field = fit.vector_field(grid=4, limits=[-1, 1, -1, 1])
    x, expected = field["x"].values.reshape(-1, 2), 0
    for p, tree, share in ((world.p, world.tree, 2 / 3), (other[0], shape, 1 / 3)):
        steps = np.array([transition.drift(p, node, x) for node in tree.leaf_nodes])
        expected += share * np.einsum("pk,kpi->pi", transition.leaf_probability(tree, p, x), steps)
    np.testing.assert_allclose(field["flow"].values.reshape(-1, 2), expected, atol=1e-9)
    alone = World(quadrants, tree=shape.parents)
    alone.trials, alone.x = world.trials, world.x
    for ask in (lambda fit: fit.forecast(5, chains=0), lambda fit: fit.predict(world.trials, 3, filters=2, chains=0)):
        np.testing.assert_allclose(ask(fit)["y"], ask(alone.fit([other], jitter=0))["y"])


def least_squares(world, steps):
    """The A that best describes what the true leaves do on these steps."""
    steps = np.setdiff1d(steps, world.trials.offsets)
    x = world.x[steps - 1]
    motion = transition.expected_next(world.tree, world.p, world.z[steps], x) - x
    return np.linalg.lstsq(np.column_stack([x, np.ones(len(x))]), motion)[0][:2].T


def test_an_inner_node_has_the_best_linear_description_of_its_steps(world):
    for versions in ([(world.p, world.z)], [(world.p, world.z), world.renested(), world.mirrored()]):
        fit = world.fit(versions, jitter=0)
        np.testing.assert_allclose(fit.dynamics(0)["A"][0], least_squares(world, np.arange(390)), atol=1e-9)
        found = fit.dynamics(1)
        for end in ("A_lower", "A_upper"):
            np.testing.assert_allclose(found[end][0], least_squares(world, np.flatnonzero(world.z < 2)), atol=1e-9)


def test_a_chain_that_lacks_a_leaf_widens_its_interval_by_what_it_says_of_those_steps(world):
    merged = np.where(world.z == 1, 0, world.z)
    fit = world.fit([(world.p, world.z)] * 3 + [(world.p, merged)])
    found, own, other = fit.dynamics().isel(eigenvalue=0), 0.3 / (2 * np.pi * 0.02), 0.15 / (2 * np.pi * 0.02)
    assert found["support"].values.tolist() == [0.75, 0.75, 1, 1]
    np.testing.assert_allclose([found[f"frequency{end}"][1] for end in ("", "_lower")], [own, other], rtol=0.02)
    assert fit.tree()["occupancy_lower"][4] == 0
    assert fit.states()["leaf_probability"].sel(leaf=1).max() == 0.75


def test_empty_leaves_have_no_support_and_need_none():
    def halves(spec, rng):
        return quadrants(spec, rng).replace(R=np.array([[50.0, 0], [0, 0], [0, 0]]), r=np.array([0, 40.0, 40]))

    world = World(halves)
    fit = world.fit([(world.p, world.z)] * 2)
    assert fit.tree()["support"].values.tolist() == [1, 1, 1, 1, 0, 1, 0]
    assert fit.diagnostics()["settled"].all()
    assert "leaves 1 and 3" in fit.diagnostics()["verdict"].item()


def test_a_chain_is_left_out_for_its_fit_and_never_for_its_labels(world):
    wrong, scores = world.p.replace(A=np.tile(turn(-0.3), (7, 1, 1))), iter(np.repeat([0, 3, -2, -500, 1, 2], 12))
    versions = [(world.p, world.z)] * 3 + [(wrong, world.z), (world.p, np.roll(world.z, 7)), (world.p, world.z)]
    fit = world.fit(versions, change=lambda _, draw: draw._replace(log_likelihood=next(scores)))
    report = fit.diagnostics()
    assert report["pooled"].values.tolist() == [True, True, True, False, True, True]
    assert report["agreement"][4] < 0.75
    assert "leaves out chain 3" in report["verdict"].item()
    np.testing.assert_allclose(fit.forecast(5)["y"], fit.forecast(5, chains=0)["y"], atol=0.05)
    assert abs(fit.forecast(5, chains=3)["y"] - fit.forecast(5)["y"]).max() > 0.5


def test_half_of_the_chains_can_be_left_out(world):
    scores = iter(np.repeat([0, -50, 1, -52, -2, -49], 12))
    fit = world.fit([(world.p, world.z)] * 6, change=lambda _, draw: draw._replace(log_likelihood=next(scores)))
    assert fit.diagnostics()["pooled"].values.tolist() == [True, False] * 3


@pytest.mark.parametrize(
    ("scores", "kept"),
    [
        ([0, -0.1, -1, -1.1, -2.6, -3.3, -9, -11, -11.5, -12, -13, -14], 6),
        ([0, -0.1, -1, -1.1, -2.6, -3.3, -6, -6.1, -6.2, -6.3, -6.4, -6.5], 12),
        ([0, -0.1, -1, -1.1, -2.6, -3.3, -7, -8, -9, -10, -11, -12], 12),
        ([0, -1, -2, -5, -6, -7], 6),
    ],
)
def test_of_two_groups_of_chains_that_lie_well_apart_the_poorer_is_left_out(world, scores, kept):
    each = iter(np.repeat(scores, 12))
    fit = world.fit([(world.p, world.z)] * len(scores), change=lambda _, draw: draw._replace(log_likelihood=next(each)))
    assert fit.diagnostics()["pooled"].values.tolist() == [at < kept for at in range(len(scores))]


def test_absurd_rates_of_one_chain_do_not_spoil_the_pool():
    world = World(quadrants, emission="poisson")
    fit = world.fit([(world.p, world.z)] * 7 + [(world.p.replace(d=world.p.d + np.array([0, 0, 12])), world.z)])
    hidden, most = np.where(np.arange(3) == 2, np.nan, world.trials.y[:1]), np.nanmax(world.trials.y[..., 2])
    for ask in (lambda **k: fit.signal(hidden, draws=8, sweeps=2, **k), lambda **k: fit.forecast(3, **k)):
        assert (ask()["y"] - ask(chains=[0, 1])["y"])[..., 2].mean() < most / 7


@settings(derandomize=True, deadline=None, max_examples=8)
@given(st.integers(0, 1000), st.sampled_from(["mean", "densest"]), st.sampled_from([0.2, 0.9]))
def test_every_estimate_lies_in_its_interval(seed, estimate, level):
    world, rng = World(seed=seed, sticky=True), np.random.default_rng(seed)
    versions = [(random_parameters(world.spec, rng), np.roll(world.z, shift)) for shift in (0, 1, 9)]
    fit = world.fit(versions, draws=6, jitter=0.05)
    for found in (
        fit.tree(estimate=estimate, level=level),
        *(fit.dynamics(at, estimate=estimate, level=level) for at in (1, 2)),
    ):
        for name in (name.removesuffix("_lower") for name in found if name.endswith("_lower")):
            assert not ((found[name] < found[f"{name}_lower"]) | (found[name] > found[f"{name}_upper"])).any(), name
