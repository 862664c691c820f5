import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.posterior.made import World, quadrants, random_parameters, turn
from trslds import InputError
from trslds.model import transition
from trslds.model.parameters import Parameters
from trslds.model.tree import Tree
from trslds.posterior.alignment.matching import Labelling, match_chains
from trslds.posterior.alignment.prediction import stack
from trslds.posterior.alignment.relabelling import best_symmetry, reordering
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
    symmetry = best_symmetry(tree, rng.random((tree.n_leaves,) * 2))
    q = Parameters(**{name: symmetry.apply(name, values[None])[0] for name, values in p.as_dict().items()})
    x, u, leaves = rng.normal(size=(5, 2)), rng.normal(size=(5, 1)), symmetry.leaves
    np.testing.assert_allclose(choices(tree, q, x, u), choices(tree, p, x, u)[[*leaves, -1]][..., leaves])
    np.testing.assert_array_equal(q.A[tree.leaf_nodes], p.A[tree.leaf_nodes[leaves]])
    np.testing.assert_array_equal(tree.membership, tree.membership[symmetry.nodes][:, leaves])
    np.testing.assert_array_equal(best_symmetry(tree, np.eye(tree.n_leaves)[leaves]).leaves, leaves)


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.permutations(range(5)))
def test_an_slds_keeps_its_transition_matrix_in_any_order(order):
    spec = Spec(model="slds", leaves=5, latent_dim=2, emission="gaussian")
    tree, p, x = spec.build_tree(), random_parameters(spec, np.random.default_rng(0)), np.zeros((1, 2))
    gates = reordering(tree, np.array(order)).reordered_gates(tree, p.r[None], p.V[None])
    q = p.replace(r=gates["r"][0], V=gates["V"][0])
    np.testing.assert_allclose(choices(tree, q, x, None), choices(tree, p, x, None)[[*order, -1]][..., order])


def groups(tree, *labels, any_order=False):
    labellings = [Labelling(np.eye(tree.n_leaves)[z], 100) for z in labels]
    return match_chains(tree, enumerate(labellings), any_order).groups


QUARTERS = np.arange(4).repeat(250)


def test_a_stick_may_swap_only_its_last_two_leaves():
    last, first = np.array([0, 1, 3, 2])[QUARTERS], np.array([1, 0, 2, 3])[QUARTERS]
    assert groups(Tree.flat(4), QUARTERS, last, first) == [[0, 1], [2]]
    assert groups(Tree.flat(4), QUARTERS, last, first, any_order=True) == [[0, 1, 2]]


def test_a_moved_boundary_is_another_mode_but_a_few_steps_are_not():
    assert groups(Tree.balanced(4), QUARTERS, np.roll(QUARTERS, 10), np.roll(QUARTERS, 40)) == [[0, 1], [2]]


def test_a_small_leaf_that_one_chain_lacks_is_another_mode_unless_near_empty():
    halves = np.array([0, 2]).repeat(500)
    tiny, small = halves.copy(), halves.copy()
    tiny[:10], small[:60] = 1, 1
    assert groups(Tree.balanced(4), halves, tiny, small) == [[0, 1], [2]]


def test_a_near_empty_leaf_may_take_its_steps_from_a_small_one():
    whole = np.repeat([0, 2], [80, 920])
    assert groups(Tree.balanced(4), whole, np.where(np.arange(1000) < 18, 1, whole)) == [[0, 1]]


def test_short_chains_with_unsure_labels_are_not_split_by_chance():
    rng = np.random.default_rng(0)
    labellings = [Labelling(rng.multinomial(10, [0.4, 0.3, 0.2, 0.1], 500) / 10, 10) for _ in range(3)]
    assert match_chains(Tree.balanced(4), enumerate(labellings), False).groups == [[0, 1, 2]]


def test_mirrored_chains_share_a_mode_and_all_their_labels():
    world = World(lambda spec, rng: random_parameters(spec, rng, inputs=1), sticky=True)
    fit = world.fit([(world.p, world.z), world.mirrored()], draws=3, jitter=0)
    assert fit.diagnostics()["mode"].values.tolist() == [0, 0]
    for name in ("A", "b", "B", "Q", "R", "r", "W", "V", "occupancy", "transitions", "z_last"):
        first, second = fit.draws(name)[name].values
        np.testing.assert_allclose(first, second, err_msg=name)
        first, second = fit.draws(name, aligned=False)[name].values
        assert not np.allclose(first, second)


