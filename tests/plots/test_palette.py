from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.colors import to_rgb

from trslds.model.tree import Tree
from trslds.plots.palette import node_colours

# Machado, Oliveira and Fernandes (2009), at full severity, on linear RGB.
EYES = {
    "usual": np.eye(3),
    "protanopia": [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]],
    "deuteranopia": [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]],
    "tritanopia": [[1.256, -0.077, -0.179], [-0.078, 0.931, 0.148], [0.005, 0.691, 0.304]],
}
XYZ = np.array([[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]])


def cielab(colours, eye="usual"):
    """Another colour space than the palette was chosen in."""
    rgb = np.array([to_rgb(colour) for colour in colours])
    linear = np.where(rgb < 0.04045, rgb / 12.92, ((rgb + 0.055) / 1.055) ** 2.4)
    x, y, z = np.cbrt((linear @ np.transpose(EYES[eye])).clip(0, 1) @ XYZ.T / XYZ.sum(1)).T
    return np.column_stack([116 * y - 16, 500 * (x - y), 200 * (y - z)])


def leaves_of(tree):
    return np.array(node_colours(tree))[tree.leaf_nodes]


@pytest.mark.parametrize("eye", EYES)
@pytest.mark.parametrize("tree", [*map(Tree.balanced, range(2, 9)), Tree.flat(4)])
def test_up_to_eight_leaves_differ_clearly_to_colour_blind_readers(tree, eye):
    # About 2 is the least difference that can be seen.
    assert min(np.linalg.norm(one - other) for one, other in combinations(cielab(leaves_of(tree), eye), 2)) > 10


@pytest.mark.parametrize("leaves", [4, 8])
def test_a_leaf_is_nearest_in_hue_to_its_sibling(leaves):
    _, a, b = cielab(leaves_of(Tree.balanced(leaves))).T
    apart = np.abs(np.angle((a + 1j * b)[:, None] / (a + 1j * b))) + 9 * np.eye(leaves)
    assert apart.argmin(1).tolist() == [leaf ^ 1 for leaf in range(leaves)]


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.lists(st.tuples(st.integers(0, 100), st.integers(2, 5)), max_size=8))
def test_the_leaves_of_any_tree_have_colours_of_their_own_that_show_on_white(splits):
    parents = [-1]
    for choice, children in splits:
        leaves = [node for node in range(len(parents)) if node not in parents]
        parents += [leaves[choice % len(leaves)]] * children
    colours = leaves_of(Tree(tuple(parents)))
    assert len(set(colours)) == len(colours)
    assert cielab(colours)[:, 0].max() < 90
