"""Colours that follow the tree, chosen in OKLab (Ottosson 2020), where equal steps look about equal.

The root's two branches are cool and warm, a contrast that survives the common kinds of colour blindness. Within a
branch, siblings share a hue and every leaf has a lightness of its own. An inner node takes the mean of its leaves.
No more than eight colours can be told apart, so the leaves of a larger tree are shades of eight nodes near its root.
"""

import numpy as np

from trslds.arrays import Floats
from trslds.model.tree import Tree

ROOT = "#7a7a7a"
MOST_COLOURS = 8
# Okabe and Ito's colours and some of Tol's, for a root with many children, among which there is no kinship to show.
_UNRELATED = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#332288", "#ddcc77", "#882255")
# Away from the leaves' hues, so that a chain is not taken for a leaf.
CHAINS = ("#117733", "#aa4499", "#222222", "#44aa99", "#999933", "#882255", "#999999", "#332288")

_HUES = ((262, 205), (28, 78))  # degrees, for the cool branch and the warm one
_CHROMA = 0.16
_CONES_FROM_LAB = np.array([[1, 0.3963378, 0.2158038], [1, -0.1055613, -0.0638542], [1, -0.0894842, -1.2914855]])
_RGB_FROM_CONES = np.array(
    [[4.0767417, -3.3077116, 0.2309699], [-1.268438, 2.6097574, -0.3413194], [-0.0041961, -0.7034186, 1.7076147]]
)


def groups(tree: Tree) -> list[int]:
    """The nodes that have a colour of their own: the leaves, or of a large tree the eight nodes nearest to its root."""
    nodes = [*tree.children[0]] or [0]
    for node in sorted(range(1, tree.n_nodes), key=lambda node: tree.depths[node]):
        if node in nodes and 0 < len(tree.children[node]) <= MOST_COLOURS + 1 - len(nodes):
            nodes[nodes.index(node) : nodes.index(node) + 1] = tree.children[node]
    return nodes


def node_colours(tree: Tree) -> list[str]:
    """Each node's colour as "#rrggbb". It depends on the tree's shape alone."""
    branches, leaves, cut = tree.children[0], np.zeros((tree.n_leaves, 3)), groups(tree)
    for rank, branch in enumerate(branches):
        own = [node for node in cut if tree.membership[node] @ tree.membership[branch]]
        parents = [tree.parents[node] for node in own]
        spread = 0.23 if len(own) > 2 else 0.14 if len(own) == 2 else 0
        if len(branches) == 2:
            colours = _shades(parents, *_HUES[rank], (0.6, 0.66)[rank], spread)
        else:
            colours = _lab(_UNRELATED[rank % len(_UNRELATED)])[None]
            # Each further round of the list is a shade away from the one before.
            colours[0, 0] = 0.35 + (colours[0, 0] - 0.35 + 0.19 * (rank // len(_UNRELATED))) % 0.52
            colours = _around(colours[0], parents, 0, spread)
        for node, colour in zip(own, colours, strict=True):
            members = np.flatnonzero(tree.membership[node])
            leaves[members] = _around(colour, [tree.parents[leaf] for leaf in tree.leaf_nodes[members]], 9, 0.06)
    return [ROOT, *(_hex(leaves[tree.membership[node] > 0].mean(0)) for node in range(1, tree.n_nodes))]


def _around(colour: Floats, parents: list[int], degrees: float, spread: float) -> Floats:
    """Shades of a colour, or for one node the colour itself."""
    hue = float(np.degrees(np.arctan2(colour[2], colour[1])))
    return _shades(parents, hue - degrees, hue + degrees, colour[0], spread) if len(parents) > 1 else colour[None]


def _shades(parents: list[int], first_hue: float, last_hue: float, lightness: float, spread: float) -> Floats:
    """(node, 3) for nodes with these parents, whose lightness lies within `spread` of the middle."""
    families = list(dict.fromkeys(parents))
    family = np.array([families.index(parent) for parent in parents])
    birth = np.array([parents[:leaf].count(parent) for leaf, parent in enumerate(parents)])
    middle = min(lightness, 0.87 - spread)
    # Families take turns up the scale, so that siblings, who share a hue, lie far apart on it.
    levels = np.linspace(middle - spread, middle + spread, len(parents))[np.lexsort((family, birth)).argsort()]
    along = family / (len(families) - 1) if len(families) > 1 else np.full(len(parents), 0.36)
    angle = np.radians(first_hue + along * (last_hue - first_hue))
    return np.column_stack([levels, _CHROMA * np.cos(angle), _CHROMA * np.sin(angle)])


def _hex(lab: Floats) -> str:
    """With as much of its chroma as a screen can show."""
    paler = lab * np.column_stack([np.ones(101), *[np.linspace(1, 0, 101)] * 2])
    linear = (paler @ _CONES_FROM_LAB.T) ** 3 @ _RGB_FROM_CONES.T
    shown = linear[((linear >= -1e-4) & (linear <= 1 + 1e-4)).all(1).argmax()].clip(0, 1)
    rgb = np.where(shown < 0.0031308, 12.92 * shown, 1.055 * shown ** (1 / 2.4) - 0.055)
    return "#" + bytes(np.round(255 * rgb).astype(np.uint8)).hex()


def _lab(colour: str) -> Floats:
    rgb = np.frombuffer(bytes.fromhex(colour[1:]), np.uint8) / 255
    linear = np.where(rgb < 0.04045, rgb / 12.92, ((rgb + 0.055) / 1.055) ** 2.4)
    return np.asarray(np.linalg.solve(_CONES_FROM_LAB, np.cbrt(np.linalg.solve(_RGB_FROM_CONES, linear))), np.float64)


def tint(colour: str) -> str:
    """A pale ground of the same hue. Mixing with white would turn the dark colours grey."""
    lightness, a, b = _lab(colour)
    keep = 0.055 / max(float(np.hypot(a, b)), 0.055)
    return _hex(
        np.array([min(0.78 + 0.23 * lightness, 0.96), keep * a, keep * b]) if keep < 1 else np.array([0.955, 0, 0])
    )


def faded(colour: str) -> str:
    """Well on the way to white, but still seen on it."""
    return _hex(0.4 * _lab(colour) + 0.6 * _lab("#ffffff"))


def ink_on(colour: str) -> str:
    """Black or white, whichever reads better on `colour`."""
    return "#000000" if _lab(colour)[0] > 0.63 else "#ffffff"
