"""Each node's bouts, time constants and periods, which the tree's figure and the report's table both show."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from trslds.arrays import Floats
from trslds.posterior.posterior import Posterior

# The mark of a rate whose interval holds both signs.
UNSURE = "d"


class Duration(NamedTuple):
    """A bound of 0 or infinity leaves the interval open on that side."""

    value: float
    lower: float
    upper: float
    grows: bool = False
    mark: str = "o"
    firm: bool = True


def node_dynamics(fit: Posterior, deepest: int, level: float) -> dict[int, xr.Dataset]:
    depths = (fit.dynamics(depth, level=level) for depth in range(deepest + 1))
    return {int(node): answer.sel(node=node) for answer in depths for node in answer["node"].values}


def typical(durations: Floats) -> float:
    """Half the time lies in bouts this long or longer. Brief flickers would drag a mean or a plain median far down."""
    ordered = np.sort(durations)
    return float(ordered[np.searchsorted(ordered.cumsum(), ordered.sum() / 2)])


def typical_bouts(fit: Posterior, deepest: int) -> dict[int, float]:
    """NaN for the root, and for a node that is never the most probable."""
    tree = fit.central_tree
    lengths = dict.fromkeys(range(tree.n_nodes), np.nan)
    for depth in range(1, deepest + 1):
        found = fit.bouts(depth)
        node, duration = found["node"].values, found["duration"].values
        lengths |= {
            int(each): typical(duration[node == each]) for each in np.unique(node) if tree.depths[each] == depth
        }
    return lengths


def time_constants(node: xr.Dataset) -> list[Duration]:
    """One for each real eigenvalue and each complex pair."""
    kept = node["eigenvalue_imag"].values >= 0
    rates, firm = intervals(node, "decay_rate")[kept], node["time_constant_firm"].values[kept].tolist()
    found = [_reciprocal(*row) if row[0] > 0 else _reciprocal(*-row[[0, 2, 1]])._replace(grows=True) for row in rates]
    marks = (UNSURE if np.isinf(each.upper) else each.mark for each in found)
    return [each._replace(mark=mark, firm=sure) for each, mark, sure in zip(found, marks, firm, strict=True)]


def periods(node: xr.Dataset) -> list[Duration]:
    """One for each complex pair, and two steps for a negative eigenvalue, which flips the state at every step."""
    real, imag = node["eigenvalue_real"].values, node["eigenvalue_imag"].values
    pairs = (imag > 0) | ((imag == 0) & (real < 0))
    both = zip(
        intervals(node, "frequency")[pairs],
        *(node[name].values[pairs] for name in ("decay_rate", "frequency_firm")),
        strict=True,
    )
    return [_reciprocal(*row)._replace(grows=bool(rate <= 0), firm=bool(firm)) for row, rate, firm in both]


def intervals(node: xr.Dataset, name: str) -> Floats:
    return np.column_stack([node[name + suffix].values for suffix in ("", "_lower", "_upper")])


def _reciprocal(rate: float, slow: float, fast: float) -> Duration:
    value, lower, upper = (1 / each if each > 0 else np.inf for each in (rate, fast, slow))
    return Duration(value, lower, upper)
