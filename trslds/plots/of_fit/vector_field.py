"""The flow over the partition, depth by depth."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_hex, to_rgba_array
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from trslds.arrays import Floats, Ints
from trslds.plots.canvas import INK, MUTED, add_caption, add_legend, heading, new_figure, tidy
from trslds.plots.choosing import spread_trials, window
from trslds.plots.contents import has_splits
from trslds.plots.labels import basis, node_patches
from trslds.plots.of_fit.surface import Field, Surface
from trslds.plots.options import VectorFieldOptions
from trslds.plots.palette import node_colours, tint
from trslds.posterior.diagnostics.quantities import EMPTY
from trslds.posterior.posterior import Posterior
from trslds.posterior.probe import Extent, extent

_LEGIBLE_STEPS, _MOST_STEPS, _MOST_TRIALS = 3500, 50_000, 500
_MOST_PANELS = 8
_SURE = 0.9  # the share of the draws that must agree on a fixed point's stability
_FIXED_POINTS: dict[str, dict[str, Any]] = {
    "stable point": {"marker": "o", "ms": 8, "mec": INK, "mew": 1.3},
    "unstable point": {"marker": "^", "ms": 8.5, "mec": INK, "mew": 1.3},
    "point of unsure stability": {"marker": "D", "ms": 7, "mec": INK, "mew": 1.3},
    "virtual point": {"marker": "X", "ms": 8, "mec": "white", "mew": 0.8},
}


def draw(fit: Posterior, options: VectorFieldOptions) -> Figure:
    tree = fit.central_tree
    spread = np.linspace(0, tree.height, min(tree.height + 1, _MOST_PANELS)).round().astype(int).tolist()
    depths: list[int] = spread if options.depth is None else [options.depth]
    dynamics = [fit.dynamics(depth) for depth in depths]
    surface, states = Surface(fit, options.plane, options.through), _trajectories(fit, options)
    columns = len(depths) if len(depths) <= 3 else 2 if len(depths) == 4 else 3
    rows, side = -(-len(depths) // columns), {1: 5.4, 2: 4.2}.get(columns, 3.3)
    figure = new_figure(side * columns + 0.5, (side + 0.3) * rows + 0.35)
    panels = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).ravel()
    colours, kinds = to_rgba_array(node_colours(tree)), set()
    for place, (axes, depth, answer) in enumerate(zip(panels, depths, dynamics, strict=False)):
        field = surface.field(depth)
        node = (states["leaf_probability"].values @ tree.membership[field.nodes].T).argmax(-1)
        draw_panel = _draw_plane if len(surface.plane) == 2 else _draw_line
        draw_panel(axes, surface, field, states["x"].values[..., surface.plane], node, colours[field.nodes])
        kinds |= _mark_fixed_points(axes, answer, surface.plane, extent(fit.snapshot()), colours[field.nodes])
        up = f"latent {surface.plane[1]}" if len(surface.plane) == 2 else "change in one step"
        tidy(axes, f"latent {surface.plane[0]}" * (place + columns >= len(depths)), up * (place % columns == 0))
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        heading(axes, f"depth {depth}: {len(field.nodes)} linear system{'s' * (len(field.nodes) > 1)}")
    for axes in panels[len(depths) :]:
        axes.remove()
    keys: list[Line2D | Patch] = [*node_patches(tree, depths)]
    keys += [Line2D([], [], ls="", mfc=MUTED, label=k, **look) for k, look in _FIXED_POINTS.items() if k in kinds]
    add_legend(figure, keys, 1.5 if "point of unsure stability" in kinds else 1.15)
    if options.caption:
        add_caption(figure, *_explanation(fit, surface, states, kinds), basis(fit, dynamics[-1]))
    return figure


def _trajectories(fit: Posterior, options: VectorFieldOptions) -> xr.Dataset:
    lengths, given = fit.store.data.lengths, options.trials
    if given is None:
        given = spread_trials(np.arange(len(lengths)), min(int(_LEGIBLE_STEPS / lengths.mean()) + 1, _MOST_TRIALS))
    most = _MOST_STEPS if options.trials else 3 * _LEGIBLE_STEPS
    trials, stop = window(fit, given, 0, None, most_trials=_MOST_TRIALS, most_steps=most)
    return fit.states(trials=trials.tolist(), stop=stop)


def _tints(field: Field, colours: Floats) -> Floats:
    grounds = to_rgba_array([tint(to_hex(tuple(colour))) for colour in colours])
    return np.asarray(field.probability @ grounds[:, :3]).clip(0, 1)


def _draw_plane(axes: Axes, surface: Surface, field: Field, x: Floats, node: Ints, colours: Floats) -> None:
    grid = surface.grid_x, surface.grid_y
    (left, right), (bottom, top) = (each[[0, -1]] for each in grid)
    box = left, right, bottom, top
    # On a curved surface, a hyperplane would turn into islands that the states do not keep to.
    if not surface.curved:
        axes.imshow(_tints(field, colours), extent=box, origin="lower", aspect="auto", interpolation="bilinear")
        for chance in np.moveaxis(field.probability, -1, 0):
            if chance.min() < 0.5 < chance.max():
                axes.contour(*grid, chance, [0.5], colors="white", linewidths=1.2, zorder=1)
    steps = np.stack([x[:, :-1], x[:, 1:]], 2)
    exists = np.isfinite(steps).all((2, 3))
    # The more ground the paths cover, the finer they are drawn.
    length = np.linalg.norm(np.diff(steps[exists], axis=1) / [right - left, top - bottom], axis=-1).sum()
    width = float(np.clip(5 / np.sqrt(length + 1), 0.6, 1.6))
    shades = colours[node[:, 1:][exists]]
    paths = LineCollection(list(steps[exists]), colors=shades, linewidths=width, capstyle="round", rasterized=True)
    axes.add_collection(paths)
    across, up = np.moveaxis(field.flow[..., surface.plane], -1, 0) * surface.known
    if (speed := np.hypot(across, up)).any():
        widths = 0.3 + 0.55 * np.sqrt(speed / speed.max())
        across = np.where(surface.known, across, np.nan)
        axes.streamplot(*grid, across, up, density=0.7, color="#4a525c", linewidth=widths, arrowsize=0.75, zorder=3)
    axes.set(xlim=(left, right), ylim=(bottom, top))
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))


def _draw_line(axes: Axes, surface: Surface, field: Field, x: Floats, node: Ints, colours: Floats) -> None:
    """One latent dimension: the change against the state."""
    left, right = surface.grid_x[[0, -1]]
    backdrop = axes.get_xaxis_transform()
    axes.pcolormesh(
        np.linspace(left, right, len(surface.grid_x) + 1),
        [0, 1],
        _tints(field, colours),
        transform=backdrop,
        rasterized=True,
    )
    change = np.diff(x[..., 0])
    exists = np.isfinite(change)
    axes.scatter(x[:, :-1, 0][exists], change[exists], 4, colours[node[:, 1:][exists]], linewidths=0, rasterized=True)
    axes.axhline(0, color=MUTED, linewidth=0.6)
    axes.plot(surface.grid_x, field.flow[0, :, 0], color=INK, linewidth=1.5)
    axes.set_xlim(left, right)


def _mark_fixed_points(axes: Axes, dynamics: xr.Dataset, plane: list[int], region: Extent, colours: Floats) -> set[str]:
    """Gives the kinds that fell in view. One that only seems to, being far off along a hidden axis, is left out."""
    kinds, limits = set(), np.array([axes.get_xlim(), axes.get_ylim()])[: len(plane)]
    for place, colour in enumerate(colours):
        node = dynamics.isel(node=place)
        point, unstable = node["fixed_point"].values, node["unstable_probability"].item()
        at, near = point[plane], np.delete((region.low < point) & (point < region.high), plane).all()
        if node["occupancy"] >= EMPTY and near and ((limits[:, 0] < at) & (at < limits[:, 1])).all():
            kind = "unstable point" if unstable > 0.5 else "stable point"
            kind = kind if max(unstable, 1 - unstable) >= _SURE else "point of unsure stability"
            kind = kind if node["fixed_point_probability"] >= 0.5 else "virtual point"
            axes.plot(at[0], at[1] if len(at) > 1 else 0, mfc=colour, zorder=4, **_FIXED_POINTS[kind])
            kinds.add(kind)
    return kinds


def _explanation(fit: Posterior, surface: Surface, states: xr.Dataset, kinds: set[str]) -> list[str]:
    data, latent, shown = fit.store.data, fit.spec.latent_dim, states.sizes["trial"]
    trials = "the one trial" if data.n_trials == 1 else f"{shown} of {data.n_trials} trials"
    flow = "Arrows are the expected flow, thicker where faster" if latent > 1 else "The curve is the expected change"
    cut = f", up to step {states.sizes['time']:,}" * bool(states["lengths"].max() > states.sizes["time"])
    others = "takes the mean of the states nearby" if surface.curved else "lies in a flat slice"
    tints = ", and only near the states" if surface.curved else "; tints are each node's probability"
    motion = np.nansum(np.diff(states["x"].values, axis=1) ** 2, (0, 1))
    held = motion[surface.plane].sum() / (motion.sum() or 1)
    return [
        f"{flow}{tints}. In colour are the fitted states of {trials}{cut}.",
        (
            f"This plane holds {held:.0%} of their motion in {latent} "
            f"dimensions. Along the hidden axes, the flow {others}, and fixed points beyond the states are left out."
        )
        * (latent > 2),
        "Most of the motion is hidden here, so read the splits instead." * bool(held < 0.5 and has_splits(fit.spec)),
        "A virtual fixed point lies outside its node's region, so the flow never rests there."
        * ("virtual point" in kinds),
        "Inputs are held at their mean." * bool(data.n_inputs),
        "Choices depend on the previous leaf, which is averaged by occupancy."
        * (fit.spec.markov and not surface.curved),
    ]