def test_slds_chains_are_matched_in_any_order_unless_inputs_drive_the_gates():
    order = np.array([2, 0, 3, 1])
    for inputs, expected in ((0, 1), (1, 2)):
        world = World(lambda spec, rng, inputs=inputs: random_parameters(spec, rng, inputs=inputs), model="slds")
        p, nodes = world.p, [0, *(order + 1)]
        gates = reordering(world.tree, order).reordered_gates(world.tree, p.r[None], p.V[None])
        other = p.replace(A=p.A[nodes], b=p.b[nodes], B=p.B[nodes], Q=p.Q[order], r=gates["r"][0], V=gates["V"][0])
        fit = world.fit([(p, world.z), (other, np.argsort(order)[world.z])], draws=3, jitter=0)
        assert fit.diagnostics().attrs["modes"] == expected
        if not inputs:
            np.testing.assert_allclose(fit.draws("V")["V"][1, 0], p.V)
            np.testing.assert_allclose(fit.dynamics()["A"], p.A[1:])


def test_the_same_partition_nested_otherwise_is_another_mode_and_never_averaged(world):
    fit = world.fit([(world.p, world.z), world.renested(), world.mirrored()])
    mode = fit.diagnostics()["mode"].values
    assert mode[0] == mode[2] != mode[1]
    np.testing.assert_allclose(fit.tree(mode=mode[0])["R"][0], [50, 0], atol=0.01)
    np.testing.assert_allclose(abs(fit.tree(mode=mode[1])["R"][0]), [0, 50], atol=0.01)
    with pytest.raises(InputError, match="different trees cannot be averaged"):
        fit.dynamics(chains=[0, 1])
    with pytest.raises(InputError, match="not in mode"):
        fit.states(mode=mode[0], chains=1)


def test_empty_leaves_hung_elsewhere_do_not_split_a_mode():
    def halves(spec, rng):
        return quadrants(spec, rng).replace(R=np.array([[50.0, 0], [0, 0], [0, 0]]), r=np.array([0, 40.0, 40]))

    world = World(halves)
    p = world.p
    assert set(world.z) == {0, 2}
    siblings = p.replace(
        A=p.A[[0, 1, 2, 5, 3, 4, 6]], R=np.array([[0, 0], [-50.0, 0], [0, 0]]), r=np.array([40.0, 0, 0])
    )
    fit = world.fit([(p, world.z), (siblings, 1 - world.z // 2)])
    gates = fit.draws("R")
    assert gates["mode"].values.tolist() == [0, 0]
    assert gates["partly_matched"].values.tolist() == [False, True]
    np.testing.assert_allclose(gates["R"][1, 0, 0], [50, 0], atol=0.01)
    np.testing.assert_allclose(fit.draws("A")["A"][1, 0, [3, 5]], p.A[[3, 5]], atol=0.01)
    assert fit.states()["leaf_probability"].max("leaf").min() == 1
    np.testing.assert_allclose(fit.tree()["r"], p.r, atol=0.01)
    assert "leaves 1 and 3" in fit.diagnostics()["verdict"].item()


def test_the_mode_that_predicts_wins_over_the_densest(world):
    wrong, z = world.renested()
    wrong = wrong.replace(A=np.tile(turn(0.3), (7, 1, 1)))

    def denser(_, draw):
        return draw._replace(log_joint=1e3 if abs(draw.parameters.R[0, 0]) < 1 else 0.0)

    fit = world.fit([(wrong, z), (wrong, z), (world.p, world.z)], change=denser)
    report = fit.diagnostics()
    assert report["mode"].values.tolist() == [1, 1, 0]
    assert report["mode_log_joint"][1] > report["mode_log_joint"][0]
    assert report["mode_weight"][0] > 0.95
    np.testing.assert_allclose(fit.forecast()["y"], fit.forecast(mode=0)["y"], atol=0.06)
    assert abs(fit.forecast(mode=1)["y"] - fit.forecast()["y"]).max() > 0.5


def test_stacking_finds_the_best_mixture():
    first, second = np.random.default_rng(0).normal(size=(2, 20_000))
    np.testing.assert_allclose(stack(np.array([first, 2 * second, 3 * first])), [0.8, 0.2, 0], atol=0.02)
